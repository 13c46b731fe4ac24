//! A request as its client sent it, and the plainer form of it that `s3s` is given to parse.
//!
//! `s3s` refuses an `Expires` of 0, a date with a one-digit day, a file name in UTF-8 and a range
//! that S3 would ignore. Operations read all those headers themselves, so `s3s` never sees them.

use std::sync::Arc;

use axum::http::{HeaderMap, HeaderName, HeaderValue, Request, header};
use percent_encoding::{CONTROLS, NON_ALPHANUMERIC, percent_encode};
use s3s::{Body, S3Request, S3Result, TrailingHeaders, s3_error};

use super::headers;

const COPY_SOURCE: &str = "x-amz-copy-source";

/// A request's query parameters, decoded.
pub(super) struct Parameters(pub(super) Vec<(String, String)>);

pub(super) struct Sent {
    pub(super) headers: HeaderMap,
    pub(super) parameters: Parameters,
    trailers: Option<TrailingHeaders>,
}

impl Parameters {
    pub(super) fn get(&self, wanted: &str) -> Option<&str> {
        let found = self.0.iter().find(|(name, _)| name == wanted);
        found.map(|(_, value)| value.as_str())
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.get(name).is_some()
    }
}

/// The plain form of a verified request. It has no signature, and carries what was [`Sent`].
pub(super) fn for_parsing(
    verified: S3Request<Body>,
    parameters: Parameters,
) -> S3Result<Request<Body>> {
    let escape = |text: &str| percent_encode(text.as_bytes(), NON_ALPHANUMERIC).to_string();
    let query = (parameters.0.iter())
        .filter(|(name, _)| !name.starts_with("response-"))
        .map(|(name, value)| format!("{}={}", escape(name), escape(value)));
    let query = Vec::from_iter(query).join("&");
    let uri = format!("{}?{query}", verified.uri.path());
    let mut request = Request::new(verified.input);
    *request.uri_mut() = (uri.parse()).or(Err(s3_error!(InvalidURI, "the query is too long")))?;
    *request.method_mut() = verified.method;
    *request.extensions_mut() = verified.extensions;
    for (name, value) in &verified.headers {
        if name == COPY_SOURCE {
            request.headers_mut().append(name, copy_source(value)?);
        } else if !is_set_aside(name) {
            request.headers_mut().append(name, value.clone());
        }
    }
    request.extensions_mut().insert(Arc::new(Sent {
        headers: verified.headers,
        parameters,
        trailers: verified.trailing_headers,
    }));
    Ok(request)
}

/// Gives a parsed request its own headers and trailers back.
pub(super) fn as_sent<T>(mut request: S3Request<T>) -> S3Request<T> {
    if let Some(sent) = request.extensions.get::<Arc<Sent>>() {
        (request.headers, request.trailing_headers) = (sent.headers.clone(), sent.trailers.clone());
    }
    request
}

fn is_set_aside(name: &HeaderName) -> bool {
    [header::AUTHORIZATION, header::RANGE].contains(name)
        || headers::is_kept(name)
        || name.as_str().starts_with("if-")
        || name.as_str().starts_with("x-amz-copy-source-if-")
}

/// S3 reads a plus in a copy's source as a space, and takes UTF-8 that is not escaped.
fn copy_source(value: &HeaderValue) -> S3Result<HeaderValue> {
    let escaped = percent_encode(value.as_bytes(), CONTROLS).to_string();
    HeaderValue::try_from(escaped.replace('+', "%20")).or(Err(s3_error!(
        InvalidArgument,
        "{COPY_SOURCE} is malformed"
    )))
}
