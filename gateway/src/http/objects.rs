//! `PUT`, `GET`, `HEAD` and `DELETE /v1/objects/{name}`.

use std::io;

use axum::body::Body;
use axum::extract::{Path, Query, State};
use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::response::{AppendHeaders, IntoResponse, Response};
use axum::{Router, routing};
use planaria_protocol::Options;

use super::preconditions::{Preconditions, etag, last_modified, range_applies};
use super::range::{self, Wanted};
use super::refusal::Refusal;
use super::request::{NoQuery, list, text};
use super::{checksum, download};
use crate::{Gateway, GatewayError};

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
    let bad_request = |message| Refusal(StatusCode::BAD_REQUEST, message);
    let options = Options::from_query(&query)?;
    if let Some(refusal) = unsupported_body(&headers) {
        return Ok(refusal);
    }
    let input = checksum::verified(&headers, body).map_err(bad_request)?;
    let condition = Preconditions::for_write(&headers, &gateway, &name).await?;
    let size = text(&headers, header::CONTENT_LENGTH).and_then(|length| length.parse().ok());
    let stored = gateway.put_object(&name, &options, condition, size, input);
    let version = match stored.await {
        Err(GatewayError::Input(error)) if error.kind() == io::ErrorKind::InvalidData => {
            return Err(bad_request(error.to_string()));
        }
        stored => stored?,
    };
    // Someone else may have deleted it already.
    let gone = || serde_json::json!({ "name": name, "size": version.label.size }).to_string();
    let object = gateway.describe(&name).await?;
    let headers = [
        (header::CONTENT_TYPE, "application/json".into()),
        (header::ETAG, etag(&version.entry)),
    ];
    Ok((StatusCode::CREATED, headers, object.unwrap_or_else(gone)).into_response())
}

/// The answer to a put whose body is not simply the whole object.
fn unsupported_body(headers: &HeaderMap) -> Option<Response> {
    let refuse = |status, message: &str| Refusal(status, message.into());
    let encodings = list(headers, header::CONTENT_ENCODING);
    let transfer_codings = list(headers, header::TRANSFER_ENCODING);
    if headers.contains_key(header::CONTENT_RANGE) {
        let message = "a put cannot be resumed or change part of an object: send the whole object, \
                       without Content-Range";
        Some(refuse(StatusCode::BAD_REQUEST, message).into_response())
    } else if encodings.iter().any(|encoding| encoding != "identity") {
        let message = "Content-Encoding is neither decoded nor kept: send the bytes to store, \
                       without that header";
        let refusal = refuse(StatusCode::UNSUPPORTED_MEDIA_TYPE, message);
        Some(([(header::ACCEPT_ENCODING, "identity")], refusal).into_response())
    } else if !transfer_codings.is_empty() && transfer_codings != ["chunked"] {
        let message = "the only Transfer-Encoding that is supported is chunked, on its own";
        Some(refuse(StatusCode::NOT_IMPLEMENTED, message).into_response())
    } else {
        None
    }
}

async fn delete(
    State(gateway): State<Gateway>,
    Path(name): Path<String>,
    _: NoQuery,
    headers: HeaderMap,
) -> Result<StatusCode, Refusal> {
    let condition = Preconditions::for_write(&headers, &gateway, &name).await?;
    let removed = gateway.controller.remove(name.as_str().into(), condition);
    match removed.await? {
        true => Ok(StatusCode::NO_CONTENT),
        false => Err(GatewayError::NotFound(name).into()),
    }
}

async fn get(
    State(gateway): State<Gateway>,
    Path(name): Path<String>,
    _: NoQuery,
    method: Method,
    request: HeaderMap,
) -> Result<Response, Refusal> {
    let preconditions = Preconditions::parse(&request)?;
    let download = gateway.get(&name).await?;
    let (version, size) = (&download.version.entry, download.size());
    let mut headers = vec![(header::ETAG, etag(version))];
    if preconditions.is_not_modified(version)? {
        // The length of a 304 is that of the object. Left out, it would be filled in as zero.
        headers.push((header::CONTENT_LENGTH, size.to_string()));
        return Ok((StatusCode::NOT_MODIFIED, AppendHeaders(headers)).into_response());
    }
    headers.extend([
        (header::LAST_MODIFIED, last_modified(version)),
        // With a date and without this, a cache may serve an overwritten version unasked.
        (header::CACHE_CONTROL, "no-cache".into()),
        (header::ACCEPT_RANGES, "bytes".into()),
        (header::CONTENT_TYPE, "application/octet-stream".into()),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff".into()),
    ]);
    let wanted = text(&request, header::RANGE)
        .filter(|_| method == Method::GET && range_applies(&request, version));
    let (status, range) = match wanted.map_or(Wanted::Whole, |wanted| range::parse(wanted, size)) {
        Wanted::Whole => (StatusCode::OK, 0..size),
        Wanted::Part(range) => {
            headers.push((header::CONTENT_RANGE, range::sent(&range, size)));
            (StatusCode::PARTIAL_CONTENT, range)
        }
        Wanted::Beyond => {
            let message = format!("the object has {size} bytes: ask for a range within them");
            let refusal = Refusal(StatusCode::RANGE_NOT_SATISFIABLE, message);
            let sent = [(header::CONTENT_RANGE, format!("bytes */{size}"))];
            return Ok((sent, refusal).into_response());
        }
    };
    let length = range.end - range.start;
    headers.push((header::CONTENT_LENGTH, length.to_string()));
    let body = match method {
        Method::HEAD => Body::empty(),
        _ => download::body(gateway, download, range).await?,
    };
    Ok((status, AppendHeaders(headers), body).into_response())
}
