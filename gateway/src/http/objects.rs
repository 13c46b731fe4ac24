//! `PUT`, `GET`, `HEAD` and `DELETE /v1/objects/{name}`.

use std::io;
use std::ops::Range;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{Path, Query, State};
use axum::http::{HeaderMap, HeaderName, Method, StatusCode, header};
use axum::response::{AppendHeaders, IntoResponse, Response};
use axum::{Router, routing};
use futures::{StreamExt, TryStreamExt, stream};
use tokio::sync::mpsc;
use tracing::warn;

use super::range::{self, Wanted};
use super::refusal::Refusal;
use crate::{Condition, Download, Gateway, GatewayError, Options};

/// A client that takes nothing for this long loses its turn at the gateway.
const READER_TIMEOUT: Duration = Duration::from_secs(120);

/// The routes, for whoever serves them to put behind its own access check.
pub fn routes<S>(gateway: Gateway) -> Router<S> {
    let methods = routing::get(get).put(put).delete(delete);
    Router::new()
        .route("/v1/objects/{*name}", methods)
        .with_state(gateway)
}

async fn put(
    State(gateway): State<Gateway>,
    Path(name): Path<String>,
    Query(query): Query<Vec<(String, String)>>,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, Refusal> {
    let options = Options::from_query(&query)?;
    let size = text(&headers, header::CONTENT_LENGTH).and_then(|length| length.parse().ok());
    let input = body.into_data_stream().map_err(io::Error::other);
    let size = gateway
        .put(&name, &options, Condition::default(), size, input)
        .await?;
    let object = gateway.decisions.describe(name.clone()).await?;
    // Someone else may have deleted it already.
    let object =
        object.unwrap_or_else(|| serde_json::json!({ "name": name, "size": size }).to_string());
    let json = [(header::CONTENT_TYPE, "application/json")];
    Ok((StatusCode::CREATED, json, object).into_response())
}

async fn delete(
    State(gateway): State<Gateway>,
    Path(name): Path<String>,
) -> Result<StatusCode, Refusal> {
    match gateway
        .decisions
        .remove(name.clone(), Condition::default())
        .await?
    {
        true => Ok(StatusCode::NO_CONTENT),
        false => Err(GatewayError::NotFound(name).into()),
    }
}

async fn get(
    State(gateway): State<Gateway>,
    Path(name): Path<String>,
    method: Method,
    request: HeaderMap,
) -> Result<Response, Refusal> {
    let download = gateway.get(&name).await?;
    let (size, etag) = (download.size(), format!("\"{}\"", download.manifest().id()));
    let same_version = text(&request, header::IF_RANGE).is_none_or(|version| version == etag);
    let wanted = text(&request, header::RANGE).filter(|_| same_version);
    let mut headers = vec![
        (header::ETAG, etag),
        (header::ACCEPT_RANGES, "bytes".into()),
        (header::CONTENT_TYPE, "application/octet-stream".into()),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff".into()),
    ];
    let (status, range) = match wanted.map_or(Wanted::Whole, |wanted| range::parse(wanted, size)) {
        Wanted::Whole => (StatusCode::OK, 0..size),
        Wanted::Part(range) => {
            headers.push((
                header::CONTENT_RANGE,
                format!("bytes {}-{}/{size}", range.start, range.end - 1),
            ));
            (StatusCode::PARTIAL_CONTENT, range)
        }
        Wanted::Beyond => {
            let refusal = Refusal(
                StatusCode::RANGE_NOT_SATISFIABLE,
                format!("the object has {size} bytes"),
            );
            return Ok((
                [(header::CONTENT_RANGE, format!("bytes */{size}"))],
                refusal,
            )
                .into_response());
        }
    };
    headers.push((
        header::CONTENT_LENGTH,
        (range.end - range.start).to_string(),
    ));
    let body = match method {
        Method::HEAD => Body::empty(),
        _ => body(download, range).await?,
    };
    Ok((status, AppendHeaders(headers), body).into_response())
}

/// The first stripe is read before the head goes out, so that an unreadable object gets a status
/// and a reason. A later failure can only end the body short of its length.
async fn body(download: Download, range: Range<u64>) -> Result<Body, GatewayError> {
    let object = download.manifest().id();
    let mut stripes = download.read(range);
    let first = stripes.try_next().await?;
    // The connection does not poll the body while its client is stalled, so a task keeps the time.
    let (sender, mut receiver) = mpsc::channel(1);
    tokio::spawn(async move {
        while let Some(stripe) = stripes.next().await {
            let stripe = stripe.inspect_err(|error| warn!(%object, "a get broke off: {error}"));
            if sender.send_timeout(stripe, READER_TIMEOUT).await.is_err() {
                break;
            }
        }
    });
    let rest = stream::poll_fn(move |cx| receiver.poll_recv(cx));
    Ok(Body::from_stream(stream::iter(first.map(Ok)).chain(rest)))
}

fn text(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}
