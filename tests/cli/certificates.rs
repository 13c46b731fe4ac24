//! Certificates for tests of TLS.

use std::fs;

use rcgen::{BasicConstraints, CertificateParams, DnType, IsCa, KeyPair, date_time_ymd};
use tempfile::TempDir;

/// A folder of `NAME.crt` and `NAME.key`:
///
/// - `ca`, an authority, and `server`, which it has signed for loopback's addresses;
/// - `own`, `expired` and `elsewhere`, self-signed and marked as authorities, as `openssl req
///   -x509` makes them. The last is for another host.
pub(crate) struct Certificates(TempDir);

impl Certificates {
    pub(crate) fn new() -> Self {
        let folder = TempDir::new().unwrap();
        let mut authority = None;
        for name in ["ca", "server", "own", "expired", "elsewhere"] {
            let hosts: &[&str] = match name {
                "ca" | "elsewhere" => &["store.example"],
                _ => &["127.0.0.1", "127.0.0.2"],
            };
            let hosts = Vec::from_iter(hosts.iter().map(|&host| host.into()));
            let mut params = CertificateParams::new(hosts).unwrap();
            params.distinguished_name.push(DnType::CommonName, name);
            if name == "expired" {
                params.not_after = date_time_ymd(2001, 1, 1);
            }
            let key = KeyPair::generate().unwrap();
            let certificate = match &authority {
                Some((issuer, issuer_key)) if name == "server" => {
                    params.use_authority_key_identifier_extension = true;
                    params.signed_by(&key, issuer, issuer_key)
                }
                _ => {
                    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
                    params.self_signed(&key)
                }
            };
            let (certificate, path) = (certificate.unwrap(), folder.path().join(name));
            fs::write(path.with_extension("crt"), certificate.pem()).unwrap();
            fs::write(path.with_extension("key"), key.serialize_pem()).unwrap();
            authority.get_or_insert((certificate, key));
        }
        Self(folder)
    }

    pub(crate) fn path(&self, file: &str) -> String {
        self.0.path().join(file).display().to_string()
    }

    /// The flags with which a controller serves this certificate.
    pub(crate) fn flags(&self, name: &str) -> String {
        format!("--tls-cert {0}.crt --tls-key {0}.key", self.path(name))
    }
}
