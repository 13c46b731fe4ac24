//! The steps of a request, from its arrival to its answer.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::extract::{Query, Request, State};
use axum::http::request::Parts;
use axum::http::{HeaderMap, Method, Version, header};
use axum::response::Response;
use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{FutureExt, StreamExt, TryStreamExt};
use parking_lot::Mutex;
use s3s::config::{S3Config, StaticConfigProvider};
use s3s::service::{S3Service, S3ServiceBuilder};
use s3s::{HttpResponse, S3Error, S3Result, s3_error};

use super::access::Access;
use super::body::Verifier;
use super::early::{self, Progress};
use super::headers::{is_aws_chunked, text};
use super::hosts::Domains;
use super::metrics::Metrics;
use super::record::Record;
use super::refusals::RefusalLog;
use super::sent::{self, Parameters};
use super::signature::{self, Signatures};
use super::store::Store;
use super::{answer, chunks, write};
use crate::{AccessKeys, Gateway};

/// The longest XML body. A list of 10,000 parts with their checksums is about half of it.
const MAX_XML_BYTES: usize = 4 << 20;
/// How long an XML body may give nothing.
const XML_TIMEOUT: Duration = Duration::from_secs(30);

struct Door {
    store: Store,
    domains: Domains,
    signatures: Signatures,
    /// This service takes requests whose signature has been verified and removed.
    operations: S3Service,
    metrics: Metrics,
    refusals: RefusalLog,
}

/// Why a body was cut off here. `s3s` would report that as an internal error.
type Fault = Arc<Mutex<Option<S3Error>>>;

/// The whole API. A request to `BUCKET.DOMAIN`, for any of these domains, has only a key in its path.
pub fn routes(
    gateway: Gateway,
    keys: AccessKeys,
    region: String,
    domains: &[String],
    metrics: Metrics,
) -> Router {
    let (store, domains) = (Store { gateway, region }, Domains::new(domains));
    let access = Access::new(keys, store.clone());
    let mut config = S3Config::default();
    config.xml_max_body_size = MAX_XML_BYTES;
    let mut operations = S3ServiceBuilder::new(store.clone());
    operations.set_config(Arc::new(StaticConfigProvider::new(Arc::new(config))));
    operations.set_host(domains.clone());
    // `s3s` checks access only if it also has a source of keys.
    operations.set_auth(access.clone());
    operations.set_access(access.clone());
    Router::new().fallback(serve).with_state(Arc::new(Door {
        signatures: Signatures::new(access, domains.clone()),
        operations: operations.build(),
        refusals: RefusalLog::default(),
        store,
        domains,
        metrics,
    }))
}

async fn serve(State(door): State<Arc<Door>>, request: Request) -> Response {
    let progress = Arc::new(Progress::default());
    let record = Record::new(&request, progress.clone(), door.metrics.clone());
    // Without chunks, an early answer that broke off would look whole.
    let has_chunks = request.version() >= Version::HTTP_11;
    let (id, shared) = (record.id.clone(), progress.clone());
    let work = async move {
        let fault = Fault::default();
        let answer = door.call(request, &fault, shared).await;
        let answer = fault.lock().take().map_or(answer, Err);
        let (response, error) = answer::finish(answer, &record.id, &door.store.region).await;
        record.end(response.status(), error, &door.refusals);
        response
    };
    match has_chunks {
        true => early::answer(work.boxed(), &progress, id).await,
        false => work.await,
    }
}

impl Door {
    async fn call(
        &self,
        request: Request,
        fault: &Fault,
        progress: Arc<Progress>,
    ) -> S3Result<HttpResponse> {
        let (mut head, body) = request.into_parts();
        let parameters = admit(&mut head)?;
        let is_content = self.is_content(&head, &parameters);
        let body = bounded(&head.headers, &parameters, is_content, body, fault)?;
        let mut request = match self.signatures.verify(head, body).await? {
            Ok(request) => request,
            Err(refusal) => return Ok(refusal),
        };
        let signer = request.credentials.take();
        let signer = signer.ok_or_else(signature::unsigned)?.access_key;
        progress.signer.get_or_init(|| signer);
        (self.domains.check(&request.headers, &self.store.gateway)).await?;
        if !is_content && request.input.bytes().is_none() {
            let chunks = std::mem::take(&mut request.input).map_err(write::refused);
            request.input = reporting(chunks.boxed(), fault);
        }
        request.extensions.insert(progress);
        let request = sent::for_parsing(request, parameters)?;
        (self.operations.call(request).await).or(Err(s3_error!(InternalError)))
    }

    /// Whether the body is that of an object or a part. Any other is XML, and is kept in memory.
    fn is_content(&self, head: &Parts, parameters: &Parameters) -> bool {
        let path = percent_encoding::percent_decode_str(head.uri.path()).decode_utf8_lossy();
        let path = path.strip_prefix('/').unwrap_or_default();
        let key = match self.domains.bucket(&head.headers) {
            Some(_) => path,
            None => path.split_once('/').unwrap_or_default().1,
        };
        let is_setting = parameters.has("acl") || parameters.has("tagging");
        head.method == Method::PUT && !key.is_empty() && !is_setting
    }
}

/// Refuses what `s3s` must never see, and reads the query.
fn admit(head: &mut Parts) -> S3Result<Parameters> {
    let Query(query) = Query::<Vec<(String, String)>>::try_from_uri(&head.uri)
        .or(Err(s3_error!(InvalidURI, "the query is malformed")))?;
    let kind = text(&head.headers, header::CONTENT_TYPE).unwrap_or_default();
    if head.method == Method::POST && kind.to_ascii_lowercase().contains("multipart/form-data") {
        let message = "uploads by HTML form are not supported: use a presigned PUT";
        return Err(s3_error!(NotImplemented, "{message}"));
    }
    signature::admit(&mut head.headers, Parameters(query))
}

/// The body, with the limits that keep it from taking much memory or time.
fn bounded(
    headers: &HeaderMap,
    parameters: &Parameters,
    is_content: bool,
    body: Body,
    fault: &Fault,
) -> S3Result<s3s::Body> {
    let framing = [header::CONTENT_LENGTH, header::TRANSFER_ENCODING];
    if !framing.iter().any(|name| headers.contains_key(name)) {
        return Ok(s3s::Body::empty());
    }
    let mut chunks = body.into_data_stream().map_err(broke_off).boxed();
    if !is_content {
        chunks = xml(headers, parameters.has("delete"), chunks)?;
    }
    if is_aws_chunked(headers) {
        chunks = chunks::bounded(chunks);
    }
    Ok(reporting(chunks, fault))
}

/// A body that leaves its first error in `fault`.
fn reporting(chunks: BoxStream<'static, S3Result<Bytes>>, fault: &Fault) -> s3s::Body {
    let fault = fault.clone();
    let chunks = chunks.map_err(move |error| {
        fault.lock().get_or_insert(error);
        io::Error::other("the body was refused")
    });
    s3s::Body::http_body_unsync(Body::from_stream(chunks))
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
