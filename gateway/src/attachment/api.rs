//! Both ends of an HTTP request that a gateway passes on to the controller, such as one for the
//! status. It goes on a stream of the session's connection, and the controller checks its token.

use std::io;
use std::time::Duration;

use axum::body::{Body, to_bytes};
use axum::extract::Request;
use axum::http::{HeaderMap, HeaderName, StatusCode};
use axum::response::Response;
use futures::{TryStreamExt, stream};
use planaria_protocol::Opening;
use planaria_protocol::internal::{ApiRequest, ApiResponse};
use planaria_wire::Stream;

use super::Attachment;
use crate::http::Refusal;

/// None of those routes takes a body, but the controller is the one to say so.
const MAX_BODY_BYTES: usize = 64 << 10;
const BODY_TIMEOUT: Duration = Duration::from_secs(30);
/// The longest head, and the longest frame of a response's body.
const MAX_FRAME_BYTES: usize = 256 << 10;
/// A backup of a large catalog takes long to make. A controller that is gone is noticed sooner,
/// since the stream ends with the session.
const PATIENCE: Duration = Duration::from_secs(600);

impl Attachment {
    /// Has the controller answer a request.
    pub async fn pass_on(&self, request: Request) -> Result<Response, Refusal> {
        let (head, body) = request.into_parts();
        let body = tokio::time::timeout(BODY_TIMEOUT, to_bytes(body, MAX_BODY_BYTES)).await;
        let Ok(Ok(body)) = body else {
            let message = "this route takes no body: send the request without one";
            return Err(Refusal(StatusCode::BAD_REQUEST, message.into()));
        };
        let asked = ApiRequest {
            method: head.method.to_string(),
            path_and_query: (head.uri.path_and_query()).map_or("/".into(), |it| it.to_string()),
            headers: to_pairs(&head.headers),
            body: body.into(),
        };
        self.exchange(&asked).await.map_err(|error| {
            let message = format!(
                "the request to the controller broke off ({error}). It may or may not have been \
                 carried out: try again shortly"
            );
            Refusal(StatusCode::SERVICE_UNAVAILABLE, message)
        })
    }

    async fn exchange(&self, asked: &ApiRequest) -> io::Result<Response> {
        let session = self.current().ok_or(io::ErrorKind::NotConnected)?;
        let opened = session.connection.open_stream(&Opening::Api).await;
        drop(session);
        let mut stream = opened.map_err(io::Error::other)?.patience(PATIENCE);
        stream.send(asked).await?;
        let head: ApiResponse = stream.receive(MAX_FRAME_BYTES).await?;
        let frames = stream::try_unfold(stream, |mut stream| async {
            let frame = stream.receive_block(MAX_FRAME_BYTES).await?;
            io::Result::Ok((!frame.is_empty()).then_some((frame, stream)))
        });
        let mut response = Response::new(Body::from_stream(frames));
        *response.status_mut() = head.status.try_into().map_err(io::Error::other)?;
        *response.headers_mut() = from_pairs(head.headers)?;
        Ok(response)
    }
}

/// Serves a stream that has opened with [`Opening::Api`].
pub async fn serve<F: Future<Output = Response>>(
    mut stream: Stream,
    answer: impl FnOnce(Request) -> F,
) -> io::Result<()> {
    let asked: ApiRequest = stream.receive(MAX_FRAME_BYTES).await?;
    let request = Request::builder().method(&*asked.method);
    let request = request.uri(asked.path_and_query).body(asked.body.into());
    let mut request = request.map_err(io::Error::other)?;
    *request.headers_mut() = from_pairs(asked.headers)?;
    let (head, body) = answer(request).await.into_parts();
    let (status, headers) = (head.status.as_u16(), to_pairs(&head.headers));
    let (mut stream, mut chunks) = (stream.patience(PATIENCE), body.into_data_stream());
    stream.send(&ApiResponse { status, headers }).await?;
    while let Some(chunk) = chunks.try_next().await.map_err(io::Error::other)? {
        for frame in chunk.chunks(MAX_FRAME_BYTES) {
            stream.send_block(frame).await?;
        }
    }
    stream.send_block(&[]).await?;
    stream.finish().await
}

fn to_pairs(headers: &HeaderMap) -> Vec<(String, Vec<u8>)> {
    let pairs = headers.iter();
    (pairs.map(|(name, value)| (name.to_string(), value.as_bytes().into()))).collect()
}

fn from_pairs(pairs: Vec<(String, Vec<u8>)>) -> io::Result<HeaderMap> {
    let mut headers = HeaderMap::new();
    for (name, value) in pairs {
        let name = HeaderName::try_from(name).map_err(io::Error::other)?;
        let value = value.try_into().map_err(io::Error::other)?;
        headers.try_append(name, value).map_err(io::Error::other)?;
    }
    Ok(headers)
}
