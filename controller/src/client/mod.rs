//! The other end of the controller's HTTP API.

pub(crate) mod direct;
mod server;

use std::io;

use bytes::Bytes;
use futures::Stream;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use planaria_coding::ObjectId;
use planaria_gateway::http::BucketListing;
use planaria_gateway::{GatewayError, check_name};
use planaria_protocol::{ApiToken, is_bucket_name};
use reqwest::{Body, Method, RequestBuilder, header};
use serde::de::DeserializeOwned;

pub use self::server::ClientError;
pub(crate) use self::server::root_cause;
use self::server::{Server, SizedBody};
use crate::http::{KeyLimits, KeyListing, ListQuery};
use crate::{
    AccessKey, Bucket, Events, ListedKey, NodeStatus, ObjectPage, ObjectStatus, Options, Status,
    Totals, TraceRow, Trust,
};

/// A controller, from outside its process.
#[derive(Clone)]
pub struct Client {
    server: Server,
    token: ApiToken,
}

/// Succeeds if the controller at `url` is making decisions. It needs no token.
pub async fn check_health(url: &str, trust: &Trust) -> Result<(), ClientError> {
    let server = Server::new(url, trust)?;
    server.tell(server.request(Method::GET, "healthz")).await
}

impl Client {
    /// A client of the controller at `url`, such as `http://127.0.0.1:7400`. With several URLs and commas
    /// between them, each request goes to a controller that is up, and waits a while for one.
    pub fn new(url: &str, token: ApiToken) -> Result<Self, ClientError> {
        Self::trusting(url, token, &Trust::System)
    }

    /// As [`new`](Self::new), with a say in who may vouch for an `https://` URL.
    pub fn trusting(url: &str, token: ApiToken, trust: &Trust) -> Result<Self, ClientError> {
        let server = Server::new(url, trust)?;
        Ok(Self { server, token })
    }

    /// The whole cluster, with each object's holders if asked.
    pub async fn status(&self, holders: bool) -> Result<Status, ClientError> {
        self.query(&format!("status?holders={holders}")).await
    }

    /// The whole cluster with only the objects that are nearest loss, at a cost that does not depend
    /// on how many there are. A controller of 0.1 gives all of them.
    pub async fn summary(&self) -> Result<Status, ClientError> {
        let mut status: Status = match self.query("status?summary=true").await {
            Err(ClientError::BadRequest(_)) => self.status(false).await?,
            answer => answer?,
        };
        if status.totals.objects < status.objects.len() {
            status.totals = Totals::of(&status);
        }
        Ok(status)
    }

    /// Has a node's fragments moved to others, or takes that back. `node` is its id or its address.
    pub async fn drain(&self, node: &str, draining: bool) -> Result<NodeStatus, ClientError> {
        let method = match draining {
            true => Method::PUT,
            false => Method::DELETE,
        };
        let node = utf8_percent_encode(node, NON_ALPHANUMERIC);
        let path = format!("nodes/{node}/drain");
        self.server.ask(self.request(method, &path)).await
    }

    /// Every object, by name.
    pub async fn list(&self) -> Result<Vec<ObjectStatus>, ClientError> {
        Ok(self.query::<ObjectPage>("objects").await?.objects)
    }

    /// The first `limit` objects whose names start with `prefix` and sort after `after`.
    pub async fn list_page(
        &self,
        prefix: &str,
        after: &str,
        limit: usize,
    ) -> Result<ObjectPage, ClientError> {
        let query = ListQuery {
            prefix: prefix.into(),
            after: after.into(),
            limit: Some(limit),
        };
        let request = self.request(Method::GET, "objects").query(&query);
        self.server.ask(request).await
    }

    /// Every bucket, by name.
    pub async fn buckets(&self) -> Result<Vec<Bucket>, ClientError> {
        Ok(self.query::<BucketListing>("buckets").await?.buckets)
    }

    /// Makes a bucket, or replaces the options that it gives its new objects.
    pub async fn set_bucket(&self, name: &str, options: &Options) -> Result<Bucket, ClientError> {
        if !is_bucket_name(name) {
            return Err(ClientError::BadRequest(
                GatewayError::BadBucketName.to_string(),
            ));
        }
        let request = self.request(Method::PUT, &format!("buckets/{name}"));
        self.server.ask(request.query(&options.to_query())).await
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
        let response = self.server.send(request.body(Body::wrap_stream(input)));
        Ok(response.await?.json().await.ok())
    }

    /// An object's size and its bytes. The stream ends in an error if it ends early.
    pub async fn get(&self, name: &str) -> Result<SizedBody, ClientError> {
        self.server.download(self.object(Method::GET, name)?).await
    }

    /// The size and the bytes of a copy of the catalog, as [`get`](Self::get) gives an object's.
    pub async fn backup(&self) -> Result<SizedBody, ClientError> {
        self.server
            .download(self.request(Method::GET, "catalog"))
            .await
    }

    /// Lets a version that is set aside take its name. Any version that had it is set aside.
    pub async fn restore_quarantined(&self, id: ObjectId) -> Result<(), ClientError> {
        let request = self.request(Method::POST, &format!("quarantine/{id}/restore"));
        self.server.tell(request).await
    }

    /// Erases a version that is set aside, before its time is up.
    pub async fn erase_quarantined(&self, id: ObjectId) -> Result<(), ClientError> {
        let request = self.request(Method::DELETE, &format!("quarantine/{id}"));
        self.server.tell(request).await
    }

    /// Makes an access key for S3. Only this answer has its secret.
    pub async fn create_access_key(
        &self,
        bucket: Option<&str>,
        read_only: bool,
    ) -> Result<AccessKey, ClientError> {
        let bucket = bucket.map(Into::into);
        let request = self.request(Method::POST, "s3-keys");
        self.server
            .ask(request.query(&KeyLimits { bucket, read_only }))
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
        self.server.tell(request).await
    }

    /// Deletes an object.
    pub async fn remove(&self, name: &str) -> Result<(), ClientError> {
        self.server.tell(self.object(Method::DELETE, name)?).await
    }

    /// Has the controller count any node that goes away in the next `seconds` as departed at once.
    /// Zero ends an earlier waiver.
    pub async fn waive_grace(&self, seconds: f64) -> Result<(), ClientError> {
        let request = self.request(Method::POST, &format!("waive-grace?for={seconds}"));
        self.server.tell(request).await
    }

    async fn query<T: DeserializeOwned>(&self, path: &str) -> Result<T, ClientError> {
        self.server.ask(self.request(Method::GET, path)).await
    }

    fn object(&self, method: Method, name: &str) -> Result<RequestBuilder, ClientError> {
        check_name(name).map_err(|error| ClientError::BadRequest(error.to_string()))?;
        let name = utf8_percent_encode(name, NON_ALPHANUMERIC);
        Ok(self.request(method, &format!("objects/{name}")))
    }

    fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.server
            .request(method, &format!("v1/{path}"))
            .bearer_auth(self.token.reveal())
    }
}
