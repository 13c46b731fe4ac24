//! What libpq's parameters ask of TLS.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use tokio_postgres::config::{ChannelBinding, SslMode, SslNegotiation};
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::sign::{CertifiedKey, SingleCertAndKey};
use tokio_rustls::rustls::version::{TLS12, TLS13};
use tokio_rustls::rustls::{Error, SupportedProtocolVersion};

use super::parameters::Parameters;
use crate::catalog::Failure;
use crate::{TlsError, Trust, pem, trust};

const MODES: &[&str] = &[
    "disable",
    "allow",
    "prefer",
    "require",
    "verify-ca",
    "verify-full",
];
/// These sort as text in the order of their age.
const VERSIONS: &[&str] = &["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"];

pub(super) struct TlsSettings {
    pub(super) mode: SslMode,
    pub(super) negotiation: SslNegotiation,
    pub(super) channel_binding: ChannelBinding,
    pub(super) trust: Trust,
    /// The files of this client's certificate and of its key.
    identity: Option<(PathBuf, PathBuf)>,
    versions: Vec<&'static SupportedProtocolVersion>,
    sends_name: bool,
}

impl TlsSettings {
    pub(super) fn new(given: &Parameters) -> Result<Self, String> {
        let (mode, trust) = mode_and_trust(given)?;
        let negotiation = match given.one_of("sslnegotiation", &["postgres", "direct"])? {
            Some("direct") if mode != SslMode::Require => {
                let name = given.given_as("sslnegotiation");
                return Err(format!("{name}=direct needs sslmode=require or stricter"));
            }
            Some("direct") => SslNegotiation::Direct,
            _ => SslNegotiation::Postgres,
        };
        let binding = given.one_of("channel_binding", &["disable", "prefer", "require"])?;
        Ok(Self {
            mode,
            negotiation,
            channel_binding: match binding {
                Some("disable") => ChannelBinding::Disable,
                Some("require") => ChannelBinding::Require,
                _ => ChannelBinding::Prefer,
            },
            trust,
            identity: match mode {
                SslMode::Disable => None,
                _ => identity(given)?,
            },
            versions: versions(given)?,
            sends_name: given.one_of("sslsni", &["0", "1"])? != Some("0"),
        })
    }

    /// The files are read for each connection, so renewed ones need no restart.
    pub(super) fn connector(&self) -> Result<TlsConnector, Failure> {
        let verifier = match (&self.trust, self.channel_binding) {
            // Binding a login to a certificate proves nothing unless the server has its key.
            (Trust::Unchecked, ChannelBinding::Require) => trust::any_key_holder(),
            (trust, _) => trust::verifier(trust)?,
        };
        let mut config = trust::client(verifier, &self.versions)?;
        config.enable_sni = self.sends_name;
        if self.negotiation == SslNegotiation::Direct {
            config.alpn_protocols = vec![b"postgresql".into()];
        }
        if let Some((certificate, key)) = &self.identity {
            let identity = SingleCertAndKey::from(read_identity(certificate, key)?);
            config.client_auth_cert_resolver = Arc::new(identity);
        }
        Ok(Arc::new(config).into())
    }
}

fn mode_and_trust(given: &Parameters) -> Result<(SslMode, Trust), String> {
    let is_required = given.one_of("requiressl", &["0", "1"])? == Some("1");
    let default = if is_required { "require" } else { "prefer" };
    let mode = given.one_of("sslmode", MODES)?.unwrap_or(default);
    let usual = given.in_home(".postgresql/root.crt");
    let trust = match (mode, given.path("sslrootcert"), usual) {
        ("disable", ..) => return Ok((SslMode::Disable, Trust::Unchecked)),
        (_, Some(path), _) if path == *"system" => Trust::System,
        (_, Some(path), _) => Trust::File(path),
        ("allow" | "prefer", None, _) => return Ok((SslMode::Prefer, Trust::Unchecked)),
        (_, None, Some(path)) => Trust::File(path),
        ("require", None, None) => return Ok((SslMode::Require, Trust::Unchecked)),
        (_, None, None) => Trust::System,
    };
    match given.in_home(".postgresql/root.crl") {
        Some(list) => Err(format!(
            "planaria does not support sslcrl, which {} stands for: move that file away",
            list.display()
        )),
        None => Ok((SslMode::Require, trust)),
    }
}

fn identity(given: &Parameters) -> Result<Option<(PathBuf, PathBuf)>, String> {
    if given.text("sslcertmode")? == Some("disable") {
        return Ok(None);
    }
    let file = |name, usual| given.path(name).or_else(|| given.in_home(usual));
    let key = file("sslkey", ".postgresql/postgresql.key");
    match (file("sslcert", ".postgresql/postgresql.crt"), key) {
        (Some(_), None) => {
            Err("a client certificate needs its key: give sslkey or PGSSLKEY".into())
        }
        (None, _) if given.path("sslkey").is_some() => Err(format!(
            "{} needs its certificate: give sslcert or PGSSLCERT",
            given.given_as("sslkey")
        )),
        (certificate, key) => Ok(certificate.zip(key)),
    }
}

fn versions(given: &Parameters) -> Result<Vec<&'static SupportedProtocolVersion>, String> {
    let oldest = given.one_of("ssl_min_protocol_version", VERSIONS)?;
    let newest = given.one_of("ssl_max_protocol_version", VERSIONS)?;
    let range = oldest.unwrap_or("TLSv1")..=newest.unwrap_or("TLSv1.3");
    let known = [("TLSv1.3", &TLS13), ("TLSv1.2", &TLS12)].into_iter();
    let allowed =
        Vec::from_iter(known.filter_map(|(name, it)| range.contains(&name).then_some(it)));
    match allowed.is_empty() {
        true => Err(format!(
            "{} must be at least TLSv1.2, and not below the minimum",
            given.given_as("ssl_max_protocol_version")
        )),
        false => Ok(allowed),
    }
}

fn read_identity(certificate: &Path, key: &Path) -> Result<CertifiedKey, TlsError> {
    let identity = pem::pair(certificate, key)?;
    match identity.keys_match() {
        Err(Error::InconsistentKeys(_)) => Err(TlsError::other_key(key, certificate)),
        // `openssl x509 -req` makes X.509 version 1, which rustls cannot read but PostgreSQL can.
        _ => Ok(identity),
    }
}

#[cfg(test)]
mod tests {
    use rcgen::generate_simple_self_signed;
    use tokio_rustls::TlsAcceptor;
    use tokio_rustls::rustls::ServerConfig;
    use tokio_rustls::rustls::crypto::aws_lc_rs;

    use super::*;

    #[tokio::test]
    async fn required_channel_binding_takes_no_server_that_lacks_its_certificate_s_key() {
        let [own, other] = [(); 2].map(|()| generate_simple_self_signed(["db".into()]).unwrap());
        let file = tempfile::NamedTempFile::new().unwrap();
        for version in ["TLSv1.2", "TLSv1.3"] {
            let query = format!("channel_binding=require&ssl_max_protocol_version={version}");
            let given = Parameters::read(&format!("postgres://db?{query}"), |_| None, None);
            let connector = TlsSettings::new(&given.unwrap()).unwrap().connector();
            let connector = connector.unwrap();
            for (key, is_taken) in [(&own.key_pair, true), (&other.key_pair, false)] {
                std::fs::write(&file, own.cert.pem() + &key.serialize_pem()).unwrap();
                let pair = pem::pair(file.path(), file.path()).unwrap();
                let config =
                    ServerConfig::builder_with_provider(aws_lc_rs::default_provider().into())
                        .with_safe_default_protocol_versions()
                        .unwrap()
                        .with_no_client_auth()
                        .with_cert_resolver(Arc::new(SingleCertAndKey::from(pair)));
                let (near, far) = tokio::io::duplex(1 << 16);
                let (connected, _) = tokio::join!(
                    connector.connect("db".try_into().unwrap(), near),
                    TlsAcceptor::from(Arc::new(config)).accept(far)
                );
                assert_eq!(connected.is_ok(), is_taken, "{version}");
            }
        }
    }
}
