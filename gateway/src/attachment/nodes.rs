//! The sessions that nodes have with the controller, as far as it has named them to this gateway.
//! A transfer ends with its node's session, here as in the controller's own process.

use std::collections::HashMap;

use planaria_protocol::internal::{Pass, Response};
use planaria_protocol::{Contact, NodeId};
use planaria_wire::Endpoint;
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::NodeSession;
use crate::controller::Answer;

/// Dropping it ends all of them.
pub(super) struct Nodes<'a> {
    endpoint: &'a Endpoint,
    controller: Contact,
    known: HashMap<NodeId, Known>,
}

struct Known {
    number: u64,
    session: NodeSession,
    _end: DropGuard,
}

impl<'a> Nodes<'a> {
    pub(super) fn new(endpoint: &'a Endpoint, controller: Contact) -> Self {
        Self {
            endpoint,
            controller,
            known: HashMap::new(),
        }
    }

    /// Gives each node of a response its session, with the grant of its pass.
    pub(super) async fn take_in(
        &mut self,
        mut response: Response,
        passes: Vec<Option<Pass>>,
    ) -> Answer {
        let (mut sessions, mut passes) = (Vec::new(), passes.into_iter());
        for node in response.nodes() {
            // A node with no host is on the controller's machine.
            node.address = node.address.or_host_of(self.controller.address);
            sessions.push(match passes.next().flatten() {
                Some(pass) => self.session(node.id, pass).await,
                None => NodeSession::ended(),
            });
        }
        (response, sessions)
    }

    /// Ends the node's session of this number, or any earlier one.
    pub(super) async fn end(&mut self, node: NodeId, number: u64) {
        if (self.known.get(&node)).is_some_and(|known| known.number <= number) {
            self.known.remove(&node);
            // The node may have died or moved without closing its connections.
            self.endpoint.disconnect(node).await;
        }
    }

    async fn session(&mut self, node: NodeId, pass: Pass) -> NodeSession {
        self.end(node, pass.session.saturating_sub(1)).await;
        let known = self.known.entry(node).or_insert_with(|| {
            let ended = CancellationToken::new();
            let forwarder = pass.is_forwarded.then_some(self.controller);
            Known {
                number: pass.session,
                session: NodeSession::for_grants(forwarder, ended.clone()),
                _end: ended.drop_guard(),
            }
        });
        match known.number == pass.session {
            true => known.session.with_grant(pass.grant),
            false => NodeSession::ended(),
        }
    }
}
