//! Serving the gateways in other processes, and direct clients, which are gateways too.
//!
//! This file admits them. `session` carries a gateway's requests and holds its leases, and `calls`
//! checks and answers each request. `issuer` signs grants, and `forward` stands in for a node that
//! knows none.

mod calls;
mod forward;
mod issuer;
mod session;

use std::collections::HashMap;
use std::io;
use std::sync::Arc;

use axum::Router;
use hyper::service::Service;
use hyper_util::service::TowerToHyperService;
use parking_lot::Mutex;
use planaria_gateway::internal::serve_api;
use planaria_protocol::internal::{ATTACHMENT_VERSION, Admission, Welcome, fingerprints};
use planaria_protocol::{ApiToken, Contact, Heartbeat, Keyring, NodeId, Opening, Secret};
use planaria_wire::Stream;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::CancellationToken;
use tracing::{debug, info, warn};

use self::issuer::Issuer;
use crate::Handle;
use crate::shell::credentials::Credentials;

/// The most gateways, and apart from them the most direct clients.
const MAX_SESSIONS: usize = 1024;
/// The most transfers that are forwarded at once, and apart from them the most HTTP requests.
const MAX_STREAMS: usize = 4096;

/// The gateways of one term. Clones share them.
#[derive(Clone)]
pub(crate) struct Gateways(Arc<Shared>);

struct Shared {
    issuer: Issuer,
    gateway_secret: Secret,
    api_token: ApiToken,
    keys: Option<Keyring>,
    heartbeat: Heartbeat,
    /// Each peer with its number of sessions. A new one may begin before the last is found dead.
    attached: Mutex<HashMap<NodeId, usize>>,
    api: Mutex<Option<Router>>,
    gateway_seats: Semaphore,
    direct_seats: Semaphore,
    forwards: Semaphore,
    api_requests: Semaphore,
    stop: CancellationToken,
}

/// Counts a peer as attached, for as long as this is kept.
struct Attached<'a>(&'a Shared, NodeId);

impl Gateways {
    pub(crate) fn new(
        credentials: &Credentials,
        keys: Option<Keyring>,
        heartbeat: Heartbeat,
        epoch: Option<u64>,
        stop: CancellationToken,
    ) -> Self {
        Self(Arc::new(Shared {
            issuer: Issuer::new(epoch),
            gateway_secret: credentials.gateway_token.secret.clone(),
            api_token: credentials.api_token.clone(),
            keys,
            heartbeat,
            attached: Mutex::default(),
            api: Mutex::default(),
            gateway_seats: Semaphore::new(MAX_SESSIONS),
            direct_seats: Semaphore::new(MAX_SESSIONS),
            forwards: Semaphore::new(MAX_STREAMS),
            api_requests: Semaphore::new(MAX_STREAMS),
            stop,
        }))
    }

    pub(crate) fn issuer(&self) -> &Issuer {
        &self.0.issuer
    }

    /// Has these routes answer the HTTP requests that gateways pass on.
    pub(crate) fn set_api(&self, routes: Router) {
        *self.0.api.lock() = Some(routes);
        // The routes have a handle, and so would keep themselves alive.
        let shared = self.0.clone();
        tokio::spawn(async move {
            shared.stop.cancelled().await;
            shared.api.lock().take();
        });
    }

    /// Serves a stream from `peer`. `stranger` is its place until it has shown who it is.
    pub(crate) async fn serve(
        &self,
        handle: &Handle,
        peer: Contact,
        opening: Opening,
        stream: Stream,
        stranger: OwnedSemaphorePermit,
    ) -> io::Result<()> {
        let shared = &*self.0;
        let is_attached = shared.attached.lock().contains_key(&peer.id);
        match opening {
            Opening::Attach {
                version, secret, ..
            } => (shared.attach(handle, peer, (version, secret), stream, stranger)).await,
            Opening::Granted(grant, opening) if is_attached => {
                let _place = shared.forwards.try_acquire().map_err(io::Error::other)?;
                drop(stranger);
                let (node, allowance) = shared.issuer.check(peer.id, &grant, &opening)?;
                forward::forward(&handle.endpoint, &node, *opening, allowance, stream).await
            }
            Opening::Api if is_attached => {
                let _place = (shared.api_requests.try_acquire()).map_err(io::Error::other)?;
                drop(stranger);
                let routes =
                    TowerToHyperService::new(shared.api.lock().clone().unwrap_or_default());
                let answer = |request| async move {
                    let Ok(response) = routes.call(request).await;
                    response
                };
                serve_api(stream, answer).await
            }
            _ => Err(io::ErrorKind::PermissionDenied.into()),
        }
    }
}

impl Shared {
    async fn attach(
        &self,
        handle: &Handle,
        peer: Contact,
        (version, secret): (u32, Secret),
        mut stream: Stream,
        stranger: OwnedSemaphorePermit,
    ) -> io::Result<()> {
        let is_gateway = secret == self.gateway_secret;
        let seats = match is_gateway {
            true => &self.gateway_seats,
            false => &self.direct_seats,
        };
        let seat = if !is_gateway && secret != *self.api_token.secret() {
            let reason = "the token is wrong; a gateway needs tokens/gateway from its data folder";
            warn!(peer = %peer.id, address = %peer.address, "refused a gateway: {reason}");
            Err(Admission::Refused(reason.into()))
        } else if version != ATTACHMENT_VERSION {
            let reason = "it is another release of planaria: run the same one as the controller";
            Err(Admission::Deferred(reason.into()))
        } else {
            let full = |_| Admission::Deferred(format!("it has its limit of {MAX_SESSIONS}"));
            seats.try_acquire().map_err(full)
        };
        if let Err(admission) = &seat {
            stream.send(admission).await?;
            return stream.finish().await;
        }
        drop(stranger);
        let _attached = Attached::new(self, peer.id);
        let _may_ask_for_routes = handle.endpoint.admit(peer);
        // Any change after the first text was taken must show.
        let changes = is_gateway.then(|| handle.access_keys.changes());
        let welcome = Welcome {
            heartbeat: self.heartbeat,
            fingerprints: fingerprints(self.keys.as_ref()),
            client_secrets: is_gateway
                .then(|| (self.api_token.reveal(), handle.access_keys.text())),
        };
        let mut stream = stream.patience(welcome.lease_time());
        stream.send(&Admission::Admitted(welcome)).await?;
        if is_gateway {
            info!(gateway = %peer.id, address = %peer.address, "gateway attached");
        }
        let error = session::serve(self, handle, peer.id, stream, changes).await;
        match is_gateway {
            true => info!(gateway = %peer.id, "gateway left, and its leases have ended: {error}"),
            false => debug!(client = %peer.id, "a direct client left: {error}"),
        }
        Ok(())
    }
}

impl<'a> Attached<'a> {
    fn new(shared: &'a Shared, peer: NodeId) -> Self {
        *shared.attached.lock().entry(peer).or_default() += 1;
        Self(shared, peer)
    }
}

impl Drop for Attached<'_> {
    fn drop(&mut self) {
        let mut attached = self.0.attached.lock();
        match attached.get_mut(&self.1) {
            Some(sessions @ 2..) => *sessions -= 1,
            _ => drop(attached.remove(&self.1)),
        }
    }
}
