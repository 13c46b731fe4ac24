//! What the harness needs of a cluster.

use std::io;

use anyhow::{Result, bail};
use bytes::Bytes;
use futures::stream::BoxStream;
use planaria_controller::{Clock, Events, ObjectStatus, Options, PlacementStatus};

use super::EndedGet;

/// An object's bytes, a piece at a time.
pub type Chunks = BoxStream<'static, io::Result<Bytes>>;

/// A controller and its nodes. Nothing here can order a repair, or even name a fragment.
///
/// Under the warp clock a call returns only when the cluster has finished reacting to it. Under the
/// real clock nothing may wait for long, since departures fall due meanwhile.
#[allow(
    async_fn_in_trait,
    reason = "runs are polled where they are made, so need not be Send"
)]
pub trait Cluster {
    /// Stands for one node from its arrival to its departure.
    type Node;

    /// What moves the controller's time.
    const CLOCK: Clock;

    /// Whether fragments have bytes. If not, a get gives none, and only shows that k are there.
    const HAS_BYTES: bool = true;

    /// Adds a new peer with an empty store.
    async fn arrive(&mut self) -> Result<Self::Node>;

    /// Makes a node vanish with its data, unannounced.
    async fn depart(&mut self, node: Self::Node) -> Result<()>;

    /// Stops a node unannounced, and keeps its data.
    async fn stop(&mut self, _node: &Self::Node) -> Result<()> {
        bail!("the nodes of this back end cannot return: use the embedded or the simulated one")
    }

    /// Starts a stopped node again, as the same peer.
    async fn restart(&mut self, _node: &Self::Node) -> Result<()> {
        bail!("this back end has stopped no node")
    }

    /// Moves time on towards `until`, which may be infinite, and returns the time reached. It stops
    /// short whenever the controller may have done something. Time starts at zero.
    async fn advance(&mut self, until: f64) -> Result<f64>;

    /// Stores an object. `None` means that there are too few nodes just now.
    async fn put(
        &mut self,
        name: &str,
        options: &Options,
        size: u64,
        content: Chunks,
    ) -> Result<Option<ObjectStatus>>;

    /// Reads an object. In real time it must return at once, and leave all waiting to the stream.
    async fn get(&mut self, name: &str) -> Result<Chunks>;

    /// Has the bytes of a get that has just succeeded cross the shared links. False if there are none.
    #[doc(hidden)]
    async fn start_flows_of_get(&mut self, _name: &str) -> Result<bool> {
        Ok(false)
    }

    /// Gives the gets whose flows have ended since the last call.
    #[doc(hidden)]
    fn take_ended_gets(&mut self) -> Vec<EndedGet> {
        Vec::new()
    }

    /// Deletes an object.
    async fn remove(&mut self, name: &str) -> Result<()>;

    /// The controller's history from entry number `from` on.
    async fn events(&mut self, from: u64) -> Result<Events>;

    /// The controller's placement rule and what it has learned of stays, if it says.
    async fn placement(&mut self) -> Result<Option<PlacementStatus>> {
        Ok(None)
    }

    /// All that the sockets of the controller and of every node so far have received.
    async fn wire_bytes(&mut self) -> Result<u64>;
}
