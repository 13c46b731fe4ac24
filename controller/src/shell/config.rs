//! What a controller is told at start.

use std::net::SocketAddr;
use std::path::PathBuf;

use planaria_protocol::{Address, Transport};

use crate::TlsFiles;
use crate::machine::Settings;

/// A controller's settings. Start from the default and change what differs.
#[non_exhaustive]
pub struct Config {
    /// The folder for its key, tokens and catalog. With none, nothing outlives the process.
    pub data: Option<PathBuf>,
    /// Where nodes join. The default is a free port on loopback.
    pub listen: Address,
    /// Whether it tells nodes on the local network where to join, by mDNS. It must then listen on
    /// more than loopback.
    pub discover: bool,
    /// Where it serves the HTTP API, if anywhere.
    pub http: Option<SocketAddr>,
    /// Where it serves S3, if anywhere.
    pub s3: Option<SocketAddr>,
    /// Whether it goes on without S3, with a warning, if it cannot listen there.
    pub s3_is_optional: bool,
    /// The region that S3 clients are told of. The default is `us-east-1`.
    pub s3_region: String,
    /// The domains under which an S3 request may name its bucket in the host, as `BUCKET.DOMAIN`.
    pub s3_domains: Vec<String>,
    /// Makes its ports for clients speak HTTPS, and nothing else.
    pub tls: Option<TlsFiles>,
    /// What moves its time.
    pub clock: Clock,
    /// How many entries of history it keeps.
    pub history: usize,
    /// What its decisions depend on.
    pub settings: Settings,
}

/// What moves a controller's time. Heartbeats keep to real time under either.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Clock {
    /// Seconds since it started.
    Real,
    /// Time stands still but for [`Handle::warp_to`](crate::Handle::warp_to).
    Warp,
}

impl Config {
    /// The same for another start in this process.
    pub(crate) fn for_next_start(&self) -> Self {
        Self {
            data: self.data.clone(),
            s3_region: self.s3_region.clone(),
            s3_domains: self.s3_domains.clone(),
            tls: self.tls.clone(),
            settings: self.settings.for_next_start(),
            ..*self
        }
    }
}

impl Default for Config {
    fn default() -> Self {
        Self {
            data: None,
            listen: Transport::Tcp.loopback(),
            discover: false,
            http: None,
            s3: None,
            s3_is_optional: false,
            s3_region: "us-east-1".into(),
            s3_domains: Vec::new(),
            tls: None,
            clock: Clock::Real,
            history: 16_384,
            settings: Settings::default(),
        }
    }
}
