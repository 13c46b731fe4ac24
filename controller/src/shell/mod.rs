//! The daemon around the state machine: it gives the machine sockets, a clock and a disk.

mod admission;
mod config;
mod decisions;
mod driver;
mod errands;
mod handle;
mod journal;
mod mailbox;
mod session;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::{fs, io};

use futures::future::{OptionFuture, join};
use planaria_wire::{
    ApiToken, Contact, Endpoint, Identity, JoinToken, ListenError, Protocol, SecretError, blocking,
};
use tokio::task::JoinHandle;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::{CancellationToken, DropGuard};
use tracing::warn;

pub use self::config::{Clock, Config};
use self::driver::Driver;
pub use self::driver::Pulse;
pub use self::handle::Handle;
use self::mailbox::Mailbox;
use crate::catalog::Catalog;
use crate::http::Port;
use crate::machine::{Machine, Snapshot};
use crate::{AccessKeyError, AccessKeys, BadOptions, CatalogError, TlsError, http};

/// A running controller. Dropping it stops it too, without waiting.
pub struct Controller {
    handle: Handle,
    join_token: JoinToken,
    http: Option<SocketAddr>,
    s3: Option<SocketAddr>,
    stop: CancellationToken,
    task: JoinHandle<Result<(), CatalogError>>,
    _stop_on_drop: DropGuard,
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

/// What a controller keeps in its data folder.
struct Stored {
    identity: Identity,
    /// See [`Settings::mark`](crate::machine::Settings::mark).
    mark: Option<[u8; 32]>,
    join_token: JoinToken,
    api_token: ApiToken,
    access_keys: AccessKeys,
    catalog: Option<Catalog>,
    snapshot: Snapshot,
}

impl Controller {
    /// Opens the catalog and starts listening.
    pub async fn start(mut config: Config) -> Result<Self, ControllerError> {
        config.settings.defaults.check()?;
        let tls = config.tls.take();
        let tls = blocking(move || tls.map(|files| files.acceptor()).transpose()).await?;
        let data = config.data.clone();
        let stored = blocking(move || {
            data.as_deref()
                .map_or_else(|| Ok(Stored::fresh()), Stored::open)
        });
        let stored = stored.await?;
        let (endpoint, inbound) =
            Endpoint::bind_up_to(Protocol::V2, &stored.identity, config.listen).await?;
        let http_port = listen(config.http, &tls, |address, cause| ControllerError::Http {
            address,
            cause,
        });
        let http_port = http_port.await?;
        let s3_port = listen(config.s3, &tls, |address, cause| ControllerError::S3 {
            address,
            cause,
        });
        let s3_port = match s3_port.await {
            Err(error) if config.s3_is_optional => {
                warn!("{error}. Going on without S3.");
                None
            }
            port => port?,
        };
        let (heartbeat, keys) = (config.settings.heartbeat, config.settings.keys.clone());
        // With no folder there is no later start, and an experiment's ids must follow its seed.
        config.settings.mark = stored.mark.unwrap_or(config.settings.seed);
        let machine = Machine::new(config.settings, stored.snapshot, 0.0)?;
        let (driver, tasks, pulse, errands) = Driver::new(
            machine,
            stored.catalog,
            config.clock,
            heartbeat,
            config.history,
        );
        let handle = Handle::new(
            Mailbox(tasks),
            pulse,
            endpoint.clone(),
            stored.access_keys,
            keys,
        );

        let stop = CancellationToken::new();
        let secret = stored.join_token.secret().clone();
        let sessions = admission::accept(inbound, handle.clone(), secret, heartbeat, stop.clone());
        let http = http_port.as_ref().map(|port| port.address);
        let server =
            http_port.map(|port| http::serve(port, handle.clone(), stored.api_token, stop.clone()));
        let s3 = s3_port.as_ref().map(|port| port.address);
        let s3_server = s3_port
            .map(|port| http::serve_s3(port, handle.clone(), config.s3_region, stop.clone()));
        let (errands, stopping) = (errands::run(errands, handle.clone()), stop.clone());
        let task = tokio::spawn(async move {
            let servers = join(OptionFuture::from(server), OptionFuture::from(s3_server));
            let errands = stopping.run_until_cancelled(errands);
            let (result, ..) =
                tokio::join!(driver.run(stopping.clone()), sessions, errands, servers);
            endpoint.close().await;
            result
        });
        Ok(Self {
            handle,
            join_token: stored.join_token,
            http,
            s3,
            task,
            _stop_on_drop: stop.clone().drop_guard(),
            stop,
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
    pub async fn run_until(
        mut self,
        until: impl Future<Output = ()>,
    ) -> Result<(), ControllerError> {
        let ended = tokio::select! {
            ended = &mut self.task => ended,
            () = until => {
                self.stop.cancel();
                (&mut self.task).await
            }
        };
        Ok(ended.unwrap_or_else(|error| std::panic::resume_unwind(error.into_panic()))?)
    }
}

impl Stored {
    fn open(data: &Path) -> Result<Self, ControllerError> {
        let path = data.join("key");
        let identity = Identity::read_or_create(&path)?;
        let key = fs::read(&path).map_err(|error| SecretError::File {
            path,
            cause: error.to_string(),
        })?;
        let (catalog, snapshot) = Catalog::open(&data.join("catalog.redb"))?;
        let join_path = data.join("tokens/join");
        let join_token = JoinToken::read_or_create(&join_path, identity.id())?;
        if join_token.controller() != identity.id() {
            return Err(ControllerError::ForeignToken(join_path));
        }
        Ok(Self {
            identity,
            mark: Some(blake3::derive_key(
                "planaria 1 object mark",
                key.trim_ascii(),
            )),
            join_token,
            api_token: ApiToken::read_or_create(&data.join("tokens/api"))?,
            access_keys: AccessKeys::open(&data.join("tokens/s3"))?,
            catalog: Some(catalog),
            snapshot,
        })
    }

    fn fresh() -> Self {
        let identity = Identity::from_seed(rand::random());
        Self {
            join_token: JoinToken::generate(identity.id()),
            identity,
            api_token: ApiToken::generate(),
            access_keys: AccessKeys::default(),
            mark: None,
            catalog: None,
            snapshot: Snapshot::default(),
        }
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
