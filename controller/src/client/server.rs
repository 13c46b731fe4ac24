//! Reaching a controller over HTTP or HTTPS, and saying what went wrong.

use std::error::Error;
use std::io;
use std::time::Duration;

use bytes::Bytes;
use futures::stream::BoxStream;
use futures::{FutureExt, StreamExt, future};
use planaria_gateway::http::Problem;
use reqwest::{Method, RequestBuilder, Response, Url};
use serde::de::DeserializeOwned;
use tokio::time::{Instant, sleep, timeout};

use crate::http::ACTIVE;
use crate::pem::TlsError;
use crate::trust::{self, Trust};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// For a request that moves no object.
const QUERY_TIMEOUT: Duration = Duration::from_secs(30);
/// How long a put or a get may move no data. It is longer than the gateway waits for a turn, for
/// stalled nodes and for good fragments together, so that the gateway can say what went wrong.
const STALL_TIMEOUT: Duration = Duration::from_secs(600);
/// The gateway closes a connection that is idle for 30 s, and a request sent just then would fail.
const IDLE_TIMEOUT: Duration = Duration::from_secs(20);
/// With several controllers, how long a request waits for one to be up. A takeover is shorter.
const FAILOVER_TIMEOUT: Duration = Duration::from_secs(30);
/// How long each is given to answer, and the pause before it is asked again. The active one is given
/// that pause as a start on the standbys, which would only pass the request on.
const HEALTH_TIMEOUT: Duration = Duration::from_secs(5);
const HEALTH_PAUSE: Duration = Duration::from_millis(250);

/// Why a request failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its variant means")]
pub enum ClientError {
    #[error("{0:?} is not a controller's URL: it should look like http://127.0.0.1:7400")]
    BadUrl(String),
    #[error(
        "cannot reach a controller at {url}: {cause}. Start one with `planaria cluster`, or point \
         --url at the one that is running"
    )]
    Unreachable { url: String, cause: String },
    #[error("the exchange with {url} broke off: {cause}")]
    Broken { url: String, cause: String },
    /// The request itself is at fault, and trying it again will not help.
    #[error("{0}")]
    BadRequest(String),
    #[error("{message}")]
    Refused { status: u16, message: String },
    #[error("cannot set up TLS with {url}: {cause}")]
    Handshake { url: String, cause: String },
    #[error(transparent)]
    Tls(#[from] TlsError),
}

/// The length of an answer, and its bytes.
pub(super) type SizedBody = (u64, BoxStream<'static, Result<Bytes, ClientError>>);

/// The server at one URL, or whichever is up of several.
#[derive(Clone)]
pub(super) struct Server {
    http: reqwest::Client,
    /// Requests are made out to this one, which is the first of `all`.
    url: String,
    all: Vec<String>,
}

impl Server {
    /// A URL with no scheme is plain HTTP, unless `trust` speaks of certificates.
    pub(super) fn new(url: &str, trust: &Trust) -> Result<Self, ClientError> {
        // A database's URL may have been given by mistake, with its password.
        let shown = url
            .rsplit_once('@')
            .map_or(url.into(), |(_, host)| format!("…@{host}"));
        let bad = || ClientError::BadUrl(shown.clone());
        let parse = |one: &str| match trust {
            _ if one.contains("://") => Url::parse(one),
            Trust::System => Url::parse(&format!("http://{one}")),
            _ => Url::parse(&format!("https://{one}")),
        };
        let all: Result<Vec<_>, _> = url.split(',').map(|one| parse(one.trim())).collect();
        let all = all.map_err(|_| bad())?;
        let parsed = all.first().ok_or_else(bad)?.clone();
        if all.iter().any(|other| other.scheme() != parsed.scheme()) {
            let mixed = "the URLs must all be http://, or all be https://";
            return Err(ClientError::BadRequest(mixed.into()));
        }
        let text = |url: &Url| url.as_str().trim_end_matches('/').to_owned();
        let (url, all) = (text(&parsed), all.iter().map(text).collect());
        // A proxy or a redirect would carry the token to a host that the user did not name.
        let http = reqwest::Client::builder()
            .no_proxy()
            .redirect(reqwest::redirect::Policy::none())
            .connect_timeout(CONNECT_TIMEOUT)
            .pool_idle_timeout(IDLE_TIMEOUT);
        // By default a put would fail after waiting 30 s for its turn.
        #[cfg(target_os = "linux")]
        let http = http.tcp_user_timeout(STALL_TIMEOUT);
        let http = match (parsed.scheme(), trust) {
            // The system's authorities take time to load, and a container may have none.
            ("http", Trust::System) => http.tls_certs_only([]),
            ("http", _) => {
                return Err(ClientError::BadRequest(format!(
                    "{url} has no TLS, so --ca-file would protect nothing: give --url https://…"
                )));
            }
            ("https", Trust::System) => http,
            ("https", Trust::File(path)) => http.tls_backend_preconfigured(trust::only(path)?),
            ("https", Trust::Unchecked) => http.tls_danger_accept_invalid_certs(true),
            _ => return Err(bad()),
        };
        match http.build() {
            Ok(http) => Ok(Self { http, url, all }),
            Err(_) => Err(ClientError::Handshake {
                url,
                cause: "this machine has no certificate authorities; give --ca-file".into(),
            }),
        }
    }

    /// The host of each URL, with brackets round an IPv6 address.
    pub(super) fn hosts(&self) -> impl Iterator<Item = String> {
        let host = |url: &String| Some(Url::parse(url).ok()?.host_str()?.into());
        self.all.iter().filter_map(host)
    }

    pub(super) fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.http.request(method, format!("{}/{path}", self.url))
    }

    /// Sends a short request, and reads the answer as JSON.
    pub(super) async fn ask<T: DeserializeOwned>(
        &self,
        request: RequestBuilder,
    ) -> Result<T, ClientError> {
        let response = self.send(request.timeout(QUERY_TIMEOUT)).await?;
        response.json().await.map_err(|error| self.failed(&error))
    }

    /// Sends a short request, of which only success matters.
    pub(super) async fn tell(&self, request: RequestBuilder) -> Result<(), ClientError> {
        self.send(request.timeout(QUERY_TIMEOUT)).await.map(drop)
    }

    pub(super) async fn download(&self, request: RequestBuilder) -> Result<SizedBody, ClientError> {
        let response = self.patiently(self.send(request)).await?;
        let size = response.content_length().unwrap_or_default();
        let next = |(server, mut response): (Self, Response)| async move {
            let chunk = server
                .patiently(async { response.chunk().await.map_err(|e| server.failed(&e)) })
                .await?;
            Ok(chunk.map(|chunk| (chunk, (server, response))))
        };
        let chunks = futures::stream::try_unfold((self.clone(), response), next);
        Ok((size, chunks.boxed()))
    }

    pub(super) async fn send(&self, request: RequestBuilder) -> Result<Response, ClientError> {
        let mut request = request.build().map_err(|error| self.failed(&error))?;
        if self.all.len() > 1 {
            let path = request.url().as_str().strip_prefix(&self.url);
            let url = format!("{}{}", self.one_that_is_up().await?, path.unwrap_or("/"));
            *request.url_mut() = Url::parse(&url).map_err(|_| ClientError::BadUrl(url))?;
        }
        self.execute(request).await
    }

    /// A request that may have been carried out is never sent again, so the choice comes first.
    async fn one_that_is_up(&self) -> Result<&str, ClientError> {
        let deadline = Instant::now() + FAILOVER_TIMEOUT;
        let ask = self.all.iter().map(|url| {
            let until_up = async move {
                loop {
                    let health = self.health(url).await;
                    if let Ok(ACTIVE) = health.as_deref() {
                        return Ok(&**url);
                    }
                    sleep(HEALTH_PAUSE).await;
                    match health {
                        Ok(_) => return Ok(&**url),
                        Err(error @ ClientError::Handshake { .. }) => return Err(error),
                        Err(error) if Instant::now() >= deadline => return Err(error),
                        Err(_) => {}
                    }
                }
            };
            until_up.boxed()
        });
        future::select_ok(ask).await.map(|(url, _)| url)
    }

    async fn health(&self, url: &str) -> Result<String, ClientError> {
        let request = self.http.get(format!("{url}/healthz"));
        let request = request.timeout(HEALTH_TIMEOUT).build();
        let request = request.map_err(|error| self.failed(&error))?;
        let answer = self.execute(request).await?;
        answer.text().await.map_err(|error| self.failed(&error))
    }

    async fn execute(&self, request: reqwest::Request) -> Result<Response, ClientError> {
        let response = self.http.execute(request).await;
        let response = response.map_err(|error| self.failed(&error))?;
        let status = response.status();
        if status.is_success() {
            return Ok(response);
        }
        let message = match response.json::<Problem>().await {
            Ok(problem) => problem.error.replace(char::is_control, " "),
            Err(_) => format!(
                "{} answered {status}: is that a controller's --http address?",
                self.url
            ),
        };
        Err(refusal(status, message))
    }

    async fn patiently<T>(
        &self,
        work: impl Future<Output = Result<T, ClientError>>,
    ) -> Result<T, ClientError> {
        let stalled = |_| ClientError::Broken {
            url: self.url.clone(),
            cause: format!("nothing came for {STALL_TIMEOUT:?}"),
        };
        timeout(STALL_TIMEOUT, work).await.map_err(stalled)?
    }

    fn failed(&self, error: &reqwest::Error) -> ClientError {
        let (url, root) = (self.all.join(","), root_cause(error));
        let cause = root.to_string();
        match (error.is_connect(), root.downcast_ref().map(trust::explain)) {
            (true, Some(cause)) => ClientError::Handshake { url, cause },
            (true, None) => ClientError::Unreachable { url, cause },
            (false, _) => ClientError::Broken { url, cause },
        }
    }
}

pub(super) fn refusal(status: reqwest::StatusCode, message: String) -> ClientError {
    match status {
        reqwest::StatusCode::BAD_REQUEST => ClientError::BadRequest(message),
        _ => ClientError::Refused {
            status: status.as_u16(),
            message,
        },
    }
}

pub(crate) fn root_cause<'a>(error: &'a (dyn Error + 'static)) -> &'a (dyn Error + 'static) {
    // The `source` of an I/O error skips the error that it wraps.
    let wrapped = error.downcast_ref().and_then(io::Error::get_ref);
    let next = wrapped.map(|inner| inner as _).or_else(|| error.source());
    next.map_or(error, root_cause)
}
