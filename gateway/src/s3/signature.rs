//! Finding out who signed a request.
//!
//! A signature covers headers just as they were sent, and `s3s` would then parse some of them more
//! strictly than S3 does. So one service of `s3s` only verifies, and hands the request back.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::SystemTime;

use async_trait::async_trait;
use axum::http::request::Parts;
use axum::http::{Extensions, HeaderMap, HeaderName, HeaderValue, Method, Request, Uri, header};
use parking_lot::Mutex;
use s3s::region::Region;
use s3s::route::S3Route;
use s3s::service::{S3Service, S3ServiceBuilder};
use s3s::validation::NameValidation;
use s3s::{Body, HttpResponse, S3, S3Error, S3Request, S3Response, S3Result, s3_error};

use super::access::Access;
use super::headers::text;
use super::hosts::Domains;
use super::sent::Parameters;

const MAX_PRESIGNED_SECONDS: i64 = 7 * 86_400;
/// How far a client's clock may be off.
const MAX_SKEW_SECONDS: i64 = 15 * 60;
/// The query parameters that sign a URL, in either version.
const SIGNING: [&str; 9] = [
    "X-Amz-Algorithm",
    "X-Amz-Credential",
    "X-Amz-Date",
    "X-Amz-Expires",
    "X-Amz-SignedHeaders",
    "X-Amz-Signature",
    "AWSAccessKeyId",
    "Expires",
    "Signature",
];

pub(super) struct Signatures(S3Service);

/// Takes every request with a good signature, whatever its path, and returns it in the answer.
struct HandBack;

type Verified = Arc<Mutex<Option<S3Request<Body>>>>;

impl Signatures {
    pub(super) fn new(keys: Access, domains: Domains) -> Self {
        let mut service = S3ServiceBuilder::new(HandBack);
        service.set_auth(keys);
        service.set_host(domains);
        service.set_validation(HandBack);
        service.set_route(HandBack);
        Self(service.build())
    }

    /// The request with its signer, and with a body that is verified as it is read. Otherwise it
    /// is the answer with which `s3s` refuses the request.
    pub(super) async fn verify(
        &self,
        head: Parts,
        body: Body,
    ) -> S3Result<Result<S3Request<Body>, HttpResponse>> {
        let answer = self.0.call(Request::from_parts(head, body)).await;
        let answer = answer.or(Err(s3_error!(InternalError)))?;
        let verified = answer.extensions().get::<Verified>();
        let request = verified.and_then(|request| request.lock().take());
        Ok(request.ok_or(answer))
    }
}

impl S3 for HandBack {}

impl NameValidation for HandBack {
    fn validate_bucket_name(&self, _: &str) -> bool {
        true
    }
}

#[async_trait]
impl S3Route for HandBack {
    fn is_match(&self, _: &Method, _: &Uri, _: &HeaderMap, _: &mut Extensions) -> bool {
        true
    }

    async fn call(&self, request: S3Request<Body>) -> S3Result<S3Response<Body>> {
        let mut answer = S3Response::new(Body::empty());
        (answer.extensions).insert::<Verified>(Arc::new(Mutex::new(Some(request))));
        Ok(answer)
    }
}

pub(super) fn unsigned() -> S3Error {
    s3_error!(AccessDenied, "the request is not signed")
}

/// Checks that a request is signed in a way that is taken, and that covers every header that can
/// change what it does. It returns the parameters that neither sign it nor stand for headers.
pub(super) fn admit(headers: &mut HeaderMap, query: Parameters) -> S3Result<Parameters> {
    let authorization = text(headers, header::AUTHORIZATION);
    let in_url = (query.has("X-Amz-Signature"), query.has("Signature"));
    let signed = match (authorization, in_url) {
        (None, (false, false)) => return Err(unsigned()),
        (Some(fields), (false, false)) => Some(check_authorization(fields)?),
        (None, (true, false)) => Some(check_url(&query)?),
        (None, (false, true)) => check_version_2_url(&query).map(|()| None)?,
        _ => return Err(s3_error!(InvalidArgument, "it is signed twice")),
    };
    let signed = signed.map(|names| Vec::from_iter(names.trim().split(';')));
    let needs_signing = |name: &&str| name.starts_with("x-amz-") && *name != "x-amz-content-sha256";
    let names = headers.keys().map(HeaderName::as_str).filter(needs_signing);
    // Version 2 covers every `x-amz-` header. `s3s` leaves one that is not text out of any signature.
    let is_covered = |name: &&str| {
        let mut values = headers.get_all(*name).iter();
        signed.as_ref().is_none_or(|signed| signed.contains(name))
            && values.all(|value| str::from_utf8(value.as_bytes()).is_ok())
    };
    if let Some(name) = names.chain(["host"]).find(|name| !is_covered(name)) {
        return Err(s3_error!(AccessDenied, "the header {name} is not signed"));
    }
    move_to_headers(query.0, headers)
}

/// Returns the names of the signed headers.
fn check_authorization(fields: &str) -> S3Result<&str> {
    // `s3s` checks no clock for these, so one that was overheard would be good for ever.
    if fields.starts_with("AWS ") {
        return Err(s3_error!(
            InvalidRequest,
            "signature version 2 is supported only in presigned URLs: use AWS4-HMAC-SHA256, which \
             in boto3 is Config(signature_version='s3v4')"
        ));
    }
    let field = |name| match Vec::from_iter(fields.split(name))[..] {
        [_, rest] => rest.split(',').next().unwrap_or_default(),
        _ => "",
    };
    // `s3s` takes no such region. This is S3's answer to it, on which s3cmd signs again.
    let region = field("Credential=").split('/').nth(2).unwrap_or_default();
    if !region.is_empty() && region.parse::<Region>().is_err() {
        return Err(s3_error!(
            AuthorizationHeaderMalformed,
            "a region has only small letters, digits and hyphens: sign for one such as us-east-1"
        ));
    }
    Ok(field("SignedHeaders="))
}

/// Returns the names of the signed headers.
fn check_url(query: &Parameters) -> S3Result<&str> {
    match query.get("X-Amz-Expires").and_then(|n| n.parse().ok()) {
        Some(..=0) => Err(s3_error!(AccessDenied, "the URL has expired")),
        Some(..=MAX_PRESIGNED_SECONDS) => Ok(query.get("X-Amz-SignedHeaders").unwrap_or_default()),
        _ => Err(lasts_too_long()),
    }
}

fn check_version_2_url(query: &Parameters) -> S3Result {
    // `s3s` leaves a repeated parameter out of the signature, and still routes by it.
    let mut seen = HashSet::new();
    if let Some((name, _)) = query.0.iter().find(|(name, _)| !seen.insert(name)) {
        return Err(s3_error!(InvalidArgument, "{name:?} is given twice"));
    }
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    let latest = now.as_secs() as i64 + MAX_PRESIGNED_SECONDS + MAX_SKEW_SECONDS;
    match query.get("Expires").and_then(|end| end.parse::<i64>().ok()) {
        Some(end) if end <= latest => Ok(()),
        _ => Err(lasts_too_long()),
    }
}

fn lasts_too_long() -> S3Error {
    s3_error!(
        AuthorizationQueryParametersError,
        "a presigned URL must expire within {MAX_PRESIGNED_SECONDS} seconds"
    )
}

/// Some SDKs put a presigned request's `x-amz-` headers in its query, where they are signed too.
fn move_to_headers(query: Vec<(String, String)>, headers: &mut HeaderMap) -> S3Result<Parameters> {
    let mut rest = Vec::new();
    for (name, value) in query {
        if SIGNING.contains(&name.as_str()) {
            continue;
        } else if !name.to_ascii_lowercase().starts_with("x-amz-") {
            rest.push((name, value));
        } else {
            let bad = || s3_error!(InvalidArgument, "{name:?} cannot stand for a header");
            let header = HeaderName::try_from(&name).map_err(|_| bad())?;
            let value = HeaderValue::try_from(value.as_bytes()).map_err(|_| bad())?;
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
