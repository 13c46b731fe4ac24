//! Several controllers on one catalog in PostgreSQL. One is active, and the rest are standbys.
//!
//! - `roles`: standing by, taking over and standing down. `keeper`: renewing the lease.
//! - `front`: answering clients in either role. `forward`: passing a request on.

mod forward;
mod front;
mod keeper;
mod roles;

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use futures::future::BoxFuture;
use planaria_protocol::Contact;
use planaria_wire::Endpoint;
use planaria_wire::internal::DaemonTask;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use self::front::Role;
use self::roles::Contender;
use crate::catalog::folder::{self, Secrets};
use crate::catalog::postgres::{Connection, Peer};
use crate::http::Ports;
use crate::shell::credentials::Credentials;
use crate::{CatalogError, Config, ControllerError, DatabaseUrl, TlsFiles};

/// How a controller shares its catalog with others.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Failover {
    /// The database that has the catalog.
    pub database: DatabaseUrl,
    /// For how long the active controller may be silent before another takes over.
    pub lease: Duration,
    /// The host at which the others reach its ports for clients. By default that is the one that it
    /// listens on, or if it listens on all, the one that the database sees it come from.
    pub advertise_host: Option<String>,
}

impl Failover {
    /// The default settings for this database, with a lease of 6 s.
    pub fn new(database: DatabaseUrl) -> Self {
        Self {
            database,
            lease: Duration::from_secs(6),
            advertise_host: None,
        }
    }
}

/// What this controller tells the others of itself.
#[derive(Clone)]
struct Own {
    id: i64,
    http: Option<String>,
    s3: Option<String>,
    /// This gives the certificate that is being served, which changes when it is renewed.
    certificate: Arc<dyn Fn() -> Option<Vec<u8>> + Send + Sync>,
}

impl Own {
    fn peer(&self) -> Peer {
        Peer {
            id: self.id,
            http: self.http.clone(),
            s3: self.s3.clone(),
            certificate: (self.certificate)(),
        }
    }
}

/// A running controller that is now the active one, and now a standby. Dropping it stops it too,
/// without waiting.
pub struct FailoverController {
    contact: Contact,
    http: Option<SocketAddr>,
    s3: Option<SocketAddr>,
    task: DaemonTask<Result<(), ControllerError>>,
}

impl FailoverController {
    /// Waits for the database, copies the cluster's key and tokens from there to the data folder, and
    /// starts as a standby. The first controller of a cluster gives the database its own.
    pub async fn start(config: Config, failover: Failover) -> Result<Self, ControllerError> {
        Self::launch(config, failover).await
    }

    /// The future is boxed, since an `async fn` is compiled anew in each crate that awaits it.
    fn launch(
        mut config: Config,
        failover: Failover,
    ) -> BoxFuture<'static, Result<Self, ControllerError>> {
        Box::pin(async move {
            config.settings.defaults.check()?;
            let needs_folder =
                || CatalogError::Refused("a shared catalog needs a data folder".into());
            let data = config.data.clone().ok_or_else(needs_folder)?;
            let (tls, certificate) = TlsFiles::open(config.tls.clone()).await?.unzip();
            let connection = Connection::wait_for(&failover.database).await?;
            let credentials = share_credentials(&connection, &failover.database, &data).await?;

            // Only the active one listens for nodes, but a port that is taken should be found out now.
            let (trial, _) = Endpoint::listen(&credentials.identity, config.listen).await?;
            let contact = trial.contact();
            trial.close().await;
            config.listen = contact.address;

            let ports = Ports::bind(&config, tls)?;
            let (http, s3) = (ports.http_address(), ports.s3_address());
            let seen = connection.own_address().await?;
            let advertise = |mut socket: SocketAddr| {
                if socket.ip().is_unspecified() {
                    socket.set_ip(seen.map_or([127, 0, 0, 1].into(), |it| it.to_canonical()));
                }
                match &failover.advertise_host {
                    Some(host) if host.parse().map(|ip| socket.set_ip(ip)).is_err() => {
                        format!("{host}:{}", socket.port())
                    }
                    _ => socket.to_string(),
                }
            };
            let own = Own {
                id: rand::random(),
                http: http.map(advertise),
                s3: s3.map(advertise),
                certificate: Arc::new(move || certificate.as_ref().and_then(|newest| newest())),
            };
            let (role, roles) = watch::channel(Role::Standby(None));
            let contender = Contender {
                config,
                failover,
                own,
                served: ports.served(),
                role,
                controllers: watch::Sender::default(),
            };
            let (stop, close) = (CancellationToken::new(), CancellationToken::new());
            let servers = ports.serve(front::routes(roles), close.clone());
            let run = contender.run(stop.clone());
            let run = async move {
                let _close_ports = close.drop_guard();
                run.await
            };
            Ok(Self {
                contact,
                http,
                s3,
                task: DaemonTask::spawn(stop, async { tokio::join!(run, servers).0 }),
            })
        })
    }

    /// The id that all of the cluster's controllers have, and the address that nodes join at while
    /// this one is active.
    pub fn contact(&self) -> Contact {
        self.contact
    }

    /// Where the HTTP server listens, if there is one.
    pub fn http_address(&self) -> Option<SocketAddr> {
        self.http
    }

    /// Where it serves S3, if it does.
    pub fn s3_address(&self) -> Option<SocketAddr> {
        self.s3
    }

    /// Runs until `until` completes, and then lets a standby take over at once.
    pub async fn run_until(self, until: impl Future<Output = ()>) -> Result<(), ControllerError> {
        self.task.run_until(until).await
    }
}

/// Makes the folder's key and tokens those of the database. What the database lacks it gets from the
/// folder, where it is made if need be.
async fn share_credentials(
    connection: &Connection,
    database: &DatabaseUrl,
    data: &Path,
) -> Result<Credentials, ControllerError> {
    connection.create_tables().await?;
    let refused = |reason| Err(CatalogError::Refused(reason).into());
    connection.check_not_moved().await?;
    let (has_catalog, file) = (connection.has_catalog().await?, data.join(folder::CATALOG));
    if !has_catalog && file.exists() {
        let (data_shown, file) = (data.display(), file.display());
        return refused(match folder::check_not_in_postgres(data) {
            Ok(()) => format!(
                "{database} has no catalog, and {data_shown} has one: move it there with `planaria \
                 catalog copy --from {data_shown} --to postgres://…`, or remove {file} to have it \
                 rebuilt from the nodes"
            ),
            Err(_) => format!(
                "{database} has no catalog: check --catalog. If it was lost, restore a backup with \
                 `planaria catalog copy`, or remove {file}, which is out of date, to have it \
                 rebuilt from the nodes"
            ),
        });
    }
    let (own, shared) = (Secrets::read(data)?, connection.secrets().await?);
    if has_catalog && !shared.has_key() && !own.has_key() {
        return refused(format!(
            "{database} has a catalog but not the cluster's key, and nor has {}: first start a \
             controller that still has its folder. If none has, start this one once without \
             --catalog, which makes a new key and tokens",
            data.display()
        ));
    }
    if own.is_other_cluster(&shared) {
        return refused(format!(
            "{} has the key of another cluster than the one in {database}: check --catalog, or give \
             this controller an empty --data",
            data.display()
        ));
    }
    shared.or(own).write(data)?;
    Credentials::open(data)?;
    connection.initialize(&Secrets::read(data)?).await?;
    // Of controllers that start together, one was first.
    connection.secrets().await?.write(data)?;
    folder::set_in_postgres(data, true)?;
    Credentials::open(data)
}
