//! The PEM files that hold certificates and private keys.

use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use tokio_rustls::rustls::crypto::aws_lc_rs::sign::any_supported_type;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::sign::CertifiedKey;

/// Many times the bundle of every public authority, so a wrong path cannot make us read for ever.
const MAX_FILE_BYTES: u64 = 4 << 20;

/// Why a certificate or a private key cannot be used. No message repeats any of a file's text.
#[derive(Debug, thiserror::Error)]
#[error("cannot use {} for TLS: {cause}", path.display())]
pub struct TlsError {
    path: PathBuf,
    cause: String,
}

impl TlsError {
    pub(crate) fn new(path: &Path, cause: impl Display) -> Self {
        Self {
            path: path.into(),
            cause: cause.to_string(),
        }
    }

    pub(crate) fn other_key(key: &Path, certificate: &Path) -> Self {
        let certificate = certificate.display();
        let cause = format!("it is not the key of the first certificate in {certificate}");
        Self::new(key, cause)
    }
}

/// Every certificate in a file, of which there is at least one.
pub(crate) fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, TlsError> {
    let cause = match CertificateDer::pem_slice_iter(&read(path)?).collect::<Result<Vec<_>, _>>() {
        Ok(certificates) if !certificates.is_empty() => return Ok(certificates),
        Ok(_) => "it has no certificate in PEM form, which starts with -----BEGIN CERTIFICATE-----",
        Err(_) => "it is cut short, or damaged",
    };
    Err(TlsError::new(path, cause))
}

/// The certificates in one file with the private key in another, which need not be theirs.
pub(crate) fn pair(certificate: &Path, key: &Path) -> Result<CertifiedKey, TlsError> {
    let chain = certificates(certificate)?;
    let missing = "it has no private key in PEM form, or one that needs a passphrase, which \
                   `openssl pkey` removes";
    let der =
        PrivateKeyDer::from_pem_slice(&read(key)?).map_err(|_| TlsError::new(key, missing))?;
    let unknown = "it is not a key of a known kind: use RSA of 2048 to 8192 bits, ECDSA or Ed25519";
    let key = any_supported_type(&der).map_err(|_| TlsError::new(key, unknown))?;
    Ok(CertifiedKey::new(chain, key))
}

fn read(path: &Path) -> Result<Vec<u8>, TlsError> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES).read_to_end(&mut bytes))
        .map_err(|error| TlsError::new(path, error))?;
    Ok(bytes)
}
