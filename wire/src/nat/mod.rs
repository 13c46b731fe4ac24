//! Reaching a peer that cannot be dialled.
//!
//! Nothing here runs until a dial has failed. The endpoint then asks its controller, which has a
//! connection to every node, for each of these in turn (`search.rs` asks, `directory.rs` answers):
//!
//! 1. where the peer is now;
//! 2. to have the peer dial back;
//! 3. to name a relay, have it expect both ends, and have the peer make a reservation there.
//!
//! The rest is libp2p's: identify tells each end the address that the relay sees, the relay joins the
//! two in a circuit, and DCUtR punches a hole from there. The circuit carries streams only if no hole
//! opens in time.

mod behaviours;
mod directory;
mod gated;
mod messages;
mod relays;
mod search;
#[cfg(test)]
mod tests;
mod traversal;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use parking_lot::Mutex;
use planaria_protocol::NodeId;
use tokio::sync::mpsc;

pub(crate) use self::behaviours::{Behaviours, Guests};
pub use self::directory::{Admission, Whereabouts};
pub(crate) use self::traversal::{Reserved, Traversal, circuit_address};
use crate::Inbound;
use crate::opener::Opener;

/// How long a new circuit stays unused, so that a hole can be punched. It allows for a few packets
/// that arrive before the other end's NAT is open, and are sent again.
pub(crate) const PUNCH_TIMEOUT: Duration = Duration::from_secs(5);
/// Requests about routes that may wait for an answer, and that may be answered at once.
pub(crate) const MAX_REQUESTS: usize = 1024;

/// What the clones of an endpoint share about routes.
pub(crate) struct Routes {
    requests: tokio::sync::Mutex<mpsc::Receiver<Inbound>>,
    /// The connection to the controller that this endpoint follows.
    controller: Mutex<Option<Opener>>,
    searches: Mutex<HashMap<NodeId, search::Search>>,
    relays: relays::Relays,
    /// Whether this endpoint relays, and for whom.
    is_relay: AtomicBool,
    guests: Guests,
    /// If it is a controller's, the peers that it has admitted.
    directory: Mutex<HashMap<NodeId, Arc<directory::Entry>>>,
}

impl Routes {
    pub(crate) fn new(requests: mpsc::Receiver<Inbound>, guests: Guests) -> Self {
        Self {
            requests: requests.into(),
            controller: Mutex::default(),
            searches: Mutex::default(),
            relays: relays::Relays::default(),
            is_relay: AtomicBool::new(false),
            guests,
            directory: Mutex::default(),
        }
    }

    pub(crate) fn has_controller(&self) -> bool {
        self.controller.lock().is_some()
    }
}
