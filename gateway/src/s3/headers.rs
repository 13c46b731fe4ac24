//! Reading a request's headers, and those that are kept with an object.

use axum::http::header::{self, AsHeaderName};
use axum::http::{HeaderMap, HeaderName, HeaderValue};
use s3s::{S3Result, s3_error};

const METADATA_PREFIX: &str = "x-amz-meta-";
/// The most for the names and values of user metadata together, as in S3.
const MAX_METADATA_BYTES: usize = 2 << 10;
/// The most for all the headers that are kept.
const MAX_KEPT_BYTES: usize = 8 << 10;
const CONTENT_HEADERS: [HeaderName; 6] = [
    header::CONTENT_TYPE,
    header::CONTENT_ENCODING,
    header::CONTENT_LANGUAGE,
    header::CONTENT_DISPOSITION,
    header::CACHE_CONTROL,
    header::EXPIRES,
];

pub(super) fn text(headers: &HeaderMap, name: impl AsHeaderName) -> Option<&str> {
    str::from_utf8(headers.get(name)?.as_bytes()).ok()
}

pub(super) fn is_aws_chunked(headers: &HeaderMap) -> bool {
    text(headers, "x-amz-content-sha256").is_some_and(|kind| kind.starts_with("STREAMING-"))
}

/// Whether a header is one of those that are kept with an object.
pub(super) fn is_kept(name: &HeaderName) -> bool {
    CONTENT_HEADERS.contains(name) || name.as_str().starts_with(METADATA_PREFIX)
}

/// The content headers and the user metadata of a request. They are never decoded, so what was fit
/// to be a header's value stays so.
pub(super) fn to_keep(headers: &HeaderMap) -> S3Result<Vec<(String, Vec<u8>)>> {
    let (mut kept, mut metadata_bytes) = (Vec::new(), 0);
    for (name, value) in headers {
        let mut value = value.as_bytes().to_vec();
        if let Some(own_name) = name.as_str().strip_prefix(METADATA_PREFIX) {
            metadata_bytes += own_name.len() + value.len();
        } else {
            if name == header::CONTENT_ENCODING {
                value = without_framing(&value);
            }
            if !CONTENT_HEADERS.contains(name) || value.is_empty() {
                continue;
            }
        }
        kept.push((name.to_string(), value));
    }
    let all_bytes: usize = kept.iter().map(|(name, v)| name.len() + v.len()).sum();
    if metadata_bytes > MAX_METADATA_BYTES || all_bytes > MAX_KEPT_BYTES {
        return Err(s3_error!(
            MetadataTooLarge,
            "user metadata may have {MAX_METADATA_BYTES} bytes, and {MAX_KEPT_BYTES} with the \
             content headers"
        ));
    }
    Ok(kept)
}

/// The headers for an answer, from those that were kept and the `response-` query parameters.
pub(super) fn to_send(
    kept: &[(String, Vec<u8>)],
    query: &[(String, String)],
) -> S3Result<HeaderMap> {
    let mut headers = HeaderMap::new();
    for (name, value) in kept {
        // A label comes from nodes when the catalog is rebuilt, so it may say anything.
        if let (Ok(name), Ok(value)) = (HeaderName::try_from(name), HeaderValue::from_bytes(value))
            && is_kept(&name)
            && headers.len() < MAX_METADATA_BYTES
        {
            headers.append(name, value);
        }
    }
    for (parameter, value) in query {
        let is_named =
            |name: &HeaderName| parameter.strip_prefix("response-") == Some(name.as_str());
        if let Some(name) = CONTENT_HEADERS.into_iter().find(is_named) {
            let bad = |_| s3_error!(InvalidArgument, "{parameter} cannot be a header's value");
            headers.insert(name, HeaderValue::try_from(value.as_bytes()).map_err(bad)?);
        }
    }
    let unknown = HeaderValue::from_static("application/octet-stream");
    headers.entry(header::CONTENT_TYPE).or_insert(unknown);
    Ok(headers)
}

/// `aws-chunked` says how the body was sent, and not how the object is encoded.
fn without_framing(encodings: &[u8]) -> Vec<u8> {
    let mut encodings = Vec::from_iter(encodings.split(|&byte| byte == b','));
    encodings.retain(|encoding| encoding.trim_ascii() != b"aws-chunked");
    encodings.join(&b',').trim_ascii().to_vec()
}
