//! Accepting HTTP and HTTPS connections, with a bound on how many there are and how long each may
//! dawdle.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::{Body, HttpBody};
use axum::extract::Request;
use axum::http::{StatusCode, header};
use axum::response::Response;
use futures::{StreamExt, stream};
use http_body_util::{BodyExt, StreamBody};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout_at};
use tokio_io_timeout::TimeoutWriter;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::{debug, warn};

const MAX_CONNECTIONS: usize = 2048;
/// Connections past the limit that are being told so. Any more are just closed.
const MAX_REFUSALS: usize = 256;
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// For the head of a request, and so also for an idle connection.
const HEAD_TIMEOUT: Duration = Duration::from_secs(30);
/// A connection is closed when its client has taken nothing of an answer for this long.
const WRITE_TIMEOUT: Duration = Duration::from_secs(120);
/// The most that a connection buffers in each direction, and so the longest head of a request.
const BUFFER_BYTES: usize = 128 << 10;
const LINGER: Duration = Duration::from_secs(2);
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);
/// The first byte that a TLS client sends, and that no HTTP request starts with.
const TLS_HANDSHAKE: u8 = 0x16;

/// A bound port.
pub(crate) struct Port {
    pub(crate) address: SocketAddr,
    listener: TcpListener,
    tls: Option<TlsAcceptor>,
}

/// Makes an error in the form that the port's clients read.
pub(super) type Refuse = fn(StatusCode, &str) -> Response;

/// What answers a connection, and how long the client has to send a request.
#[derive(Clone)]
struct Door {
    routes: Router,
    patience: Duration,
}

impl Port {
    pub(crate) async fn bind(address: SocketAddr, tls: Option<TlsAcceptor>) -> io::Result<Self> {
        let listener = TcpListener::bind(address).await?;
        Ok(Self {
            address: listener.local_addr()?,
            listener,
            tls,
        })
    }

    pub(super) async fn serve(self, routes: Router, refuse: Refuse, stop: CancellationToken) {
        // A refusal is a reply like any other: one sent before its request is an error to a client.
        let refusing = |status, message| {
            let reply = async move || ([(header::CONNECTION, "close")], refuse(status, message));
            Door::new(Router::new().fallback(reply), LINGER)
        };
        let overloaded = refusing(
            StatusCode::SERVICE_UNAVAILABLE,
            "the controller has too many connections: try again shortly",
        );
        let plain = refusing(
            StatusCode::BAD_REQUEST,
            "this port speaks only TLS: use https:// in place of http://",
        );
        let doors = [
            (Door::new(routes, HEAD_TIMEOUT), MAX_CONNECTIONS),
            (overloaded, MAX_REFUSALS),
        ];
        let doors = doors.map(|(door, places)| (door, Arc::new(Semaphore::new(places))));
        let tasks = TaskTracker::new();
        while let Some(accepted) = stop.run_until_cancelled(self.listener.accept()).await {
            let socket = match accepted {
                Ok((socket, _)) => socket,
                Err(error) => {
                    warn!("cannot accept an HTTP connection: {error}");
                    tokio::time::sleep(ACCEPT_PAUSE).await;
                    continue;
                }
            };
            let door = doors.iter().find_map(|(door, places)| {
                Some((door.clone(), places.clone().try_acquire_owned().ok()?))
            });
            let Some((door, place)) = door else {
                continue;
            };
            let connection = door.admit(socket, self.tls.clone().map(|tls| (tls, plain.clone())));
            let stop = stop.clone();
            tasks.spawn(async move {
                if let Some(Err(error)) = stop.run_until_cancelled(connection).await {
                    debug!("an HTTP connection ended early: {error}");
                }
                drop(place);
            });
        }
        tasks.close();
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
    async fn admit(self, socket: TcpStream, tls: Option<(TlsAcceptor, Door)>) -> io::Result<()> {
        let _ = socket.set_nodelay(true);
        let mut socket = TimeoutWriter::new(socket);
        socket.set_timeout(Some(WRITE_TIMEOUT));
        let socket = Box::pin(socket);
        let Some((tls, plain)) = tls else {
            return self.converse(socket).await;
        };
        let deadline = Instant::now() + self.patience.min(HANDSHAKE_TIMEOUT);
        let mut first = [0];
        timeout_at(deadline, socket.get_ref().peek(&mut first)).await??;
        if first != [TLS_HANDSHAKE] {
            return plain.converse(socket).await;
        }
        let secured = timeout_at(deadline, tls.accept(socket)).await??;
        self.converse(Box::new(secured)).await
    }

    async fn converse(self, socket: impl AsyncRead + AsyncWrite + Unpin) -> io::Result<()> {
        http1::Builder::new()
            .timer(TokioTimer::new())
            .max_buf_size(BUFFER_BYTES)
            .header_read_timeout(self.patience)
            .serve_connection(TokioIo::new(socket), TowerToHyperService::new(self.routes))
            .await
            .map_err(io::Error::other)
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
