//! Checking the grants that gateways show, by the key and the clock of the session.

use std::io;
use std::time::{Duration, Instant};

use planaria_protocol::internal::{Allowance, Grant, GrantKey};
use planaria_protocol::{NodeId, Opening};
use tokio::sync::watch;

/// A gateway may get a grant before this node has read its key, and then waits this long.
const KEY_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(crate) struct Grants(watch::Sender<Option<Told>>);

/// The node's own date may be wrong, so it only counts the time since the controller gave its own.
struct Told {
    key: GrantKey,
    time: Duration,
    at: Instant,
}

impl Grants {
    pub(crate) fn set(&self, key: GrantKey, time: Duration) {
        let at = Instant::now();
        self.0.send_replace(Some(Told { key, time, at }));
    }

    /// `peers` are the bearer and this node.
    pub(crate) async fn check(
        &self,
        grant: &Grant,
        opening: &Opening,
        peers: (NodeId, NodeId),
    ) -> io::Result<Allowance> {
        if self.0.borrow().is_none() {
            let mut told = self.0.subscribe();
            let _ = tokio::time::timeout(KEY_TIMEOUT, told.wait_for(Option::is_some)).await;
        }
        let Some(Told { key, time, at }) = &*self.0.borrow() else {
            return Err(io::Error::other(
                "the controller has given no key for grants",
            ));
        };
        Ok(key.check(grant, opening, peers, time.saturating_add(at.elapsed()))?)
    }
}
