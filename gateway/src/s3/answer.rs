//! What `s3s` leaves undone in an answer.

use std::fmt::Write;

use axum::body::{Body, to_bytes};
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use s3s::{HttpResponse, S3Error, S3Result};

pub(super) const REQUEST_ID: &str = "x-amz-request-id";
/// How every XML answer starts.
pub(super) const DECLARATION: &str = r#"<?xml version="1.0" encoding="UTF-8"?>"#;
/// More than a page of the longest keys takes, with every character escaped.
pub(super) const MAX_ANSWER_BYTES: usize = 16 << 20;

/// Marks an answer whose body is an object's content. Any other body is XML.
#[derive(Clone)]
pub(super) struct HasContent;

/// The code and the message of an error, as they stand in its XML.
pub(super) struct Failure {
    pub(super) code: String,
    pub(super) message: String,
}

/// Gives an answer its request id and its status, and mends its XML.
pub(super) async fn finish(
    answer: S3Result<HttpResponse>,
    id: &str,
    region: &str,
) -> (Response, Option<Failure>) {
    let broken = || (StatusCode::INTERNAL_SERVER_ERROR.into_response(), None);
    let Ok(response) = answer.or_else(S3Error::to_http_response) else {
        return broken();
    };
    let (mut head, mut body) = response.map(Body::new).into_parts();
    let mut failure = None;
    if head.status == StatusCode::OK && head.headers.contains_key(header::CONTENT_RANGE) {
        head.status = StatusCode::PARTIAL_CONTENT;
    }
    if head.status == StatusCode::NOT_MODIFIED {
        body = Body::empty();
    } else if head.extensions.get::<HasContent>().is_none() {
        let Ok(xml) = to_bytes(body, MAX_ANSWER_BYTES).await else {
            return broken();
        };
        let mut xml = escape_controls(&String::from_utf8_lossy(&xml));
        if head.status >= StatusCode::BAD_REQUEST {
            xml = failure.insert(Failure::read(&xml)).write(id, region);
            let kind = HeaderValue::from_static("application/xml");
            head.headers.insert(header::CONTENT_TYPE, kind);
        } else if xml.ends_with("</GetObjectAttributesResponse>") {
            // This is the one answer in which S3 gives an ETag without its quotes.
            xml = (xml.replace("<ETag>\"", "<ETag>")).replace("\"</ETag>", "</ETag>");
        }
        body = xml.into();
    }
    ((head, [(REQUEST_ID, id)], body).into_response(), failure)
}

impl Failure {
    /// Clients print an error's message, and `s3s` gives many errors only a code.
    fn read(xml: &str) -> Self {
        let element = |start| xml.split_once(start)?.1.split('<').next();
        let code = element("<Code>").unwrap_or("InternalError");
        let message = element("<Message>").unwrap_or(match code {
            "SignatureDoesNotMatch" => "the secret key is wrong, or the request changed on its way",
            "InvalidBucketName" => {
                "a bucket's name has 3 to 63 small letters, digits, dots or hyphens"
            }
            "KeyTooLongError" => "a key may have at most 1,024 bytes",
            code => code,
        });
        Self {
            code: code.into(),
            message: message.into(),
        }
    }

    fn write(&self, id: &str, region: &str) -> String {
        let Self { code, message } = self;
        let region = match code.as_str() {
            "AuthorizationHeaderMalformed" => format!("<Region>{region}</Region>"),
            _ => String::new(),
        };
        format!(
            "{DECLARATION}<Error><Code>{code}</Code><Message>{message}</Message>{region}\
             <RequestId>{id}</RequestId></Error>"
        )
    }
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
