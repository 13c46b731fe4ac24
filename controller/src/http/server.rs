//! Accepting HTTP connections, with a bound on how many there are and how long each may dawdle.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::{Body, HttpBody};
use axum::extract::Request;
use axum::http::{StatusCode, header};
use futures::{StreamExt, stream};
use http_body_util::{BodyExt, StreamBody};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use planaria_gateway::http::Refusal;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio_io_timeout::TimeoutWriter;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::{debug, warn};

const MAX_CONNECTIONS: usize = 2048;
/// Connections past the limit that are being told so. Any more are just closed.
const MAX_REFUSALS: usize = 256;
/// For the head of a request, and so also for an idle connection.
const HEAD_TIMEOUT: Duration = Duration::from_secs(30);
/// A connection is closed when its client has taken nothing of an answer for this long.
const WRITE_TIMEOUT: Duration = Duration::from_secs(120);
/// The most that a connection buffers in each direction, and so the longest head of a request.
const BUFFER_BYTES: usize = 128 << 10;
const LINGER: Duration = Duration::from_secs(2);
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

pub(super) async fn serve(listener: TcpListener, routes: Router, stop: CancellationToken) {
    // A refusal is a reply like any other: one sent before its request is an error to a client.
    let overloaded = Router::new().fallback(async || {
        let message = "the controller has too many connections: try again shortly";
        let refusal = Refusal(StatusCode::SERVICE_UNAVAILABLE, message.into());
        ([(header::CONNECTION, "close")], refusal)
    });
    let doors = [
        (routes, MAX_CONNECTIONS, HEAD_TIMEOUT),
        (overloaded, MAX_REFUSALS, LINGER),
    ];
    let doors = doors.map(|(routes, places, patience)| {
        let service = TowerToHyperService::new(routes.layer(axum::middleware::map_request(linger)));
        (service, Arc::new(Semaphore::new(places)), patience)
    });
    let tasks = TaskTracker::new();
    while let Some(accepted) = stop.run_until_cancelled(listener.accept()).await {
        let socket = match accepted {
            Ok((socket, _)) => socket,
            Err(error) => {
                warn!("cannot accept an HTTP connection: {error}");
                tokio::time::sleep(ACCEPT_PAUSE).await;
                continue;
            }
        };
        let door = doors.iter().find_map(|(service, places, patience)| {
            Some((service, places.clone().try_acquire_owned().ok()?, *patience))
        });
        let Some((service, place, patience)) = door else {
            continue;
        };
        let _ = socket.set_nodelay(true);
        let mut socket = TimeoutWriter::new(socket);
        socket.set_timeout(Some(WRITE_TIMEOUT));
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .max_buf_size(BUFFER_BYTES)
            .header_read_timeout(patience)
            .serve_connection(TokioIo::new(Box::pin(socket)), service.clone());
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
