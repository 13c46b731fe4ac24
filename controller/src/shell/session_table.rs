//! The driver's end of each node's session.

use std::collections::HashMap;
use std::sync::Arc;

use planaria_gateway::NodeSession;
use planaria_protocol::{Features, Instruction, NodeId, Notice};
use tokio::sync::{Notify, mpsc, oneshot};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use crate::machine::internal::Greeting;

/// How the driver steers the task that serves a session.
pub(super) struct Controls {
    pub(super) instructions: mpsc::Sender<Instruction>,
    pub(super) ended: CancellationToken,
    /// This has the session dial its node.
    pub(super) probe_wanted: Notify,
}

#[derive(Default)]
pub(super) struct SessionTable(HashMap<NodeId, Row>);

struct Row {
    controls: Arc<Controls>,
    features: Features,
    for_gateway: NodeSession,
    heard: Instant,
    /// Those who wait for a sign of life from the node.
    pings: Vec<oneshot::Sender<()>>,
}

impl SessionTable {
    /// Any earlier session of the node ends.
    pub(super) fn open(&mut self, greeting: &Greeting, controls: Arc<Controls>) {
        let (node, features, ended) = (greeting.contact.id, greeting.features, &controls.ended);
        self.close(node);
        let mut notices = greeting.notices.iter();
        let row = Row {
            for_gateway: match notices.any(|notice| matches!(notice, Notice::ChecksGrants)) {
                true => NodeSession::with_excerpts(ended.clone()),
                false => NodeSession::with_features(features, ended.clone()),
            },
            controls,
            features,
            heard: Instant::now(),
            pings: Vec::new(),
        };
        self.0.insert(node, row);
    }

    pub(super) fn close(&mut self, node: NodeId) {
        if let Some(row) = self.0.remove(&node) {
            row.controls.ended.cancel();
        }
    }

    /// Whether the node's session is still this one. What an earlier one says is out of date.
    pub(super) fn is_current(&self, node: NodeId, controls: &Arc<Controls>) -> bool {
        (self.0.get(&node)).is_some_and(|row| Arc::ptr_eq(&row.controls, controls))
    }

    /// The node's present session, or one that has ended.
    pub(super) fn for_gateway(&self, node: NodeId) -> NodeSession {
        let Some(row) = self.0.get(&node) else {
            let ended = CancellationToken::new();
            ended.cancel();
            return NodeSession::with_features(Features::NONE, ended);
        };
        row.for_gateway.clone()
    }

    /// An instruction that cannot be queued ends the session, and the next one starts from the truth.
    pub(super) fn instruct(&self, node: NodeId, instruction: Instruction) {
        if let Some(row) = self.0.get(&node)
            && row.controls.instructions.try_send(instruction).is_err()
        {
            row.controls.ended.cancel();
        }
    }

    pub(super) fn probe(&self, node: NodeId) {
        if let Some(row) = self.0.get(&node) {
            row.controls.probe_wanted.notify_one();
        }
    }

    /// Asks for a sign of life on the node's session, if it has one.
    pub(super) fn ping(&mut self, node: NodeId) -> Option<oneshot::Receiver<()>> {
        let (ping, answer) = oneshot::channel();
        let pings = &mut self.0.get_mut(&node)?.pings;
        pings.retain(|ping| !ping.is_closed());
        pings.push(ping);
        self.instruct(node, Instruction::Ping);
        Some(answer)
    }

    pub(super) fn note_heard(&mut self, node: NodeId, notice: &Notice) {
        if let Some(row) = self.0.get_mut(&node) {
            row.heard = Instant::now();
            // From a node that answers no ping, the next heartbeat has to do.
            if matches!(notice, Notice::Pong) || !row.features.answers_pings {
                row.pings.drain(..).for_each(|ping| _ = ping.send(()));
            }
        }
    }

    pub(super) fn are_most_silent(&self, since: Instant) -> bool {
        self.0.values().filter(|row| row.heard < since).count() * 2 > self.0.len()
    }
}
