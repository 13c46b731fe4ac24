//! Binding and serving the two ports for clients.

use std::net::SocketAddr;
use std::time::Duration;

use futures::future::{OptionFuture, join};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tracing::warn;

use super::server::Port;
use super::{Routes, refuse, refuse_s3};
use crate::{Config, ControllerError};

pub(crate) struct Ports {
    http: Option<Port>,
    s3: Option<Port>,
    s3_domains: Vec<String>,
    drain_time: Duration,
}

/// Which of the ports there are, and the domains under which S3 has its buckets.
pub(crate) struct Served {
    pub(super) http: bool,
    pub(super) s3: bool,
    pub(super) s3_domains: Vec<String>,
}

impl Ports {
    pub(crate) fn bind(config: &Config, tls: Option<TlsAcceptor>) -> Result<Self, ControllerError> {
        let listen = |address: Option<SocketAddr>, failed: fn(_, _) -> ControllerError| {
            let bind = |at| Port::bind(at, tls.clone()).map_err(|cause| failed(at, cause));
            address.map(bind).transpose()
        };
        let no_http = |address, cause| ControllerError::Http { address, cause };
        let no_s3 = |address, cause| ControllerError::S3 { address, cause };
        Ok(Self {
            http: listen(config.http, no_http)?,
            s3: match listen(config.s3, no_s3) {
                Err(error) if config.s3_is_optional => {
                    warn!("{error}. Going on without S3.");
                    None
                }
                port => port?,
            },
            s3_domains: config.s3_domains.clone(),
            drain_time: Duration::ZERO,
        })
    }

    pub(crate) fn http_address(&self) -> Option<SocketAddr> {
        self.http.as_ref().map(|port| port.address)
    }

    pub(crate) fn s3_address(&self) -> Option<SocketAddr> {
        self.s3.as_ref().map(|port| port.address)
    }

    pub(crate) fn served(&self) -> Served {
        Served {
            http: self.http.is_some(),
            s3: self.s3.is_some(),
            s3_domains: self.s3_domains.clone(),
        }
    }

    /// Has the requests that are in hand when the ports stop go on for up to this long.
    pub(crate) fn drain_for(self, drain_time: Duration) -> Self {
        Self { drain_time, ..self }
    }

    pub(crate) async fn serve(self, routes: Routes, stop: CancellationToken) {
        let drain = self.drain_time;
        let http = (self.http).map(|port| port.serve(routes.http, refuse, stop.clone(), drain));
        let s3 = (self.s3).map(|port| port.serve(routes.s3, refuse_s3, stop, drain));
        join(OptionFuture::from(http), OptionFuture::from(s3)).await;
    }
}
