//! A running controller, as the rest of its process sees it.

use std::io;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use futures::Stream;
use planaria_gateway::internal::RequestSender;
use planaria_gateway::{AccessKeys, Gateway};
use planaria_protocol::Condition;
use planaria_protocol::internal::{Request, Response};
use planaria_wire::Endpoint;
use tokio::sync::watch;

use super::driver::Pulse;
use super::mailbox::Mailbox;
use crate::gateways::Gateways;
use crate::{
    ControllerStatus, Download, Events, GatewayError, ObjectStatus, Options, PlacementStatus,
    Stopped,
};

/// A running controller, from inside its process. Clones reach the same one.
#[derive(Clone)]
pub struct Handle {
    pub(crate) mailbox: Mailbox,
    pub(crate) gateway: Gateway,
    pub(crate) gateways: Gateways,
    pub(crate) access_keys: AccessKeys,
    pub(crate) endpoint: Endpoint,
    pub(crate) data: Option<Arc<Path>>,
    pub(crate) controllers: watch::Receiver<Vec<ControllerStatus>>,
    pub(super) pulse: watch::Receiver<Pulse>,
}

// A handle shares state only through channels and locks, but the compiler cannot see through the
// gateway's trait object. Callers may rely on these traits.
impl UnwindSafe for Handle {}
impl RefUnwindSafe for Handle {}

impl Handle {
    /// Stores an object, in place of any of that name, and returns its size once all n fragments
    /// are synced and the catalog records them. If `size` is given, the input must have that size.
    pub async fn put(
        &self,
        name: &str,
        options: &Options,
        size: Option<u64>,
        input: impl Stream<Item = io::Result<Bytes>> + Send,
    ) -> Result<u64, GatewayError> {
        self.gateway.put(name, options, size, input).await
    }

    /// Finds the version that `name` stands for now.
    pub async fn get(&self, name: &str) -> Result<Download, GatewayError> {
        self.gateway.get(name).await
    }

    /// One object, with its holders.
    pub async fn object(&self, name: &str) -> Result<Option<ObjectStatus>, Stopped> {
        let name = name.to_owned();
        self.mailbox
            .ask(move |driver| driver.machine.object(&name))
            .await
    }

    /// The history from entry number `from` on. The first entry is number 0.
    pub async fn events(&self, from: u64) -> Result<Events, Stopped> {
        self.mailbox
            .ask(move |driver| driver.event_log.since(from))
            .await
    }

    /// The placement rule, and what has been learned of how long nodes stay.
    pub async fn placement(&self) -> Result<PlacementStatus, Stopped> {
        self.mailbox.ask(|driver| driver.machine.placement()).await
    }

    /// How many fragments that nodes have reported neither count nor have been dealt with yet.
    pub async fn fragments_in_doubt(&self) -> Result<usize, Stopped> {
        self.mailbox
            .ask(|driver| driver.machine.unsettled_fragments())
            .await
    }

    /// Deletes an object. False if there is none of that name. It also fails if the controller has
    /// long been unable to hear what its nodes hold.
    pub async fn remove(&self, name: &str) -> Result<bool, Stopped> {
        let request = Request::Remove(name.into(), Condition::default());
        match RequestSender::ask(&self.mailbox, request).await {
            Ok((response, _)) => Ok(matches!(response, Response::Whether(true))),
            Err(GatewayError::Locked(_)) => Ok(false),
            Err(_) => Err(Stopped),
        }
    }

    /// The keys that sign S3 requests.
    pub fn access_keys(&self) -> &AccessKeys {
        &self.access_keys
    }

    /// Moves a [`Clock::Warp`](crate::Clock::Warp) on to `time`. It returns once the controller has
    /// started whatever fell due.
    pub async fn warp_to(&self, time: f64) -> Result<(), Stopped> {
        self.mailbox.ask(move |driver| driver.warp_to(time)).await
    }

    /// Waits until `condition` holds.
    pub async fn until(&self, condition: impl FnMut(&Pulse) -> bool) -> Result<Pulse, Stopped> {
        self.pulse
            .clone()
            .wait_for(condition)
            .await
            .map(|pulse| *pulse)
            .map_err(|_| Stopped)
    }

    /// All that the controller's own sockets have received from nodes and gateways.
    pub fn wire_bytes(&self) -> u64 {
        self.endpoint.wire_bytes()
    }
}
