//! The other end of the HTTP gateway.

use std::error::Error;
use std::io;
use std::time::Duration;

use bytes::Bytes;
use futures::stream::BoxStream;
use futures::{Stream, StreamExt, TryStreamExt};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use planaria_coding::ObjectId;
use planaria_gateway::check_name;
use planaria_gateway::http::Problem;
use planaria_wire::ApiToken;
use reqwest::{Body, Method, RequestBuilder, Response, Url, header};
use serde::de::DeserializeOwned;

use crate::http::{KeyLimits, KeyListing, Listing};
use crate::{AccessKey, Events, ListedKey, ObjectStatus, Options, Status, TraceRow};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// For a request that moves no object.
const QUERY_TIMEOUT: Duration = Duration::from_secs(30);
/// How long a put or a get may move no data. It is longer than the gateway waits for a turn, for
/// stalled nodes and for good fragments together, so that the gateway can say what went wrong.
const STALL_TIMEOUT: Duration = Duration::from_secs(600);
/// The gateway closes a connection that is idle for 30 s, and a request sent just then would fail.
const IDLE_TIMEOUT: Duration = Duration::from_secs(20);

/// A controller, from outside its process.
#[derive(Clone)]
pub struct Client {
    http: reqwest::Client,
    url: String,
    token: ApiToken,
}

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
}

impl Client {
    /// A client of the gateway at `url`, such as `http://127.0.0.1:7400`.
    pub fn new(url: &str, token: ApiToken) -> Result<Self, ClientError> {
        let bad = || ClientError::BadUrl(url.into());
        let full = if url.contains("://") {
            url.into()
        } else {
            format!("http://{url}")
        };
        let parsed = Url::parse(&full)
            .ok()
            .filter(|url| url.scheme() == "http")
            .ok_or_else(bad)?;
        // A proxy or a redirect would carry the token to a host that the user did not name.
        let http = reqwest::Client::builder()
            .no_proxy()
            .redirect(reqwest::redirect::Policy::none())
            .connect_timeout(CONNECT_TIMEOUT)
            .pool_idle_timeout(IDLE_TIMEOUT);
        // Plain HTTP needs no authority, and a machine may have none.
        let http = http.tls_certs_only([]);
        // By default a put would fail after waiting 30 s for its turn.
        #[cfg(target_os = "linux")]
        let http = http.tcp_user_timeout(STALL_TIMEOUT);
        Ok(Self {
            http: http.build().map_err(|_| bad())?,
            url: parsed.as_str().trim_end_matches('/').into(),
            token,
        })
    }

    /// The whole cluster, with each object's holders if asked.
    pub async fn status(&self, holders: bool) -> Result<Status, ClientError> {
        self.query(&format!("status?holders={holders}")).await
    }

    /// Every object, by name.
    pub async fn list(&self) -> Result<Vec<ObjectStatus>, ClientError> {
        Ok(self.query::<Listing>("objects").await?.objects)
    }

    /// The history from entry number `from` on.
    pub async fn events(&self, from: u64) -> Result<Events, ClientError> {
        self.query(&format!("events?from={from}")).await
    }

    /// The arrivals and departures that the controller remembers, oldest first.
    pub async fn trace(&self) -> Result<Vec<TraceRow>, ClientError> {
        self.query("trace").await
    }

    /// Stores an object, and returns how it stands, unless someone has deleted it already.
    pub async fn put(
        &self,
        name: &str,
        options: &Options,
        size: Option<u64>,
        input: impl Stream<Item = io::Result<Bytes>> + Send + 'static,
    ) -> Result<Option<ObjectStatus>, ClientError> {
        let mut request = self.object(Method::PUT, name)?.query(&options.to_query());
        if let Some(size) = size {
            request = request.header(header::CONTENT_LENGTH, size);
        }
        Ok(self
            .send(request.body(Body::wrap_stream(input)))
            .await?
            .json()
            .await
            .ok())
    }

    /// An object's size and its bytes. The stream ends in an error if it ends early.
    pub async fn get(
        &self,
        name: &str,
    ) -> Result<(u64, BoxStream<'static, Result<Bytes, ClientError>>), ClientError> {
        self.download(self.object(Method::GET, name)?).await
    }

    /// The size and the bytes of a copy of the catalog, as [`get`](Self::get) gives an object's.
    pub async fn backup(
        &self,
    ) -> Result<(u64, BoxStream<'static, Result<Bytes, ClientError>>), ClientError> {
        self.download(self.request(Method::GET, "catalog")).await
    }

    /// Lets a version that is set aside take its name. Any version that had it is set aside.
    pub async fn restore_quarantined(&self, id: ObjectId) -> Result<(), ClientError> {
        let request = self.request(Method::POST, &format!("quarantine/{id}/restore"));
        self.send(request.timeout(QUERY_TIMEOUT)).await.map(drop)
    }

    /// Erases a version that is set aside, before its time is up.
    pub async fn erase_quarantined(&self, id: ObjectId) -> Result<(), ClientError> {
        let request = self.request(Method::DELETE, &format!("quarantine/{id}"));
        self.send(request.timeout(QUERY_TIMEOUT)).await.map(drop)
    }

    /// Makes an access key for S3. Only this answer has its secret.
    pub async fn create_access_key(
        &self,
        bucket: Option<&str>,
        read_only: bool,
    ) -> Result<AccessKey, ClientError> {
        let bucket = bucket.map(Into::into);
        let request = self.request(Method::POST, "s3-keys");
        self.ask(request.query(&KeyLimits { bucket, read_only }))
            .await
    }

    /// Every access key, oldest first.
    pub async fn access_keys(&self) -> Result<Vec<ListedKey>, ClientError> {
        Ok(self.query::<KeyListing>("s3-keys").await?.keys)
    }

    /// Revokes an access key.
    pub async fn remove_access_key(&self, access_key: &str) -> Result<(), ClientError> {
        if access_key.is_empty() || !access_key.bytes().all(|c| c.is_ascii_alphanumeric()) {
            let message = "an access key is letters and digits: see `planaria s3-key ls`";
            return Err(ClientError::BadRequest(message.into()));
        }
        let request = self.request(Method::DELETE, &format!("s3-keys/{access_key}"));
        self.send(request.timeout(QUERY_TIMEOUT)).await.map(drop)
    }

    async fn download(
        &self,
        request: RequestBuilder,
    ) -> Result<(u64, BoxStream<'static, Result<Bytes, ClientError>>), ClientError> {
        let response = self.patiently(self.send(request)).await?;
        let size = response.content_length().unwrap_or_default();
        let next = |(client, mut response): (Self, Response)| async move {
            let chunk = client
                .patiently(async { response.chunk().await.map_err(|e| client.failed(&e)) })
                .await?;
            Ok(chunk.map(|chunk| (chunk, (client, response))))
        };
        Ok((
            size,
            futures::stream::try_unfold((self.clone(), response), next)
                .into_stream()
                .boxed(),
        ))
    }

    /// Deletes an object.
    pub async fn remove(&self, name: &str) -> Result<(), ClientError> {
        self.send(self.object(Method::DELETE, name)?.timeout(QUERY_TIMEOUT))
            .await
            .map(drop)
    }

    /// Has the controller count any node that goes away in the next `seconds` as departed at once.
    /// Zero ends an earlier waiver.
    pub async fn waive_grace(&self, seconds: f64) -> Result<(), ClientError> {
        let request = self.request(Method::POST, &format!("waive-grace?for={seconds}"));
        self.send(request.timeout(QUERY_TIMEOUT)).await.map(drop)
    }

    async fn query<T: DeserializeOwned>(&self, path: &str) -> Result<T, ClientError> {
        self.ask(self.request(Method::GET, path)).await
    }

    async fn ask<T: DeserializeOwned>(&self, request: RequestBuilder) -> Result<T, ClientError> {
        let response = self.send(request.timeout(QUERY_TIMEOUT)).await?;
        response.json().await.map_err(|error| self.failed(&error))
    }

    fn object(&self, method: Method, name: &str) -> Result<RequestBuilder, ClientError> {
        check_name(name).map_err(|error| ClientError::BadRequest(error.to_string()))?;
        Ok(self.request(
            method,
            &format!("objects/{}", utf8_percent_encode(name, NON_ALPHANUMERIC)),
        ))
    }

    fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.http
            .request(method, format!("{}/v1/{path}", self.url))
            .bearer_auth(self.token.reveal())
    }

    async fn send(&self, request: RequestBuilder) -> Result<Response, ClientError> {
        let response = request.send().await.map_err(|error| self.failed(&error))?;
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
        Err(match status {
            reqwest::StatusCode::BAD_REQUEST => ClientError::BadRequest(message),
            _ => ClientError::Refused {
                status: status.as_u16(),
                message,
            },
        })
    }

    async fn patiently<T>(
        &self,
        work: impl Future<Output = Result<T, ClientError>>,
    ) -> Result<T, ClientError> {
        tokio::time::timeout(STALL_TIMEOUT, work)
            .await
            .unwrap_or_else(|_| {
                let cause = format!("nothing came for {STALL_TIMEOUT:?}");
                Err(ClientError::Broken {
                    url: self.url.clone(),
                    cause,
                })
            })
    }

    fn failed(&self, error: &reqwest::Error) -> ClientError {
        let causes = std::iter::successors(Some(error as &dyn Error), |&error| error.source());
        let (url, cause) = (self.url.clone(), causes.last().unwrap_or(error).to_string());
        match error.is_connect() {
            true => ClientError::Unreachable { url, cause },
            false => ClientError::Broken { url, cause },
        }
    }
}
