//! What `s3s` leaves undone in an answer.

use std::fmt::Write;

use axum::body::{Body, to_bytes};
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};

/// More than a page of the longest keys takes, with every character escaped.
const MAX_ANSWER_BYTES: usize = 16 << 20;

/// Marks an answer whose body is an object's content. Any other body is XML.
#[derive(Clone)]
pub(super) struct HasContent;

/// Gives an answer its request id and its status, and mends its XML.
pub(super) async fn finish(response: Response) -> Response {
    let (mut head, mut body) = response.into_parts();
    let id = format!("{:016X}", rand::random::<u64>());
    if head.status == StatusCode::OK && head.headers.contains_key(header::CONTENT_RANGE) {
        head.status = StatusCode::PARTIAL_CONTENT;
    }
    if head.status == StatusCode::NOT_MODIFIED {
        body = Body::empty();
    } else if head.extensions.get::<HasContent>().is_none() {
        let Ok(xml) = to_bytes(body, MAX_ANSWER_BYTES).await else {
            return StatusCode::INTERNAL_SERVER_ERROR.into_response();
        };
        let mut xml = escape_controls(&String::from_utf8_lossy(&xml));
        if head.status >= StatusCode::BAD_REQUEST {
            let message = missing_message(&xml);
            let end = format!("{message}<RequestId>{id}</RequestId></Error>");
            xml = xml.replace("</Error>", &end);
            let kind = HeaderValue::from_static("application/xml");
            head.headers.insert(header::CONTENT_TYPE, kind);
        } else if xml.ends_with("</GetObjectAttributesResponse>") {
            // This is the one answer in which S3 gives an ETag without its quotes.
            xml = (xml.replace("<ETag>\"", "<ETag>")).replace("\"</ETag>", "</ETag>");
        }
        body = xml.into();
    }
    (head, [("x-amz-request-id", id)], body).into_response()
}

/// Clients print an error's message, and `s3s` gives many errors only a code.
fn missing_message(error: &str) -> String {
    if error.contains("<Message>") {
        return String::new();
    }
    let code = (error.split_once("<Code>")).and_then(|(_, rest)| rest.split_once("</Code>"));
    let message = match code.map_or("InternalError", |(code, _)| code) {
        "SignatureDoesNotMatch" => "the secret key is wrong, or the request changed on its way",
        "InvalidBucketName" => "a bucket's name has 3 to 63 small letters, digits, dots or hyphens",
        "KeyTooLongError" => "a key may have at most 1,024 bytes",
        code => code,
    };
    format!("<Message>{message}</Message>")
}

/// A parser would turn a bare carriage return in a key into a line feed. S3 writes the other
/// control characters as references too.
fn escape_controls(xml: &str) -> String {
    let mut escaped = String::with_capacity(xml.len());
    let mut rest = xml;
    while let Some(at) = (rest.bytes()).position(|byte| byte < b' ' && !b"\t\n".contains(&byte)) {
        let _ = write!(escaped, "{}&#{};", &rest[..at], rest.as_bytes()[at]);
        rest = &rest[at + 1..];
    }
    escaped + rest
}
