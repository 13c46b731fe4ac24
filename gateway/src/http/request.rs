//! Reading a request's headers and query.

use std::time::Duration;

use axum::extract::{FromRequest, FromRequestParts, Request};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderName, StatusCode};
use http_body_util::BodyExt;

use super::refusal::Refusal;

/// For a chunked body to end. One that is announced and never sent must not hold a connection.
const EMPTY_BODY_TIMEOUT: Duration = Duration::from_secs(5);

/// An extractor for a route that takes no query parameter. To ignore one, such as a version to
/// delete, would be to do something other than what was asked.
#[non_exhaustive]
pub struct NoQuery;

impl<S: Sync> FromRequestParts<S> for NoQuery {
    type Rejection = Refusal;

    async fn from_request_parts(request: &mut Parts, _: &S) -> Result<Self, Refusal> {
        let Some(query) = request.uri.query().filter(|query| !query.is_empty()) else {
            return Ok(Self);
        };
        let message = format!(
            "this request takes no query parameter, and has {query:?}: leave it out, or write a ? \
             in a name as %3F"
        );
        Err(Refusal(StatusCode::BAD_REQUEST, message))
    }
}

/// An extractor for a route that takes its settings from the query. Any that came as a body would
/// be ignored, and a key that was meant to be limited could then do everything.
#[non_exhaustive]
pub struct NoBody;

impl<S: Sync> FromRequest<S> for NoBody {
    type Rejection = Refusal;

    async fn from_request(request: Request, _: &S) -> Result<Self, Refusal> {
        let mut body = request.into_body();
        if let Ok(None) = tokio::time::timeout(EMPTY_BODY_TIMEOUT, body.frame()).await {
            return Ok(Self);
        }
        let message = "this request takes no body: give its settings as query parameters";
        Err(Refusal(StatusCode::BAD_REQUEST, message.into()))
    }
}

pub(super) fn text(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}

/// The comma-separated words on all lines of a header, in lower case.
pub(super) fn list(headers: &HeaderMap, name: HeaderName) -> Vec<String> {
    let lines = headers.get_all(name).iter();
    lines
        .flat_map(|line| line.as_bytes().split(|&byte| byte == b','))
        .map(|word| String::from_utf8_lossy(word.trim_ascii()).to_lowercase())
        .filter(|word| !word.is_empty())
        .collect()
}
