//! The key of each node's session, and the grants that are signed with it. Signing takes no turn of
//! the driver.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use parking_lot::RwLock;
use planaria_coding::ObjectId;
use planaria_protocol::internal::{
    Allowance, BadGrant, GRANT_LIFETIME, Grant, GrantKey, GrantTerms, Operation, Pass,
};
use planaria_protocol::{Contact, Instruction, NodeId, Notice, Opening};
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use crate::machine::internal::Greeting;

/// Nodes are told the time this often, so that a clock which runs fast or slow does no harm.
const TIME_PERIOD: Duration = Duration::from_secs(60);

pub(crate) struct Issuer {
    epoch: u64,
    /// Grants go by the time since this, which no change of the date affects.
    started: Instant,
    sessions_begun: AtomicU64,
    nodes: RwLock<HashMap<NodeId, Arc<KeyedNode>>>,
}

/// One session of one node.
pub(super) struct KeyedNode {
    pub(super) contact: Contact,
    pub(super) session: u64,
    /// A node that checks no grants is not told the key, and the controller checks them in its place.
    key: GrantKey,
    checks_grants: bool,
    instructions: mpsc::Sender<Instruction>,
    pub(super) ended: CancellationToken,
}

/// What a pass is to allow.
pub(super) struct Wanted {
    pub(super) bearer: NodeId,
    pub(super) object: ObjectId,
    pub(super) operation: Operation,
    pub(super) bytes: u64,
}

impl Issuer {
    pub(crate) fn new(epoch: Option<u64>) -> Self {
        Self {
            epoch: epoch.unwrap_or(0),
            started: Instant::now(),
            sessions_begun: AtomicU64::new(0),
            nodes: RwLock::default(),
        }
    }

    /// Gives a session its key. This must come before any response can name the node.
    pub(crate) fn open(
        &self,
        greeting: &Greeting,
        instructions: &mpsc::Sender<Instruction>,
        ended: &CancellationToken,
    ) {
        let mut notices = greeting.notices.iter();
        let node = KeyedNode {
            contact: greeting.contact,
            session: self.sessions_begun.fetch_add(1, Ordering::Relaxed) + 1,
            key: GrantKey::generate(self.epoch),
            checks_grants: notices.any(|notice| matches!(notice, Notice::ChecksGrants)),
            instructions: instructions.clone(),
            ended: ended.clone(),
        };
        self.tell_time(&node);
        self.nodes.write().insert(node.contact.id, Arc::new(node));
    }

    /// Keeps the nodes' clocks set, and forgets the sessions that have ended. It never returns.
    pub(crate) async fn keep_time(&self) {
        loop {
            tokio::time::sleep(TIME_PERIOD).await;
            let mut nodes = self.nodes.write();
            nodes.retain(|_, node| !node.ended.is_cancelled());
            nodes.values().for_each(|node| self.tell_time(node));
        }
    }

    /// A pass for the node, unless it has no session.
    pub(super) fn pass(&self, node: NodeId, wanted: Wanted) -> Option<(Pass, Arc<KeyedNode>)> {
        let keyed = self.node(node)?;
        let grant = keyed.key.sign(GrantTerms {
            bearer: wanted.bearer,
            node,
            object: wanted.object,
            operation: wanted.operation,
            bytes: wanted.bytes,
            epoch: self.epoch,
            expiry: self.started.elapsed() + GRANT_LIFETIME,
        });
        let pass = Pass {
            session: keyed.session,
            is_forwarded: !keyed.checks_grants,
            grant,
        };
        Some((pass, keyed))
    }

    /// Checks a grant as its node would.
    pub(super) fn check(
        &self,
        bearer: NodeId,
        grant: &Grant,
        opening: &Opening,
    ) -> io::Result<(Arc<KeyedNode>, Allowance)> {
        let node = self.node(grant.terms.node).ok_or(BadGrant::Node)?;
        let (peers, now) = ((bearer, node.contact.id), self.started.elapsed());
        let allowance = node.key.check(grant, opening, peers, now)?;
        Ok((node, allowance))
    }

    fn node(&self, node: NodeId) -> Option<Arc<KeyedNode>> {
        let found = self.nodes.read().get(&node).cloned();
        found.filter(|node| !node.ended.is_cancelled())
    }

    /// A queue that is full is about to end its session.
    fn tell_time(&self, node: &KeyedNode) {
        if node.checks_grants {
            let instruction = Instruction::Grants(node.key.clone(), self.started.elapsed());
            let _ = node.instructions.try_send(instruction);
        }
    }
}
