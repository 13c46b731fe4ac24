//! NATs, relays and nodes that move: which way a pull takes, if there is one.

use planaria_protocol::{Address, Notice};

use super::{Cluster, Exit, Number};

/// What keeps a node from being dialled.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Nat {
    Punchable,
    Symmetric,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Way {
    Dialled,
    Punched,
    Relayed,
}

impl Cluster {
    /// The controller finds out that a node has turned undialable only when it next probes it.
    pub(crate) fn set_nat(&mut self, at: Number, nat: Option<Nat>) {
        self.log(format_args!("N{at} IS BEHIND {nat:?}"));
        if std::mem::replace(&mut self.node(at).host.nat, nat).is_some() && nat.is_none() {
            self.start_probe(at);
        }
    }

    /// A node moves to another network, where its session falls silent until it makes a new one.
    pub(crate) fn roam(&mut self, at: Number, nat: Option<Nat>) {
        self.log(format_args!("N{at} ROAMS"));
        let address = Address::Memory(self.serial() << 32);
        let node = self.node(at);
        (node.contact.address, node.host.nat) = (address, nat);
        self.link(at).into_iter().for_each(|it| it.silent = true);
        self.break_session(at, [super::SILENCE, super::SILENCE * 0.6]);
    }

    /// Restarts a node as one that finds no routes, or as one that does and may relay.
    pub(crate) fn reinstall(&mut self, at: Number, is_old: bool, relays: bool) {
        self.log(format_args!("N{at} IS OLD: {is_old}, AND RELAYS: {relays}"));
        self.stop(at, Exit::Killed);
        let host = &mut self.node(at).host;
        (host.is_old, host.relays) = (is_old, relays && !is_old);
        self.restart(at);
    }

    pub(super) fn routes_notice(&self, at: Number) -> Option<Notice> {
        let (host, name) = (&self.nodes[&at].host, None);
        let relays = host.relays;
        (!host.is_old).then_some(Notice::Routes { relays, name })
    }

    pub(super) fn way(&self, puller: Number, source: Number) -> Option<Way> {
        if self.world.partitions.contains(&(puller, source)) {
            return None;
        }
        let host = |at| self.nodes.get(&at).map(|node| &node.host);
        let Some(far) = host(source).and_then(|host| host.nat) else {
            return Some(Way::Dialled);
        };
        let is_introduced = |at| self.is_reachable(at) && !self.nodes[&at].host.is_old;
        if !is_introduced(puller) || !is_introduced(source) {
            return None;
        }
        let Some(near) = host(puller)?.nat else {
            return Some(Way::Dialled);
        };
        let relays = |(&at, node): (&Number, &super::Node)| {
            node.host.relays && node.host.nat.is_none() && self.is_reachable(at)
        };
        let has_relay = (self.settings)().relays || self.nodes.iter().any(relays);
        has_relay.then_some(match (near, far) {
            (Nat::Punchable, Nat::Punchable) => Way::Punched,
            _ => Way::Relayed,
        })
    }
}
