//! The daemon around the state machine: it gives the machine sockets, a clock and a disk.
//!
//! `driver` is the one task that owns the machine, and all else reaches it through `mailbox`. A
//! gateway's puts and gets are answered in `requests`. A node comes in through `admission`, and
//! `session` then carries its notices up and its instructions, such as a repair's orders, down.

mod admission;
mod background;
mod commit;
mod config;
pub(crate) mod credentials;
mod driver;
mod event_log;
mod foreign;
mod handle;
mod intercept;
mod mailbox;
mod packing;
mod probes;
mod requests;
mod session;
mod session_table;
pub(crate) mod term;
mod views;

use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use futures::future::BoxFuture;
use planaria_protocol::{Contact, JoinToken, SecretError};
use planaria_wire::internal::DaemonTask;
use planaria_wire::{Identity, ListenError, blocking};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

pub use self::config::{Clock, Config};
use self::credentials::Credentials;
pub use self::driver::Pulse;
pub use self::handle::Handle;
pub(crate) use self::mailbox::When;
use self::term::{Start, Term};
use crate::catalog::{Catalog, CatalogFile, folder};
use crate::http::{Ports, Routes};
use crate::machine::internal::Snapshot;
use crate::{AccessKeyError, BadOptions, CatalogError, TlsError, TlsFiles};

/// A running controller. Dropping it stops it too, without waiting.
pub struct Controller {
    handle: Handle,
    join_token: JoinToken,
    http: Option<SocketAddr>,
    s3: Option<SocketAddr>,
    task: DaemonTask<Result<(), CatalogError>>,
}

/// Why a controller cannot run.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its variant means")]
pub enum ControllerError {
    #[error(transparent)]
    Options(#[from] BadOptions),
    #[error(transparent)]
    Catalog(#[from] CatalogError),
    #[error(transparent)]
    Secret(#[from] SecretError),
    #[error(transparent)]
    AccessKeys(#[from] AccessKeyError),
    #[error("{} was made for another key than this controller's: remove it to get a new one, and give that to the nodes", .0.display())]
    ForeignToken(PathBuf),
    #[error("{0}; stop what is using it, or choose another address with --listen")]
    Listen(#[from] ListenError),
    #[error(
        "cannot listen on {address}: {cause}; stop what is using it, or choose another address with --http"
    )]
    Http {
        address: SocketAddr,
        cause: io::Error,
    },
    #[error(transparent)]
    Tls(#[from] TlsError),
    #[error(
        "cannot serve S3 on {address}: {cause}; stop what is using it, or choose another address with --s3"
    )]
    S3 {
        address: SocketAddr,
        cause: io::Error,
    },
}

impl Controller {
    /// Opens the catalog and starts listening.
    pub async fn start(config: Config) -> Result<Self, ControllerError> {
        Self::launch(config).await
    }

    /// The future is boxed, since an `async fn` is compiled anew in each crate that awaits it.
    fn launch(config: Config) -> BoxFuture<'static, Result<Self, ControllerError>> {
        Box::pin(async move {
            config.settings.defaults.check()?;
            let (tls, _) = TlsFiles::open(config.tls.clone()).await?.unzip();
            let data = config.data.clone();
            let start = blocking(move || open(data.as_deref())).await?;
            let (credentials, stop) = (start.credentials.clone(), CancellationToken::new());
            let (ports, region) = (Ports::bind(&config, tls)?, config.s3_region.clone());
            let Term { handle, run } = Term::start(config, start, stop.clone()).await?;
            let (http, s3) = (ports.http_address(), ports.s3_address());
            let routes = Routes::new(&handle, credentials.api_token, region, &ports.served());
            let servers = ports.serve(routes, stop.clone());
            Ok(Self {
                handle,
                join_token: credentials.join_token,
                http,
                s3,
                task: DaemonTask::spawn(stop, async { tokio::join!(run, servers).0 }),
            })
        })
    }

    /// The way to store, read and watch objects from inside this process.
    pub fn handle(&self) -> &Handle {
        &self.handle
    }

    /// The controller's id, and the address that nodes join at.
    pub fn contact(&self) -> Contact {
        self.handle.endpoint.contact()
    }

    /// The token that admits a node.
    pub fn join_token(&self) -> &JoinToken {
        &self.join_token
    }

    /// Where the HTTP server listens, if there is one.
    pub fn http_address(&self) -> Option<SocketAddr> {
        self.http
    }

    /// Where it serves S3, if it does.
    pub fn s3_address(&self) -> Option<SocketAddr> {
        self.s3
    }

    /// Runs until `until` completes, or the catalog cannot be written. In that case the controller
    /// stops, since it could acknowledge nothing.
    pub async fn run_until(self, until: impl Future<Output = ()>) -> Result<(), ControllerError> {
        Ok(self.task.run_until(until).await?)
    }
}

/// Reads a data folder. With none, the controller starts from nothing.
fn open(data: Option<&Path>) -> Result<Start, ControllerError> {
    let (credentials, catalog, snapshot) = match data {
        Some(data) => {
            folder::check_not_in_postgres(data)?;
            let is_new = !data.join(folder::KEY).exists();
            // This makes the folder. The catalog's lock then keeps other controllers out of it.
            Identity::read_or_create(&data.join(folder::KEY))?;
            let file = CatalogFile::open(&data.join(folder::CATALOG))?;
            let (mut credentials, snapshot) = (Credentials::open(data)?, file.load()?);
            credentials.is_new = is_new;
            (credentials, Some(Catalog::File(Arc::new(file))), snapshot)
        }
        None => (Credentials::fresh(), None, Snapshot::default()),
    };
    Ok(Start {
        credentials,
        catalog,
        snapshot,
        epoch: None,
        controllers: watch::channel(Vec::new()).1,
    })
}
