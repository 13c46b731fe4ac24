//! The server's side of TLS, which takes up a renewed certificate while it runs.

use std::collections::VecDeque;
use std::path::PathBuf;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use planaria_wire::blocking;
use tokio::sync::watch;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::crypto::aws_lc_rs;
use tokio_rustls::rustls::server::{ClientHello, ResolvesServerCert};
use tokio_rustls::rustls::sign::CertifiedKey;
use tokio_rustls::rustls::{Error, ServerConfig};
use tracing::{info, warn};

use crate::pem::{self, TlsError};
use crate::trust;

/// How often the files are read again.
const LOOK_PERIOD: Duration = Duration::from_millis(500);
/// So many certificates are kept, for standbys that have not yet read of the newest in the catalog.
const CERTIFICATES_KEPT: usize = 4;

/// The PEM files with which a controller serves HTTPS. When they change, new connections get the
/// new certificate. While they are not a valid pair, the last one that was stays in use.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TlsFiles {
    /// Its certificate, followed by any that lead from it to an authority.
    pub cert: PathBuf,
    /// That certificate's private key.
    pub key: PathBuf,
}

/// The certificates that a server has had, the newest first.
#[derive(Debug)]
struct Certificates(watch::Receiver<VecDeque<Arc<CertifiedKey>>>);

impl TlsFiles {
    /// The two may be the same file.
    pub fn new(cert: PathBuf, key: PathBuf) -> Self {
        Self { cert, key }
    }

    /// If there are files, an acceptor and a function that gives the certificate which it is serving,
    /// in DER. The files are watched for as long as either lives.
    pub(crate) async fn open(
        files: Option<Self>,
    ) -> Result<Option<(TlsAcceptor, impl Fn() -> Option<Vec<u8>>)>, TlsError> {
        blocking(move || files.map(|it| it.acceptor()).transpose()).await
    }

    fn acceptor(&self) -> Result<(TlsAcceptor, impl Fn() -> Option<Vec<u8>> + use<>), TlsError> {
        let (renewals, served) = watch::channel(VecDeque::from([Arc::new(self.read()?)]));
        let mut config = ServerConfig::builder_with_provider(aws_lc_rs::default_provider().into())
            .with_safe_default_protocol_versions()
            .map_err(|error| TlsError::new(&self.cert, error))?
            .with_no_client_auth()
            .with_cert_resolver(Arc::new(Certificates(served.clone())));
        config.alpn_protocols = vec![b"http/1.1".into(), b"http/1.0".into()];
        let (files, watcher) = (self.clone(), thread::Builder::new().name("tls".into()));
        let started = watcher.spawn(move || files.watch(&renewals));
        started.map_err(|error| TlsError::new(&self.cert, error))?;
        let newest = move || Some(served.borrow().front()?.cert.first()?.to_vec());
        Ok((Arc::new(config).into(), newest))
    }

    /// A change counts once two looks in a row have found it, since a chain that is half written
    /// can be valid.
    fn watch(&self, renewals: &watch::Sender<VecDeque<Arc<CertifiedKey>>>) {
        let (mut last_found, mut last_handled) = (None, None);
        while !renewals.is_closed() {
            thread::sleep(LOOK_PERIOD);
            let read = self.read().map_err(|error| error.to_string());
            let found = Some(read.clone().map(|pair| pair.cert));
            if found == last_found && found != last_handled {
                last_handled.clone_from(&found);
                match read {
                    Ok(pair) => renewals.send_modify(|kept| self.take_up(pair, kept)),
                    Err(error) => warn!("{error}. The last good certificate stays in use"),
                }
            }
            last_found = found;
        }
    }

    fn take_up(&self, pair: CertifiedKey, kept: &mut VecDeque<Arc<CertifiedKey>>) {
        if kept.front().is_none_or(|newest| newest.cert != pair.cert) {
            kept.push_front(Arc::new(pair));
            kept.truncate(CERTIFICATES_KEPT);
            info!("serving the new certificate in {}", self.cert.display());
        }
    }

    fn read(&self) -> Result<CertifiedKey, TlsError> {
        let pair = pem::pair(&self.cert, &self.key)?;
        match pair.keys_match() {
            Ok(()) => Ok(pair),
            Err(Error::InconsistentKeys(_)) => Err(TlsError::other_key(&self.key, &self.cert)),
            Err(cause) => Err(TlsError::new(
                &self.cert,
                format_args!("its first certificate is not valid X.509 version 3: {cause}"),
            )),
        }
    }
}

impl ResolvesServerCert for Certificates {
    /// A standby asks for the certificate that it found in the catalog. All others get the newest.
    fn resolve(&self, hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        let is_asked_for = |pair: &&Arc<CertifiedKey>| {
            let request = pair.cert.first().map(|it| trust::request_for(it));
            (hello.alpn().into_iter().flatten()).any(|name| Some(name) == request.as_deref())
        };
        let kept = self.0.borrow();
        kept.iter().find(is_asked_for).or(kept.front()).cloned()
    }
}
