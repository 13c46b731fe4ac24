//! Accepting HTTP connections, with a bound on how many there are and how long each may dawdle.

use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use axum::Router;
use axum::body::{Body, BodyDataStream};
use axum::extract::Request;
use axum::http::header;
use futures::StreamExt;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::{debug, warn};

const MAX_CONNECTIONS: usize = 2048;
/// For the head of a request, and so also for an idle connection.
const HEAD_TIMEOUT: Duration = Duration::from_secs(30);
const LINGER: Duration = Duration::from_secs(2);
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);
const OVERLOADED: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\nconnection: close\r\n\r\n\
    {\"error\":\"the controller has too many connections: try again shortly\"}";

pub(super) async fn serve(listener: TcpListener, routes: Router, stop: CancellationToken) {
    let service = TowerToHyperService::new(routes.layer(axum::middleware::map_request(linger)));
    let (places, tasks) = (
        Arc::new(Semaphore::new(MAX_CONNECTIONS)),
        TaskTracker::new(),
    );
    while let Some(accepted) = stop.run_until_cancelled(listener.accept()).await {
        let mut socket = match accepted {
            Ok((socket, _)) => socket,
            Err(error) => {
                warn!("cannot accept an HTTP connection: {error}");
                tokio::time::sleep(ACCEPT_PAUSE).await;
                continue;
            }
        };
        let Ok(place) = places.clone().try_acquire_owned() else {
            let _ = tokio::time::timeout(ACCEPT_PAUSE, socket.write_all(OVERLOADED)).await;
            continue;
        };
        let _ = socket.set_nodelay(true);
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(HEAD_TIMEOUT)
            .serve_connection(TokioIo::new(socket), service.clone());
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
        let mut unread = Unread(Some(body.into_data_stream()));
        Body::from_stream(futures::stream::poll_fn(move |cx| unread.poll(cx)))
    })
}

struct Unread(Option<BodyDataStream>);

impl Unread {
    fn poll(
        &mut self,
        cx: &mut std::task::Context<'_>,
    ) -> Poll<Option<Result<bytes::Bytes, axum::Error>>> {
        self.0
            .as_mut()
            .map_or(Poll::Ready(None), |body| body.poll_next_unpin(cx))
    }
}

impl Drop for Unread {
    fn drop(&mut self) {
        if let Some((mut body, runtime)) = self
            .0
            .take()
            .zip(tokio::runtime::Handle::try_current().ok())
        {
            let drain = async move { while let Some(Ok(_)) = body.next().await {} };
            runtime.spawn(async move { tokio::time::timeout(LINGER, drain).await });
        }
    }
}
