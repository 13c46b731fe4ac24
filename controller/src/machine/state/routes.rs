//! How nodes reach each other, as far as the controller's dials and the nodes' reports have shown.

use planaria_protocol::NodeId;

use super::membership::{Membership, Session};
use crate::Route;

/// What is known of one node's way to its peers.
#[derive(Default)]
pub(crate) struct Reach {
    pub(crate) route: Route,
    /// Whether it asks for the way to a peer that it cannot dial. A node before 0.3 does not.
    pub(crate) finds_routes: bool,
    pub(crate) relays: bool,
}

impl Membership {
    pub(crate) fn route(&self, node: NodeId) -> Route {
        (self.session(node)).map_or(Route::Direct, |session| session.reach.route)
    }

    /// Whether any way leads from `puller` to `source`.
    pub(crate) fn can_pull(&self, puller: NodeId, source: NodeId, controller_relays: bool) -> bool {
        let relays = |it: &Session| it.reach.relays && it.reach.route == Route::Direct;
        let has_relay = || {
            let mut sessions = self.all().keys().filter_map(|&node| self.session(node));
            controller_relays || sessions.any(relays)
        };
        self.route(source) == Route::Direct
            || self.session(puller).is_some_and(|it| {
                it.reach.finds_routes && (it.reach.route == Route::Direct || has_relay())
            })
    }

    /// Two nodes have met at a relay. A hole shows that both of their NATs allow one. With no hole
    /// either may be the cause, but hardly one that has had a hole, if the other has not.
    pub(crate) fn note_meeting(&mut self, pair: [NodeId; 2], is_punched: bool) {
        let routes = pair.map(|node| self.route(node));
        let has_suspect = routes
            .iter()
            .any(|it| matches!(it, Route::DialBack | Route::Relayed));
        for (node, route) in pair.into_iter().zip(routes) {
            let route = match route {
                Route::Direct => continue,
                _ if is_punched => Route::Punched,
                // A node that can be dialled should need no meeting, so the fault is with its address.
                _ if routes.contains(&Route::Direct) => continue,
                Route::Punched if has_suspect => continue,
                _ => Route::Relayed,
            };
            if let Some(session) = self.session_mut(node) {
                session.reach.route = route;
            }
        }
    }
}
