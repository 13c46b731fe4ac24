//! `planaria gateway`: the controller's ports for clients, in a process that decides nothing.
//!
//! It is in this crate for the sake of the HTTP server, which the two daemons share.

mod routes;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use futures::FutureExt;
use futures::future::BoxFuture;
use planaria_gateway::Gateway;
use planaria_gateway::internal::{AttachError, Attachment, Target, Terms};
use planaria_protocol::internal::GatewayToken;
use planaria_protocol::{Contact, NodeId, SecretError};
use planaria_wire::internal::{DaemonTask, resolve};
use planaria_wire::{Endpoint, Identity, blocking};
use tokio_util::sync::CancellationToken;

use crate::catalog::folder::KEY;
use crate::http::Ports;
use crate::{Config, ControllerError, TlsFiles};

/// How long a gateway that is told to stop goes on with the requests in hand. With the Helm chart's
/// wait before it, this is within the 30 s that Kubernetes gives a pod.
const DRAIN_TIME: Duration = Duration::from_secs(20);

/// A running gateway. Dropping it stops it too, without waiting.
pub struct GatewayDaemon {
    /// Its id, and where nodes can dial it back.
    pub contact: Contact,
    /// Where it serves the HTTP API, if it does.
    pub http: Option<SocketAddr>,
    /// Where it serves S3, if it does.
    pub s3: Option<SocketAddr>,
    task: DaemonTask<Option<AttachError>>,
}

impl GatewayDaemon {
    /// Starts listening, and attaches to whichever of the `controllers` is active, each given as
    /// `HOST:PORT`. Of `config` it takes the folder, the addresses, and what concerns S3, TLS and
    /// encryption.
    pub fn start(
        config: Config,
        token: GatewayToken,
        controllers: Vec<String>,
    ) -> BoxFuture<'static, Result<Self, ControllerError>> {
        Box::pin(async move {
            let (tls, _) = TlsFiles::open(config.tls.clone()).await?.unzip();
            let (data, controller) = (config.data.clone(), token.controller);
            let identity = blocking(move || own_key(data, controller)).await?;
            let ports = Ports::bind(&config, tls)?.drain_for(DRAIN_TIME);
            let (endpoint, inbound) = Endpoint::listen(&identity, config.listen).await?;
            let (keys, transport) = (config.settings.keys, config.listen.transport());
            let target = |name: String| Target {
                name: name.clone(),
                find: Box::new(move || {
                    let name = name.clone();
                    async move { resolve(transport, &name).await }.boxed()
                }),
            };
            let terms = Terms {
                controller: token.controller,
                targets: controllers.into_iter().map(target).collect(),
                secret: token.secret,
                keys: keys.clone(),
            };
            let (attachment, attach) = Attachment::new(endpoint.clone(), inbound, terms);
            let gateway = Gateway::with_sender(attachment.clone(), endpoint.clone(), keys);
            let s3 = (config.s3_region, &config.s3_domains[..]);
            let routes = routes::routes(gateway, attachment, endpoint.clone(), s3);

            let (contact, stop) = (endpoint.contact(), CancellationToken::new());
            let (http, s3) = (ports.http_address(), ports.s3_address());
            let (servers, stopping) = (ports.serve(routes, stop.clone()), stop.clone());
            let run = async move {
                // The session has a task to itself, so that its heartbeats wait for no client.
                let drained = CancellationToken::new();
                let session = drained.clone().run_until_cancelled_owned(attach);
                let attach = tokio::spawn(async move {
                    let _stop_on_exit = stopping.drop_guard();
                    session.await
                });
                servers.await;
                drained.cancel();
                endpoint.close().await;
                let ended = attach.await;
                ended.unwrap_or_else(|error| std::panic::resume_unwind(error.into_panic()))
            };
            Ok(Self {
                contact,
                http,
                s3,
                task: DaemonTask::spawn(stop, run),
            })
        })
    }

    /// Runs until `until` completes, or it turns out that it cannot work with its controller.
    pub async fn run_until(self, until: impl Future<Output = ()>) -> Result<(), AttachError> {
        self.task.run_until(until).await.map_or(Ok(()), Err)
    }
}

/// With no folder, the key lasts as long as the process.
fn own_key(data: Option<PathBuf>, controller: NodeId) -> Result<Identity, SecretError> {
    let Some(path) = data.map(|data| data.join(KEY)) else {
        return Ok(Identity::from_seed(rand::random()));
    };
    let identity = Identity::read_or_create(&path)?;
    if identity.id() == controller {
        let cause = "it is the controller's key: give the gateway its own --data".into();
        return Err(SecretError::File { path, cause });
    }
    Ok(identity)
}
