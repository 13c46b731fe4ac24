//! Counting each request when it ends, and logging it if it was refused.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use axum::extract::{ConnectInfo, Request};
use axum::http::{Method, StatusCode, Uri, header};
use tracing::warn;

use super::answer::Failure;
use super::early::Progress;
use super::headers::text;
use super::metrics::Metrics;
use super::refusals::RefusalLog;

/// The status that proxies record for a request whose client left before its answer.
const CLIENT_LEFT: u16 = 499;
/// The most characters of a client's own text that one field of the log shows.
const SHOWN_CHARACTERS: usize = 400;

/// A request that is running. Dropping it counts it.
pub(super) struct Record {
    pub(super) id: String,
    client: Option<SocketAddr>,
    method: Method,
    host: String,
    uri: Uri,
    start: Instant,
    progress: Arc<Progress>,
    metrics: Metrics,
    status: u16,
    code: Option<String>,
}

impl Record {
    pub(super) fn new(request: &Request, progress: Arc<Progress>, metrics: Metrics) -> Self {
        Self {
            id: format!("{:016X}", rand::random::<u64>()),
            client: (request.extensions().get()).map(|&ConnectInfo(client)| client),
            method: request.method().clone(),
            host: shown(text(request.headers(), header::HOST).unwrap_or_default()),
            uri: request.uri().clone(),
            start: Instant::now(),
            progress,
            metrics,
            status: CLIENT_LEFT,
            code: None,
        }
    }

    pub(super) fn end(mut self, status: StatusCode, failure: Option<Failure>, log: &RefusalLog) {
        self.status = status.as_u16();
        let Some(Failure { code, message }) = failure else {
            return;
        };
        // Clients ask for keys and settings that are not there in the course of their usual work.
        let is_usual = status == StatusCode::NOT_FOUND
            && !matches!(code.as_str(), "NoSuchBucket" | "NoSuchUpload");
        if !is_usual && let Some(skipped) = log.admit(&code, Instant::now()) {
            // A query may have a signature, and an unverified access key may be a misplaced secret.
            warn!(
                status = self.status,
                %code,
                operation = %self.operation(),
                method = shown(self.method.as_str()),
                host = self.host,
                path = shown(self.uri.path()),
                access_key = self.progress.signer.get(),
                client = self.client.map(tracing::field::display),
                request_id = %self.id,
                reason = shown(&unescaped(&message)),
                skipped = (skipped > 0).then_some(skipped),
                "an S3 request was refused"
            );
        }
        self.code = Some(code);
    }

    /// A request is routed only once its signature has been verified.
    fn operation(&self) -> &str {
        self.progress.operation.get().map_or("Unknown", |name| name)
    }
}

impl Drop for Record {
    fn drop(&mut self) {
        let (code, time) = (self.code.as_deref(), self.start.elapsed());
        (self.metrics).count(self.operation(), self.status, code, time);
    }
}

fn shown(text: &str) -> String {
    text.chars().take(SHOWN_CHARACTERS).collect()
}

/// The text of a message that has been written for XML.
fn unescaped(xml: &str) -> String {
    let entities = [
        ("&apos;", "'"),
        ("&quot;", "\""),
        ("&lt;", "<"),
        ("&gt;", ">"),
        ("&amp;", "&"),
    ];
    (entities.iter()).fold(xml.into(), |text, (entity, it)| text.replace(entity, it))
}
