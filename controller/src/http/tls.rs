//! The server's side of TLS.

use std::path::PathBuf;
use std::sync::Arc;

use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::crypto::aws_lc_rs;
use tokio_rustls::rustls::{Error, ServerConfig};

use crate::pem::{self, TlsError};

/// The PEM files with which a controller serves HTTPS. They are read once, at its start.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TlsFiles {
    /// Its certificate, followed by any that lead from it to an authority.
    pub cert: PathBuf,
    /// That certificate's private key.
    pub key: PathBuf,
}

impl TlsFiles {
    /// The two may be the same file.
    pub fn new(cert: PathBuf, key: PathBuf) -> Self {
        Self { cert, key }
    }

    pub(crate) fn acceptor(&self) -> Result<TlsAcceptor, TlsError> {
        let (chain, key) = (pem::certificates(&self.cert)?, pem::private_key(&self.key)?);
        let mut config = ServerConfig::builder_with_provider(aws_lc_rs::default_provider().into())
            .with_safe_default_protocol_versions()
            .and_then(|config| config.with_no_client_auth().with_single_cert(chain, key))
            .map_err(|error| self.explain(error))?;
        config.alpn_protocols = vec![b"http/1.1".into(), b"http/1.0".into()];
        Ok(Arc::new(config).into())
    }

    fn explain(&self, error: Error) -> TlsError {
        match error {
            Error::InconsistentKeys(_) => TlsError::new(
                &self.key,
                format_args!(
                    "it is not the key of the first certificate in {}",
                    self.cert.display()
                ),
            ),
            Error::InvalidCertificate(cause) => TlsError::new(
                &self.cert,
                format_args!("its first certificate is not valid X.509 version 3: {cause}"),
            ),
            _ => TlsError::new(
                &self.key,
                "it is not a key of a known kind: use RSA of 2048 to 8192 bits, ECDSA or Ed25519",
            ),
        }
    }
}
