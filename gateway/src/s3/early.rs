//! Answering before long work has ended, so that its client does not time out.
//!
//! As in S3, the answer is then 200 and white space. The result follows, or an `Error` in its place.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use axum::body::{Body, to_bytes};
use axum::http::{Extensions, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures::future::BoxFuture;
use futures::{StreamExt, stream};
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use super::answer::{DECLARATION, MAX_ANSWER_BYTES, REQUEST_ID};

/// Work that ends within this time gets its own status. pyarrow gives up after three silent seconds.
const DELAY: Duration = Duration::from_secs(1);
/// The AWS SDK for C++ also wants a byte a second on average.
const PAUSE: Duration = Duration::from_millis(250);

/// What has become known about a request while it runs.
#[derive(Default)]
pub(super) struct Progress {
    /// The access key whose signature it has.
    pub(super) signer: OnceLock<String>,
    pub(super) operation: OnceLock<String>,
    checked: Notify,
}

/// Says that a request has passed its checks, and that what is left of it may be long. Only an
/// operation whose whole result is in its body may say so.
pub(super) fn allow(request: &Extensions) {
    if let Some(progress) = request.get::<Arc<Progress>>() {
        progress.checked.notify_one();
    }
}

/// The answer of `work`, or an early one whose body goes on with it.
pub(super) async fn answer(
    mut work: BoxFuture<'static, Response>,
    progress: &Progress,
    id: String,
) -> Response {
    tokio::select! {
        biased;
        response = &mut work => return response,
        () = async { progress.checked.notified().await; sleep(DELAY).await } => {}
    }
    let rest = stream::unfold(Some(work), |work| async {
        let mut work = work?;
        Some(match timeout(PAUSE, &mut work).await {
            Ok(response) => (without_declaration(response).await, None),
            Err(_) => (Ok(Bytes::from_static(b" ")), Some(work)),
        })
    });
    let body = stream::iter([Ok(Bytes::from_static(DECLARATION.as_bytes()))]).chain(rest);
    let kind = [(header::CONTENT_TYPE, "application/xml")];
    (kind, [(REQUEST_ID, id)], Body::from_stream(body)).into_response()
}

/// An answer with no XML is an error that breaks the connection, so that nobody takes it for success.
async fn without_declaration(response: Response) -> Result<Bytes, axum::Error> {
    let xml = to_bytes(response.into_body(), MAX_ANSWER_BYTES).await?;
    match xml.starts_with(DECLARATION.as_bytes()) {
        true => Ok(xml.slice(DECLARATION.len()..)),
        false => Err(axum::Error::new("the answer is not XML")),
    }
}
