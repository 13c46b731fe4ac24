//! Accepting HTTP and HTTPS connections, with a bound on how many there are and how long each may
//! dawdle.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use axum::Router;
use axum::body::{Body, HttpBody};
use axum::extract::Request;
use axum::http::{StatusCode, header};
use axum::response::Response;
use futures::{StreamExt, stream};
use http_body_util::{BodyExt, StreamBody};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::time::{Instant, timeout_at};
use tokio_io_timeout::TimeoutWriter;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::{debug, warn};

use super::connection::Connection;
use super::places::Places;

const MAX_CONNECTIONS: usize = 2048;
/// A port's connections may take one in so many of the files that the process may open. There are
/// two ports, and a standby has a second socket for each request. The rest is for nodes and the catalog.
const CONNECTIONS_SHARE: u64 = 5;
/// Connections past the limit that are being told so. Any more are just closed.
const MAX_REFUSALS: usize = 256;
const REFUSALS_SHARE: u64 = 32;
/// Connections that the kernel holds until they are accepted. They take none of the process's files.
const BACKLOG: u32 = 2048;
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// For the head of a request, and so also for an idle connection.
const HEAD_TIMEOUT: Duration = Duration::from_secs(30);
/// A connection is closed when its client has taken nothing of an answer for this long.
const WRITE_TIMEOUT: Duration = Duration::from_secs(120);
const LINGER: Duration = Duration::from_secs(2);
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);
/// A port that cannot take its clients says so at most once in this time.
const WARNING_PAUSE: Duration = Duration::from_secs(60);
/// The first byte that a TLS client sends, and that no HTTP request starts with.
const TLS_HANDSHAKE: u8 = 0x16;

/// A bound port.
pub(crate) struct Port {
    pub(crate) address: SocketAddr,
    listener: TcpListener,
    tls: Option<TlsAcceptor>,
}

/// Makes an error in the form that the port's clients read.
pub(crate) type Refuse = fn(StatusCode, &str) -> Response;

/// What answers a connection, and how long the client has to send a request.
#[derive(Clone)]
struct Door {
    routes: Router,
    patience: Duration,
}

impl Port {
    pub(crate) fn bind(address: SocketAddr, tls: Option<TlsAcceptor>) -> io::Result<Self> {
        let socket = match address {
            SocketAddr::V4(_) => TcpSocket::new_v4()?,
            SocketAddr::V6(_) => TcpSocket::new_v6()?,
        };
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        let listener = socket.listen(BACKLOG)?;
        Ok(Self {
            address: listener.local_addr()?,
            listener,
            tls,
        })
    }

    /// Serves until `stop` is cancelled, and then gives the requests in hand the `drain_time` to end.
    pub(super) async fn serve(
        self,
        routes: Router,
        refuse: Refuse,
        stop: CancellationToken,
        drain_time: Duration,
    ) {
        // A refusal is a reply like any other: one sent before its request is an error to a client.
        let refusing = |status, message| {
            let reply = async move || ([(header::CONNECTION, "close")], refuse(status, message));
            Door::new(Router::new().fallback(reply), LINGER)
        };
        let overloaded = refusing(
            StatusCode::SERVICE_UNAVAILABLE,
            "the server has too many connections: try again shortly",
        );
        let plain = refusing(
            StatusCode::BAD_REQUEST,
            "this port speaks only TLS: use https:// in place of http://",
        );
        let open = Door::new(routes, HEAD_TIMEOUT);
        let places = Places::fitting(MAX_CONNECTIONS, CONNECTIONS_SHARE);
        let refusals = Places::fitting(MAX_REFUSALS, REFUSALS_SHARE);
        let mut warned = None::<Instant>;
        let mut complain = |problem: &str| {
            if warned.is_none_or(|time| time.elapsed() >= WARNING_PAUSE) {
                warned = Some(Instant::now());
                warn!(port = %self.address, "{problem}: see the limit on open files, `ulimit -n`");
            }
        };
        let (tasks, abort) = (TaskTracker::new(), CancellationToken::new());
        while let Some(accepted) = stop.run_until_cancelled(self.listener.accept()).await {
            let (socket, client) = match accepted {
                Ok(accepted) => accepted,
                Err(error) => {
                    complain(&format!("cannot accept a connection: {error}"));
                    // The cause is most often a want of files, and idle connections have some.
                    while places.evict() {}
                    tokio::time::sleep(ACCEPT_PAUSE).await;
                    continue;
                }
            };
            let (door, place) = match places.take().await {
                Some(place) => (open.clone(), place),
                None => {
                    complain("clients are refused, because every connection is busy");
                    let Some(place) = refusals.take_free() else {
                        continue;
                    };
                    (overloaded.clone(), place)
                }
            };
            let (abort, evicted) = (abort.clone(), place.evicted.clone());
            let tls = self.tls.clone().map(|tls| (tls, plain.clone()));
            let connection = door.admit(socket, Connection::new(client, place, stop.clone()), tls);
            tasks.spawn(async move {
                tokio::select! {
                    biased;
                    () = abort.cancelled() => {}
                    () = evicted.cancelled() => debug!("an idle HTTP connection gave way"),
                    ended = connection => {
                        if let Err(error) = ended {
                            debug!("an HTTP connection ended early: {error}");
                        }
                    }
                }
            });
        }
        drop(self.listener);
        tasks.close();
        if !drain_time.is_zero() {
            let _ = tokio::time::timeout(drain_time, tasks.wait()).await;
        }
        abort.cancel();
        tasks.wait().await;
    }
}

impl Door {
    fn new(routes: Router, patience: Duration) -> Self {
        Self {
            routes: routes.layer(axum::middleware::map_request(linger)),
            patience,
        }
    }

    /// `tls` comes with the door for a client that speaks plain HTTP instead.
    async fn admit(
        self,
        socket: TcpStream,
        connection: Connection,
        tls: Option<(TlsAcceptor, Door)>,
    ) -> io::Result<()> {
        let _ = socket.set_nodelay(true);
        let mut socket = TimeoutWriter::new(socket);
        socket.set_timeout(Some(WRITE_TIMEOUT));
        let socket = Box::pin(socket);
        let Some((tls, plain)) = tls else {
            return connection.serve(socket, self.routes, self.patience).await;
        };
        let deadline = Instant::now() + self.patience.min(HANDSHAKE_TIMEOUT);
        let mut first = [0];
        timeout_at(deadline, socket.get_ref().peek(&mut first)).await??;
        if first != [TLS_HANDSHAKE] {
            return connection.serve(socket, plain.routes, plain.patience).await;
        }
        let secured = timeout_at(deadline, tls.accept(socket)).await??;
        connection
            .serve(Box::new(secured), self.routes, self.patience)
            .await
    }
}

/// Closing a socket with an upload unread resets it, and the client then sees a broken pipe in
/// place of the reason for the refusal. So what is left of a body is read for a moment longer.
async fn linger(request: Request) -> Request {
    if request.headers().contains_key(header::EXPECT) {
        return request;
    }
    request.map(|body| {
        let frames = stream::unfold(Unread(body), |mut unread| async {
            Some((unread.0.frame().await?, unread))
        });
        Body::new(StreamBody::new(frames.fuse()))
    })
}

struct Unread(Body);

impl Drop for Unread {
    fn drop(&mut self) {
        if let Ok(runtime) = tokio::runtime::Handle::try_current()
            && !self.0.is_end_stream()
        {
            let mut body = std::mem::take(&mut self.0);
            let drain = async move { while let Some(Ok(_)) = body.frame().await {} };
            runtime.spawn(async move { tokio::time::timeout(LINGER, drain).await });
        }
    }
}
