//! The requests of one connection, with the two things that hyper does not do: saying when the
//! connection is idle, and sending `100 Continue` for an empty body.

use std::convert::Infallible;
use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::Router;
use axum::body::{Body, HttpBody};
use axum::extract::{ConnectInfo, Request};
use axum::http::{HeaderValue, Version, header};
use axum::response::Response;
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::oneshot;
use tokio_util::sync::CancellationToken;

use super::places::Place;

/// The most that a connection buffers in each direction, and so the longest head of a request.
const BUFFER_BYTES: usize = 128 << 10;
const CONTINUE: &[u8] = b"HTTP/1.1 100 Continue\r\n\r\n";

/// One client's connection.
pub(super) struct Connection {
    client: SocketAddr,
    /// Once this is cancelled, the connection takes no further request.
    closing: CancellationToken,
    state: Arc<Mutex<State>>,
}

/// What a connection's requests tell its socket.
struct State {
    place: Place,
    /// The requests whose answers hyper has not yet taken in full.
    requests: usize,
    /// What is left to write of a `100 Continue`, and the request that waits for that.
    owed: Option<(&'static [u8], oneshot::Sender<()>)>,
}

/// A request counts for as long as this is kept.
struct Running(Arc<Mutex<State>>);

/// hyper flushes its socket only when it has written all that it had. So that is where an interim
/// answer cannot fall inside another, and where the last answer is known to have left.
struct Socket<S> {
    inner: S,
    state: Arc<Mutex<State>>,
}

impl Connection {
    pub(super) fn new(client: SocketAddr, place: Place, closing: CancellationToken) -> Self {
        let state = Arc::new(Mutex::new(State {
            place,
            requests: 0,
            owed: None,
        }));
        Self {
            client,
            closing,
            state,
        }
    }

    /// Answers requests until the client leaves, or takes longer than `patience` to send a head.
    pub(super) async fn serve(
        self,
        inner: impl AsyncRead + AsyncWrite + Unpin,
        routes: Router,
        patience: Duration,
    ) -> io::Result<()> {
        let (routes, state) = (TowerToHyperService::new(routes), self.state.clone());
        let closing = self.closing.clone();
        let service = service_fn(move |request| self.answer(&routes, request));
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .max_buf_size(BUFFER_BYTES)
            .header_read_timeout(patience)
            .serve_connection(TokioIo::new(Socket { inner, state }), service);
        let mut connection = pin!(connection);
        if let Some(ended) = closing.run_until_cancelled(connection.as_mut()).await {
            return ended.map_err(io::Error::other);
        }
        connection.as_mut().graceful_shutdown();
        connection.await.map_err(io::Error::other)
    }

    fn begin_request(&self) -> Running {
        let mut state = self.state.lock();
        state.requests += 1;
        state.place.set_busy();
        Running(self.state.clone())
    }

    fn answer(
        &self,
        routes: &TowerToHyperService<Router>,
        mut request: Request<Incoming>,
    ) -> impl Future<Output = Result<Response, Infallible>> + use<> {
        let running = self.begin_request();
        request.extensions_mut().insert(ConnectInfo(self.client));
        let expectation = request.headers().get(header::EXPECT);
        let waits = request.version() >= Version::HTTP_11
            && expectation.is_some_and(|it| it.as_bytes().eq_ignore_ascii_case(b"100-continue"));
        // If boto3 gets no such line, it takes this answer's status for that of its next request too.
        let continued = (waits && request.body().is_end_stream()).then(|| {
            let (written, continued) = oneshot::channel();
            self.state.lock().owed = Some((CONTINUE, written));
            continued
        });
        let may_hold_body = waits && continued.is_none();
        let answer = routes.call(request);
        async move {
            if let Some(continued) = continued {
                let _ = continued.await;
            }
            let mut response = answer.await?;
            // Nobody knows whether the body of a refused request is still to come.
            if may_hold_body && !response.status().is_success() {
                let close = HeaderValue::from_static("close");
                response.headers_mut().insert(header::CONNECTION, close);
            }
            let keep_running = move |error| {
                let _ = &running;
                error
            };
            Ok(response.map(|body| Body::new(body.map_err(keep_running))))
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.0.lock().requests -= 1;
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Socket<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_read(cx, buffer)
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Socket<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.inner).poll_write(cx, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.inner).poll_write_vectored(cx, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.inner.is_write_vectored()
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let Self { inner, state } = self.get_mut();
        let mut state = state.lock();
        while let Some((left @ [_, ..], _)) = &mut state.owed {
            match ready!(Pin::new(&mut *inner).poll_write(cx, left))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                written => *left = &left[written..],
            }
        }
        ready!(Pin::new(inner).poll_flush(cx))?;
        if let Some((_, written)) = state.owed.take() {
            let _ = written.send(());
        }
        if state.requests == 0 {
            state.place.set_idle();
        }
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_shutdown(cx)
    }
}
