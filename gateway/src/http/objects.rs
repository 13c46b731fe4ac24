//! `PUT`, `GET`, `HEAD` and `DELETE /v1/objects/{name}`.

use std::io;

use axum::body::Body;
use axum::extract::{Path, Query, State};
use axum::http::{HeaderMap, HeaderName, Method, StatusCode, header};
use axum::response::{AppendHeaders, IntoResponse, Response};
use axum::{Router, routing};
use futures::TryStreamExt;

use super::range::{self, Wanted};
use super::refusal::Refusal;
use crate::{Condition, Gateway, GatewayError, Options};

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
        .await?
        .size();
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
        _ => super::download::body(gateway, download, range).await?,
    };
    Ok((status, AppendHeaders(headers), body).into_response())
}

fn text(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}
