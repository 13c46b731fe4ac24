//! An endpoint's connections to the relays that it uses. There is one to each, from the listening
//! port, so that the relay sees the address at which a hole can be punched.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use planaria_protocol::{Contact, NodeId};
use tokio::sync::{Semaphore, SemaphorePermit, oneshot};

use crate::connections::Request;
use crate::endpoint::within;
use crate::error::closed;
use crate::liveness::RECENT;
use crate::network::Dial;
use crate::{Connection, DialError, Endpoint};

/// `libp2p-relay` drops a connection's requests for circuits beyond ten at once.
const CIRCUITS_AT_ONCE: usize = 8;
const ANSWER_TIMEOUT: Duration = Duration::from_secs(5);

pub(super) struct Relays {
    slots: Mutex<HashMap<NodeId, Arc<Slot>>>,
    circuit_turns: Semaphore,
}

type Slot = tokio::sync::Mutex<Option<Attached>>;

struct Attached {
    connection: Connection,
    is_reserved: bool,
}

impl Default for Relays {
    fn default() -> Self {
        Self {
            slots: Mutex::default(),
            circuit_turns: Semaphore::new(CIRCUITS_AT_ONCE),
        }
    }
}

impl Relays {
    /// Sees to it that there is a connection to `relay` that answers, with a reservation if asked.
    pub(super) async fn attach(
        &self,
        endpoint: &Endpoint,
        relay: Contact,
        reserve: bool,
    ) -> Result<(), DialError> {
        let slot = self.slot(relay.id);
        let mut slot = slot.lock().await;
        if let Some(attached) = &*slot
            && !attached.answers().await
        {
            *slot = None;
        }
        let attached = match &mut *slot {
            Some(attached) => attached,
            empty => empty.insert(Attached {
                connection: (endpoint.dial_alone(relay.id, Dial::Relay(relay.address))).await?,
                is_reserved: false,
            }),
        };
        if reserve && !attached.is_reserved {
            let (reserved, answer) = oneshot::channel();
            let request = Request::Reserve(attached.connection.opener.connection, relay, reserved);
            // A connection has one reservation. If that fails, it is closed.
            attached.is_reserved = true;
            endpoint.tell(request).await;
            let answer = within(ANSWER_TIMEOUT, async { answer.await.map_err(closed)? });
            answer.await.inspect_err(|_| *slot = None)?;
        }
        Ok(())
    }

    pub(super) async fn circuit_turn(&self) -> Result<SemaphorePermit<'_>, DialError> {
        self.circuit_turns.acquire().await.map_err(closed)
    }

    pub(super) fn leave_all(&self) {
        self.slots.lock().clear();
    }

    fn slot(&self, relay: NodeId) -> Arc<Slot> {
        let is_open = |attached: &Attached| !attached.connection.opener.is_closed();
        let is_used = |slot: &Arc<Slot>| {
            Arc::strong_count(slot) > 1 || slot.try_lock().is_ok_and(|it| it.iter().any(is_open))
        };
        let mut slots = self.slots.lock();
        slots.retain(|_, slot| is_used(slot));
        slots.entry(relay).or_default().clone()
    }
}

impl Attached {
    async fn answers(&self) -> bool {
        let opener = &self.connection.opener;
        opener.heard.last().elapsed() < RECENT
            || within(ANSWER_TIMEOUT, opener.ping()).await.is_ok()
    }
}
