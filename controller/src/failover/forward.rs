//! Passing a client's request on to the active controller just as it came, so that its signature
//! still holds. The standby checks nothing, and keeps no more of a body than is on its way.

use std::io;
use std::time::Duration;

use axum::body::Body;
use axum::extract::Request;
use axum::http::{HeaderMap, HeaderValue, Uri, Version, header};
use axum::response::Response;
use futures::stream;
use http_body_util::{BodyExt, StreamBody};
use hyper_rustls::HttpsConnector;
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use tokio::sync::watch;

use super::front::Role;
use crate::catalog::postgres::Peer;
use crate::client::root_cause;
use crate::trust;

/// Marks a request that has been passed on, so that it is not passed on again.
pub(super) const FORWARDED: &str = "planaria-forwarded";
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// The active one closes a connection that is idle for 30 s, and a request sent just then would fail.
const IDLE_TIMEOUT: Duration = Duration::from_secs(20);
const MAX_IDLE: usize = 64;
/// The active one bounds its own waits, so only a connection that has died needs finding out.
const KEEPALIVE: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Api {
    Http,
    S3,
}

pub(super) struct Forwarder {
    pub(super) active: Peer,
    client: Client<HttpsConnector<HttpConnector>, Body>,
}

impl Forwarder {
    /// The catalog has the active controller's own certificate, so it needs no authority or name.
    pub(super) fn new(active: Peer) -> Option<Self> {
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        tcp.set_connect_timeout(Some(CONNECT_TIMEOUT));
        tcp.set_keepalive(Some(KEEPALIVE));
        tcp.set_keepalive_interval(Some(KEEPALIVE));
        let tls = trust::pinned(active.certificate.as_deref()).ok()?;
        let client = Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(IDLE_TIMEOUT)
            .pool_max_idle_per_host(MAX_IDLE)
            .build(HttpsConnector::from((tcp, tls)));
        Some(Self { active, client })
    }

    /// The exchange is broken off if `roles` changes, since the other end may then never answer.
    pub(super) async fn forward(
        &self,
        api: Api,
        request: Request,
        mut roles: watch::Receiver<Role>,
    ) -> Result<Response, String> {
        let (mut head, body) = request.into_parts();
        (head.uri, head.version) = (self.address(api, &head.uri)?, Version::HTTP_11);
        let has_body = [header::CONTENT_LENGTH, header::TRANSFER_ENCODING];
        let has_body = has_body.iter().any(|name| head.headers.contains_key(name));
        prepare(&mut head.headers);
        let request = Request::from_parts(head, if has_body { body } else { Body::empty() });
        let unsure = "It may or may not have been carried out: try again shortly";
        let response = tokio::select! {
            response = self.client.request(request) => response.map_err(|error| {
                let cause = root_cause(&error);
                match error.is_connect() {
                    true => format!("the active controller cannot be reached ({cause}): try again shortly"),
                    false => format!("the request to the active controller broke off ({cause}). {unsure}"),
                }
            })?,
            _ = roles.changed() => return Err(format!("the active controller changed during the request. {unsure}")),
        };
        Ok(response.map(|body| {
            let frames = stream::try_unfold((body, roles), |(mut body, mut roles)| async {
                let frame = tokio::select! {
                    biased;
                    frame = body.frame() => frame.transpose().map_err(io::Error::other)?,
                    _ = roles.changed() => return Err(io::Error::other("the active controller changed")),
                };
                Ok(frame.map(|frame| (frame, (body, roles))))
            });
            Body::new(StreamBody::new(frames))
        }))
    }

    fn address(&self, api: Api, asked: &Uri) -> Result<Uri, String> {
        let authority = match api {
            Api::Http => &self.active.http,
            Api::S3 => &self.active.s3,
        };
        let no_port = "the active controller has no such port: give all the same --http and --s3";
        let scheme = self.active.certificate.as_ref().map_or("http", |_| "https");
        let uri = Uri::builder()
            .scheme(scheme)
            .authority(authority.as_deref().ok_or(no_port)?)
            .path_and_query(asked.path_and_query().map_or("/", |path| path.as_str()));
        (uri.build()).map_err(|error| format!("the request cannot be passed on: {error}"))
    }
}

/// Takes out the headers that concern only the client's own connection, unless it has signed them.
fn prepare(headers: &mut HeaderMap) {
    let signature = headers.get(header::AUTHORIZATION);
    let signature = signature.and_then(|it| it.to_str().ok());
    let signed = signature.and_then(|it| it.split_once("SignedHeaders=")?.1.split(',').next());
    let signed = signed.unwrap_or_default().to_owned();
    for (name, value) in [
        (header::CONNECTION, "close"),
        (header::EXPECT, "100-continue"),
    ] {
        let is_it = |found: &HeaderValue| found.as_bytes().eq_ignore_ascii_case(value.as_bytes());
        if headers.get(&name).is_some_and(is_it) && !signed.split(';').any(|it| it == name) {
            headers.remove(name);
        }
    }
    headers.insert(FORWARDED, HeaderValue::from_static("1"));
}
