//! Finding the server that takes writes, and logging in to it. Each address has a deadline of its
//! own, so one that is silent cannot use up the time of the others.

use std::error::Error;
use std::io;
use std::net::SocketAddr;
use std::sync::PoisonError;
use std::time::Duration;

use planaria_wire::blocking;
use rand::seq::SliceRandom;
use socket2::SockRef;
use tokio::net::{TcpStream, UnixStream, lookup_host};
use tokio::time::{sleep, timeout};
use tokio_postgres::config::{SslMode, SslNegotiation};
use tokio_rustls::{TlsConnector, rustls};
use tracing::warn;

use super::connection::{Connection, explain, failed};
use super::passfile;
use super::tls_stream::{Handshake, Socket};
use super::url::{DatabaseUrl, Server, Settings};
use crate::client::root_cause;
use crate::{CatalogError, Trust};

const RETRY_PAUSE: Duration = Duration::from_millis(500);

/// Why no connection was made.
struct Unconnected {
    cause: String,
    /// The server is down, starting or out of reach. Otherwise something in the URL must change.
    may_pass: bool,
}

impl Connection {
    pub(crate) async fn open(url: &DatabaseUrl) -> Result<Self, CatalogError> {
        connect(url).await.map_err(|it| failed(url, it.cause))
    }

    /// As [`open`](Self::open), but it waits for a server that is not there yet.
    pub(crate) async fn wait_for(url: &DatabaseUrl) -> Result<Self, CatalogError> {
        let mut warned = false;
        loop {
            match connect(url).await {
                Ok(connection) => return Ok(connection),
                Err(it) if !it.may_pass => return Err(failed(url, it.cause)),
                Err(_) if warned => sleep(RETRY_PAUSE).await,
                Err(it) => {
                    let error = failed(url, it.cause);
                    warn!("{error}. Start it, or check --catalog; this controller keeps trying");
                    warned = true;
                }
            }
        }
    }

    /// Takes the connection that was kept from an earlier use, or opens one. The caller puts it back
    /// only if all goes well, and tries again if not.
    pub(crate) async fn resume(
        kept: &mut Option<Self>,
        url: &DatabaseUrl,
    ) -> Result<Self, CatalogError> {
        let connection = match kept.take() {
            Some(connection) => connection,
            None => Self::open(url).await?,
        };
        Ok(connection.impatient())
    }
}

/// The server that was reached last is tried first, so a silent one costs its deadline only once.
async fn connect(url: &DatabaseUrl) -> Result<Connection, Unconnected> {
    let (settings, shared) = (&*url.0, url.0.clone());
    let tls = blocking(move || shared.tls.connector()).await;
    let tls = tls.map_err(|error| Unconnected::for_good(error.to_string()))?;
    let last_reached = || (settings.last_reached.lock()).unwrap_or_else(PoisonError::into_inner);
    let (last_place, last_address) = last_reached().unzip();
    let mut servers = Vec::from_iter(settings.servers.iter().enumerate());
    if settings.shuffle_servers {
        servers.shuffle(&mut rand::rng());
    }
    servers.sort_by_key(|&(place, _)| Some(place) != last_place);
    let mut failures = Vec::new();
    for (place, server) in servers {
        let addresses = in_time(settings, resolve(server)).await;
        let mut addresses = addresses.unwrap_or_else(|failure| {
            failures.push((server, failure));
            Vec::new()
        });
        addresses.sort_by_key(|&address| Some(address) != last_address);
        for address in addresses {
            match in_time(settings, log_in(url, server, address, tls.clone())).await {
                Ok(connection) => {
                    *last_reached() = Some((place, address));
                    return Ok(connection);
                }
                Err(failure) => failures.push((server, failure)),
            }
        }
    }
    Err(Unconnected::of_all(settings, &failures))
}

async fn in_time<T>(
    settings: &Settings,
    work: impl Future<Output = Result<T, Unconnected>>,
) -> Result<T, Unconnected> {
    let late = |_| Err(Unconnected::for_now("it does not answer".into()));
    (timeout(settings.connect_timeout, work).await).unwrap_or_else(late)
}

/// A server's addresses, where `None` stands for its Unix socket.
async fn resolve(server: &Server) -> Result<Vec<Option<SocketAddr>>, Unconnected> {
    if server.address.is_some() || server.socket_file().is_some() {
        return Ok(vec![server.address.map(|ip| (ip, server.port).into())]);
    }
    let addresses = lookup_host((&*server.host, server.port)).await?;
    Ok(addresses.map(Some).collect())
}

async fn log_in(
    url: &DatabaseUrl,
    server: &Server,
    address: Option<SocketAddr>,
    connector: TlsConnector,
) -> Result<Connection, Unconnected> {
    let (settings, mut login) = (&*url.0, url.0.login.clone());
    let mut no_password = "set PGPASSWORD or PGPASSFILE".to_owned();
    if login.get_password().is_none() {
        match password_from_file(settings, server).await {
            Some(Ok(password)) => drop(login.password(password)),
            Some(Err(reason)) => no_password = reason,
            None => {}
        }
    }
    // As in libpq, a Unix socket never has TLS.
    let (mode, negotiation) = match address {
        Some(_) => (settings.tls.mode, settings.tls.negotiation),
        None => (SslMode::Disable, SslNegotiation::Postgres),
    };
    login.ssl_mode(mode).ssl_negotiation(negotiation);
    login.channel_binding(settings.tls.channel_binding);
    let (socket, local) = dial(settings, server, address).await?;
    let host = server.host.clone();
    let started = login.connect_raw(socket, Handshake { connector, host });
    let (client, socket) =
        (started.await).map_err(|error| Unconnected::of_login(&error, settings, &no_password))?;
    let connection = Connection::new(client, socket, url.clone(), local);
    match connection.takes_writes().await {
        Ok(true) => Ok(connection),
        Ok(false) => Err(Unconnected::for_now("it does not allow writes".into())),
        Err(CatalogError::Database { cause, .. }) => Err(Unconnected::for_now(cause)),
        Err(error) => Err(Unconnected::for_now(error.to_string())),
    }
}

async fn password_from_file(
    settings: &Settings,
    server: &Server,
) -> Option<Result<Vec<u8>, String>> {
    let (path, login) = (settings.passfile.clone()?, settings.login.clone());
    // libpq calls the socket in its default folder `localhost`, and builds differ on that folder.
    let host = match &*server.host {
        "/tmp" | "/run/postgresql" | "/var/run/postgresql" => "localhost",
        host => host,
    };
    let (host, port) = (host.to_owned(), server.port.to_string());
    let look_up = move || {
        let wanted = [&host, &port, login.get_dbname()?, login.get_user()?];
        Some(passfile::look_up(&path, wanted))
    };
    blocking(look_up).await
}

/// Opens a socket, and gives its own address if it is TCP.
async fn dial(
    settings: &Settings,
    server: &Server,
    address: Option<SocketAddr>,
) -> io::Result<(Socket, Option<SocketAddr>)> {
    let Some(address) = address else {
        let path = server.socket_file().unwrap_or_default();
        return Ok((Socket::Right(UnixStream::connect(path).await?), None));
    };
    let socket = TcpStream::connect(address).await?;
    socket.set_nodelay(true)?;
    if let Some(keepalive) = &settings.keepalive {
        SockRef::from(&socket).set_tcp_keepalive(keepalive)?;
    }
    #[cfg(target_os = "linux")]
    SockRef::from(&socket).set_tcp_user_timeout(Some(settings.user_timeout))?;
    let local = socket.local_addr()?;
    Ok((Socket::Left(socket), Some(local)))
}

impl Unconnected {
    fn for_now(cause: String) -> Self {
        let may_pass = true;
        Self { cause, may_pass }
    }

    fn for_good(cause: String) -> Self {
        let may_pass = false;
        Self { cause, may_pass }
    }

    fn of_login(error: &tokio_postgres::Error, settings: &Settings, no_password: &str) -> Self {
        let (root, cause) = (root_cause(error), explain(error));
        let advice = match (root.downcast_ref(), &*cause) {
            (Some(rustls::Error::InvalidCertificate(_)), _) => match &settings.tls.trust {
                Trust::File(path) => format!(
                    "it must name the host, and lead to the sslrootcert {}",
                    path.display()
                ),
                _ => "check the host's name, and give the server's authority as sslrootcert".into(),
            },
            (Some(_), _) => "check sslcert, and the versions of TLS that the server allows".into(),
            (_, "password missing") => no_password.into(),
            (_, "server does not support TLS") => {
                "sslmode or sslrootcert asks for it, in the URL or as PGSSLMODE or PGSSLROOTCERT"
                    .into()
            }
            (_, "server did not use channel binding") => {
                "channel_binding=require needs TLS and scram-sha-256".into()
            }
            _ => {
                let may_pass = may_pass(error);
                return Self { cause, may_pass };
            }
        };
        Self::for_good(format!("{cause}; {advice}"))
    }

    /// Any server whose fault may pass could yet turn out to be the one that takes writes.
    fn of_all(settings: &Settings, failures: &[(&Server, Self)]) -> Self {
        let describe = |(server, failure): &(&Server, Self)| match settings.servers.len() {
            1 => failure.cause.clone(),
            _ => format!("{server}: {}", failure.cause),
        };
        let mut causes = Vec::from_iter(failures.iter().map(describe));
        causes.dedup();
        // A name often has one address that nothing listens on, as `localhost` has.
        let has_refused = |server: &Server| {
            (failures.iter()).any(|(other, it)| std::ptr::eq(*other, server) && !it.may_pass)
        };
        Self {
            cause: causes.join("; "),
            may_pass: !settings.servers.iter().all(has_refused),
        }
    }
}

impl From<io::Error> for Unconnected {
    fn from(error: io::Error) -> Self {
        Self::for_now(error.to_string())
    }
}

fn may_pass(error: &tokio_postgres::Error) -> bool {
    match error.code() {
        // These classes are of connections, of resources, and of a server that starts or stops.
        Some(code) => matches!(code.code().get(..2), Some("08" | "53" | "57")),
        None => error.is_closed() || error.source().is_some_and(|it| it.is::<io::Error>()),
    }
}
