//! Binding and serving the two ports for clients.

use std::io;
use std::net::SocketAddr;

use futures::future::{OptionFuture, join};
use planaria_wire::blocking;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tracing::warn;

use super::server::Port;
use super::{Routes, refuse, refuse_s3};
use crate::{Config, ControllerError, TlsError, TlsFiles};

pub(crate) struct Ports {
    http: Option<Port>,
    s3: Option<Port>,
}

/// Which of the ports there are.
pub(crate) struct Served {
    pub(super) http: bool,
    pub(super) s3: bool,
}

impl Ports {
    pub(crate) async fn read_certificate(
        files: Option<TlsFiles>,
    ) -> Result<Option<TlsAcceptor>, TlsError> {
        blocking(move || files.map(|files| files.acceptor()).transpose()).await
    }

    /// The future does not borrow `config`, which cannot be shared between threads.
    pub(crate) fn bind(
        config: &Config,
        tls: Option<TlsAcceptor>,
    ) -> impl Future<Output = Result<Self, ControllerError>> + use<> {
        let (http, s3, s3_is_optional) = (config.http, config.s3, config.s3_is_optional);
        let no_http = |address, cause| ControllerError::Http { address, cause };
        let no_s3 = |address, cause| ControllerError::S3 { address, cause };
        async move {
            Ok(Self {
                http: listen(http, &tls, no_http).await?,
                s3: match listen(s3, &tls, no_s3).await {
                    Err(error) if s3_is_optional => {
                        warn!("{error}. Going on without S3.");
                        None
                    }
                    port => port?,
                },
            })
        }
    }

    pub(crate) fn http_address(&self) -> Option<SocketAddr> {
        self.http.as_ref().map(|port| port.address)
    }

    pub(crate) fn s3_address(&self) -> Option<SocketAddr> {
        self.s3.as_ref().map(|port| port.address)
    }

    pub(crate) fn served(&self) -> Served {
        let (http, s3) = (self.http.is_some(), self.s3.is_some());
        Served { http, s3 }
    }

    pub(crate) async fn serve(self, routes: Routes, stop: CancellationToken) {
        let http = (self.http).map(|port| port.serve(routes.http, refuse, stop.clone()));
        let s3 = (self.s3).map(|port| port.serve(routes.s3, refuse_s3, stop));
        join(OptionFuture::from(http), OptionFuture::from(s3)).await;
    }
}

async fn listen(
    address: Option<SocketAddr>,
    tls: &Option<TlsAcceptor>,
    failed: fn(SocketAddr, io::Error) -> ControllerError,
) -> Result<Option<Port>, ControllerError> {
    let Some(address) = address else {
        return Ok(None);
    };
    let port = Port::bind(address, tls.clone()).await;
    port.map(Some).map_err(|cause| failed(address, cause))
}
