//! A client that is its own gateway: it asks the controller for decisions, and moves the data itself.

use std::io;
use std::net::SocketAddr;

use bytes::Bytes;
use futures::future::{BoxFuture, join_all};
use futures::stream::BoxStream;
use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use planaria_gateway::http::Refusal;
use planaria_gateway::internal::{Attachment, Detached, Target, Terms};
use planaria_gateway::{Gateway, GatewayError};
use planaria_protocol::{Address, Keyring, NodeId, PutError, Transport};
use planaria_wire::internal::{DaemonTask, listen_address_for, resolve};
use planaria_wire::{Endpoint, Identity};
use reqwest::StatusCode;
use tokio_util::sync::CancellationToken;

use super::server::{SizedBody, refusal};
use super::{Client, ClientError};
use crate::http::DirectRoute;
use crate::{ObjectStatus, Options};

/// Stores and reads objects as [`Client`] does, with no data through the controller.
pub struct DirectClient {
    gateway: Gateway,
    attachment: Attachment,
    _session: DaemonTask<()>,
}

/// The controller's id and transport, and each `HOST:PORT` that it may be at.
type Whereabouts = (NodeId, Transport, Vec<String>);

impl DirectClient {
    /// Attaches to the controller that `client` talks to. `keys` must be that controller's.
    pub fn attach(
        client: Client,
        keys: Option<Keyring>,
    ) -> BoxFuture<'static, Result<Self, ClientError>> {
        Box::pin(async move {
            let (controller, transport, names) = client.whereabouts().await?;
            let identity = Identity::from_seed(rand::random());
            let address = listen_address_for(transport, &names).await;
            let bound = Endpoint::listen(&identity, address).await;
            let (endpoint, inbound) = bound.map_err(|error| unavailable(error.to_string()))?;
            let secret = client.token.secret().clone();
            let target = Target {
                name: names.join(" or "),
                find: Box::new(move || client.clone().addresses().boxed()),
            };
            let terms = Terms {
                controller,
                targets: vec![target],
                secret,
                keys: keys.clone(),
            };
            let (attachment, attach) = Attachment::new(endpoint.clone(), inbound, terms);
            let gateway = Gateway::with_sender(attachment.clone(), endpoint.clone(), keys);
            let stop = CancellationToken::new();
            let _session = DaemonTask::spawn(stop.clone(), async move {
                stop.run_until_cancelled(attach).await;
                endpoint.close().await;
            });
            attachment.first_attempt().await.map_err(|error| {
                unavailable(format!("{error}. Without --direct, only the URL is needed"))
            })?;
            Ok(Self {
                gateway,
                attachment,
                _session,
            })
        })
    }

    /// As [`Client::put`].
    pub fn put<'a>(
        &'a self,
        name: &'a str,
        options: &'a Options,
        size: Option<u64>,
        input: BoxStream<'a, io::Result<Bytes>>,
    ) -> BoxFuture<'a, Result<Option<ObjectStatus>, ClientError>> {
        Box::pin(async move {
            self.attachment.attached().await.map_err(detached)?;
            (self.gateway.put(name, options, size, input).await).map_err(failed)?;
            let described = self.gateway.describe(name).await.map_err(failed)?;
            Ok(described.and_then(|text| serde_json::from_str(&text).ok()))
        })
    }

    /// As [`Client::get`]. An object whose first stripe cannot be read is refused at once.
    pub fn get<'a>(&'a self, name: &'a str) -> BoxFuture<'a, Result<SizedBody, ClientError>> {
        Box::pin(async move {
            planaria_gateway::check_name(name).map_err(failed)?;
            self.attachment.attached().await.map_err(detached)?;
            let download = self.gateway.get(name).await.map_err(failed)?;
            let size = download.size();
            let mut chunks = download.read(0..size).map_err(failed).fuse();
            let first = chunks.try_next().await?;
            Ok((size, stream::iter(first.map(Ok)).chain(chunks).boxed()))
        })
    }
}

impl Client {
    async fn whereabouts(&self) -> Result<Whereabouts, ClientError> {
        let route: DirectRoute = self.query("direct").await.map_err(|error| match error {
            ClientError::Refused { status: 404, .. } => unavailable(
                "the controller is too old for --direct: upgrade it, or leave that out".into(),
            ),
            error => error,
        })?;
        let id = route.id.parse().ok().and_then(NodeId::from_peer);
        let Some((id, transport)) = id.zip(route.transport.parse().ok()) else {
            let message = "the controller's id or transport is unknown: upgrade this planaria";
            return Err(unavailable(message.into()));
        };
        let mut names = Vec::new();
        for address in route.addresses {
            match address.parse::<SocketAddr>() {
                Ok(socket) if socket.ip().is_unspecified() => {
                    let hosts = self.server.hosts();
                    names.extend(hosts.map(|host| format!("{host}:{}", socket.port())));
                }
                _ => names.push(address),
            }
        }
        names.sort();
        names.dedup();
        Ok((id, transport, names))
    }

    /// This asks anew, since another controller may have taken over.
    async fn addresses(self) -> io::Result<Vec<Address>> {
        let (_, transport, names) = self.whereabouts().await.map_err(io::Error::other)?;
        let found = join_all(names.iter().map(|name| resolve(transport, name))).await;
        Ok(found.into_iter().flatten().flatten().collect())
    }
}

/// The error that the same request over HTTP would have.
fn failed(error: GatewayError) -> ClientError {
    let lacks_nodes = matches!(
        error,
        GatewayError::TooFewFragments { .. }
            | GatewayError::Put(PutError::NodesLeft { .. } | PutError::Incomplete { .. })
    );
    let Refusal(status, mut message) = error.into();
    if lacks_nodes {
        message += ". If this machine cannot reach nodes that are live, leave out --direct";
    }
    refusal(status, message)
}

fn detached(error: Detached) -> ClientError {
    unavailable(error.to_string())
}

fn unavailable(message: String) -> ClientError {
    refusal(StatusCode::SERVICE_UNAVAILABLE, message)
}
