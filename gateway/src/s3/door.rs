//! What happens to a request before `s3s` sees it.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{Query, Request, State};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use parking_lot::Mutex;
use s3s::service::S3Service;
use s3s::{S3Error, S3Result, s3_error};

use super::body::Verifier;
use super::headers::{check_content_headers, is_aws_chunked, text};
use super::{answer, chunks};

/// The longest XML body. A list of 10,000 parts with their checksums is about half of it.
pub(super) const MAX_XML_BYTES: usize = 4 << 20;
/// How long an XML body may give nothing.
const XML_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_PRESIGNED_SECONDS: i64 = 7 * 86_400;
/// The query parameters that sign a URL.
const SIGNING: [&str; 6] = [
    "X-Amz-Algorithm",
    "X-Amz-Credential",
    "X-Amz-Date",
    "X-Amz-Expires",
    "X-Amz-SignedHeaders",
    "X-Amz-Signature",
];

/// A request's query parameters, other than those that sign it or stand for headers.
#[derive(Clone)]
pub(super) struct Parameters(pub(super) Vec<(String, String)>);

/// Why a body was cut off here. `s3s` would report that as an internal error.
type Fault = Arc<Mutex<Option<S3Error>>>;

pub(super) async fn serve(State(service): State<S3Service>, request: Request) -> Response {
    let fault = Fault::default();
    let answer = match admit(request, &fault) {
        Ok(request) => service
            .call(request)
            .await
            .or(Err(s3_error!(InternalError))),
        Err(error) => Err(error),
    };
    let answer = fault.lock().take().map_or(answer, Err);
    match answer.or_else(S3Error::to_http_response) {
        Ok(response) => answer::finish(response.map(Body::new)).await,
        Err(_) => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
    }
}

fn admit(request: Request, fault: &Fault) -> S3Result<s3s::HttpRequest> {
    let (mut head, body) = request.into_parts();
    let Query(query) = Query::<Vec<(String, String)>>::try_from_uri(&head.uri)
        .or(Err(s3_error!(InvalidURI, "the query is malformed")))?;
    let kind = text(&head.headers, header::CONTENT_TYPE).unwrap_or_default();
    if head.method == Method::POST && kind.to_ascii_lowercase().contains("multipart/form-data") {
        let message = "uploads by HTML form are not supported: use a presigned PUT";
        return Err(s3_error!(NotImplemented, "{message}"));
    }
    check_signing(&head.headers, &query)?;
    check_content_headers(&head.headers)?;
    let parameters = move_to_headers(query, &mut head.headers)?;
    let is_delete = parameters.0.iter().any(|(name, _)| name == "delete");
    head.extensions.insert(parameters);

    let framing = [header::CONTENT_LENGTH, header::TRANSFER_ENCODING];
    if !framing.iter().any(|name| head.headers.contains_key(name)) {
        return Ok(Request::from_parts(head, s3s::Body::empty()));
    }
    let mut chunks = body.into_data_stream().map_err(broke_off).boxed();
    if !is_content(&head) {
        chunks = xml(&head.headers, is_delete, chunks)?;
    }
    if is_aws_chunked(&head.headers) {
        chunks = chunks::bounded(chunks);
    }
    let fault = fault.clone();
    let chunks = chunks.map_err(move |error| {
        *fault.lock() = Some(error);
        io::Error::other("the body was refused")
    });
    let body = s3s::Body::http_body_unsync(Body::from_stream(chunks));
    Ok(Request::from_parts(head, body))
}

/// Only SigV4 is taken, and it must cover every header that can change what a request does.
fn check_signing(headers: &HeaderMap, query: &[(String, String)]) -> S3Result {
    let parameter = |wanted: &str| {
        let found = query.iter().find(|(name, _)| name == wanted);
        found.map(|(_, value)| value.as_str())
    };
    let authorization = text(headers, header::AUTHORIZATION);
    if parameter("Signature").is_some() || authorization.is_some_and(|a| a.starts_with("AWS ")) {
        return Err(s3_error!(
            InvalidRequest,
            "signature version 2 is not supported: use AWS4-HMAC-SHA256, which in boto3 is \
             Config(signature_version='s3v4'), and in version 1 of the AWS CLI is \
             `aws configure set default.s3.signature_version s3v4`"
        ));
    }
    let signed = match (authorization, parameter("X-Amz-Signature")) {
        (None, None) => return Err(s3_error!(AccessDenied, "the request is not signed")),
        (Some(_), Some(_)) => return Err(s3_error!(InvalidArgument, "it is signed twice")),
        (Some(fields), None) => match Vec::from_iter(fields.split("SignedHeaders="))[..] {
            [_, rest] => rest.split(',').next(),
            _ => None,
        },
        (None, Some(_)) => {
            match parameter("X-Amz-Expires").and_then(|life| life.parse::<i64>().ok()) {
                Some(..=0) => return Err(s3_error!(AccessDenied, "the URL has expired")),
                Some(..=MAX_PRESIGNED_SECONDS) => {}
                _ => {
                    return Err(s3_error!(
                        AuthorizationQueryParametersError,
                        "X-Amz-Expires must be at most {MAX_PRESIGNED_SECONDS} seconds"
                    ));
                }
            }
            parameter("X-Amz-SignedHeaders")
        }
    };
    let signed = Vec::from_iter(signed.unwrap_or_default().trim().split(';'));
    let needs_signing = |name: &&str| name.starts_with("x-amz-") && *name != "x-amz-content-sha256";
    let names = headers.keys().map(HeaderName::as_str).filter(needs_signing);
    // `s3s` leaves a header that is not text out of the signature.
    let is_covered = |name: &&str| {
        let mut values = headers.get_all(*name).iter();
        signed.contains(name) && values.all(|value| str::from_utf8(value.as_bytes()).is_ok())
    };
    match names.chain(["host"]).find(|name| !is_covered(name)) {
        Some(name) => Err(s3_error!(AccessDenied, "the header {name} is not signed")),
        None => Ok(()),
    }
}

/// Some SDKs put a presigned request's `x-amz-` headers in its query, where they are signed too.
fn move_to_headers(query: Vec<(String, String)>, headers: &mut HeaderMap) -> S3Result<Parameters> {
    let mut rest = Vec::new();
    for (name, value) in query {
        if !name.to_ascii_lowercase().starts_with("x-amz-") {
            rest.push((name, value));
        } else if !SIGNING.contains(&name.as_str()) {
            let bad = || s3_error!(InvalidArgument, "{name:?} cannot stand for a header");
            let header = HeaderName::try_from(&name).map_err(|_| bad())?;
            let value = HeaderValue::try_from(value).map_err(|_| bad())?;
            let earlier = headers
                .try_insert(header, value.clone())
                .map_err(|_| bad())?;
            if earlier.is_some_and(|earlier| earlier != value) {
                return Err(bad());
            }
        }
    }
    Ok(Parameters(rest))
}

/// Whether the body is that of an object or a part. Any other is XML, and is kept in memory.
fn is_content(head: &Parts) -> bool {
    let path = percent_encoding::percent_decode_str(head.uri.path()).decode_utf8_lossy();
    let key = path.trim_start_matches('/').split_once('/');
    head.method == Method::PUT && key.is_some_and(|(_, key)| !key.is_empty())
}

fn xml(
    headers: &HeaderMap,
    is_delete: bool,
    chunks: BoxStream<'static, S3Result<Bytes>>,
) -> S3Result<BoxStream<'static, S3Result<Bytes>>> {
    let length = text(headers, header::CONTENT_LENGTH).and_then(|length| length.parse().ok());
    if length > Some(MAX_XML_BYTES as u64) {
        return Err(s3_error!(
            MaxMessageLengthExceeded,
            "an XML body may have at most {MAX_XML_BYTES} bytes"
        ));
    }
    // Where an upload is completed, the other checksums are the object's and not the body's.
    let verifier = match is_delete {
        true => Verifier::new(headers, None, None)?,
        false => Verifier::of_md5(headers)?,
    };
    let next = |(mut chunks, mut verifier): (BoxStream<'static, S3Result<Bytes>>, Verifier)| async {
        let chunk = tokio::time::timeout(XML_TIMEOUT, chunks.try_next()).await;
        let Some(chunk) = chunk.or(Err(s3_error!(RequestTimeout, "the body stalled")))?? else {
            return verifier.finish().map(|_| None);
        };
        verifier.update(&chunk);
        Ok(Some((chunk, (chunks, verifier))))
    };
    Ok(stream::try_unfold((chunks, verifier), next).boxed())
}

fn broke_off(error: axum::Error) -> S3Error {
    s3_error!(IncompleteBody, "the body broke off: {error}")
}
