//! Which nodes are live, suspect or lately departed.

use std::collections::{BTreeMap, HashMap, VecDeque};

use planaria_coding::ObjectId;
use planaria_wire::message::Holding;
use planaria_wire::message::v2::Fragment;
use planaria_wire::{Address, Contact, NodeId, Protocol};

/// How many departed nodes the status goes on listing.
const DEPARTED_KEPT: usize = 100;
/// A node queues this many reports, and word of a file that is gone can overtake them all.
const GONE_KEPT: usize = 256;
/// A node that has lately lost this many sessions is flapping.
const FLAPPING: usize = 3;
const DROPOUTS_KEPT: usize = 1 << 16;

#[derive(Default)]
pub(crate) struct Membership {
    members: BTreeMap<NodeId, Member>,
    connected: usize,
    departed: VecDeque<NodeId>,
    departures: u64,
    /// When the nodes arrived that the stored history has as present, until they are members again.
    pub(crate) earlier: HashMap<NodeId, f64>,
    /// The sessions that have lately been lost, oldest first, and their number for each node.
    dropouts: VecDeque<(f64, NodeId)>,
    dropout_counts: HashMap<NodeId, usize>,
    /// Until this time nobody departs, because the controller has only just come back.
    pub(crate) held_until: f64,
    /// Until this time a node that goes away gets no grace.
    pub(crate) waived_until: f64,
}

pub(crate) struct Member {
    /// The address is unknown for a holder that has not joined since the controller started.
    pub(crate) address: Option<Address>,
    pub(crate) presence: Presence,
    /// When it arrived, which may be before the controller started.
    pub(crate) arrived: f64,
}

pub(crate) enum Presence {
    Live(Box<Session>),
    Suspect { since: f64 },
}

/// What is known of a node for as long as its session lasts.
pub(crate) struct Session {
    protocol: Protocol,
    pub(crate) free: u64,
    pub(crate) strays: u32,
    pub(crate) store_fault: Option<String>,
    pub(crate) unreachable: Option<String>,
    /// Where and when a second process with its key last asked to join.
    pub(crate) copy: Option<(Address, f64)>,
    /// The fragments that it has been asked to describe.
    pub(crate) asked: BTreeMap<ObjectId, Fragment>,
    /// The last files that it lost or was told to delete. A report that was already on its way
    /// must not make one of them count.
    gone: VecDeque<u64>,
}

impl Session {
    /// Whether the node can keep fragments and take part in repairs.
    pub(crate) fn is_fit(&self) -> bool {
        self.store_fault.is_none() && self.unreachable.is_none()
    }

    pub(crate) fn note_gone(&mut self, holding: Holding) {
        if self.gone.len() == GONE_KEPT {
            self.gone.pop_front();
        }
        self.gone.push_back(holding.copy);
    }
}

impl Membership {
    pub(crate) fn connected(&self) -> usize {
        self.connected
    }

    pub(crate) fn departures(&self) -> u64 {
        self.departures
    }

    pub(crate) fn all(&self) -> &BTreeMap<NodeId, Member> {
        &self.members
    }

    pub(crate) fn departed(&self) -> &VecDeque<NodeId> {
        &self.departed
    }

    pub(crate) fn session(&self, node: NodeId) -> Option<&Session> {
        match &self.members.get(&node)?.presence {
            Presence::Live(session) => Some(session),
            Presence::Suspect { .. } => None,
        }
    }

    pub(crate) fn session_mut(&mut self, node: NodeId) -> Option<&mut Session> {
        match &mut self.members.get_mut(&node)?.presence {
            Presence::Live(session) => Some(session),
            Presence::Suspect { .. } => None,
        }
    }

    pub(crate) fn is_fit(&self, node: NodeId) -> bool {
        self.session(node).is_some_and(Session::is_fit)
    }

    pub(crate) fn protocol(&self, node: NodeId) -> Protocol {
        self.session(node)
            .map_or(Protocol::V1, |session| session.protocol)
    }

    pub(crate) fn is_flapping(&self, node: NodeId) -> bool {
        self.dropout_counts.get(&node) >= Some(&FLAPPING)
    }

    pub(crate) fn add_dropout(&mut self, node: NodeId, now: f64) {
        if self.dropouts.len() < DROPOUTS_KEPT {
            self.dropouts.push_back((now, node));
            *self.dropout_counts.entry(node).or_default() += 1;
        }
    }

    pub(crate) fn forget_dropouts(&mut self, before: f64) {
        while let Some((_, node)) = self.dropouts.pop_front_if(|&mut (time, _)| time < before) {
            match self.dropout_counts.get_mut(&node) {
                Some(count) if *count > 1 => *count -= 1,
                _ => drop(self.dropout_counts.remove(&node)),
            }
        }
    }

    pub(crate) fn contact(&self, id: NodeId) -> Option<Contact> {
        let address = self.members.get(&id)?.address?;
        Some(Contact { id, address })
    }

    /// Whether a report of this file is out of date.
    pub(crate) fn is_gone(&self, node: NodeId, holding: Holding) -> bool {
        let session = self.session(node);
        session.is_none_or(|session| session.gone.contains(&holding.copy))
    }

    /// Starts the node's session, and says whether it is a new arrival.
    pub(crate) fn connect(
        &mut self,
        contact: Contact,
        protocol: Protocol,
        free: u64,
        now: f64,
    ) -> bool {
        let known = self.arrival(contact.id);
        self.connected += usize::from(self.session(contact.id).is_none());
        self.departed.retain(|&departed| departed != contact.id);
        let presence = Presence::Live(Box::new(Session {
            protocol,
            free,
            strays: 0,
            store_fault: None,
            unreachable: None,
            copy: None,
            asked: BTreeMap::new(),
            gone: VecDeque::new(),
        }));
        let (address, arrived) = (Some(contact.address), known.unwrap_or(now));
        self.members.insert(
            contact.id,
            Member {
                address,
                presence,
                arrived,
            },
        );
        known.is_none()
    }

    fn arrival(&mut self, node: NodeId) -> Option<f64> {
        let member = self.members.get(&node).map(|member| member.arrived);
        member.or_else(|| self.earlier.remove(&node))
    }

    /// Ends the node's session, or notes a holder that has had none yet.
    pub(crate) fn suspect(&mut self, node: NodeId, since: f64) {
        self.connected -= usize::from(self.session(node).is_some());
        let address = self.contact(node).map(|contact| contact.address);
        let presence = Presence::Suspect { since };
        // A holder that the history does not have has been there for longer than it goes back.
        let arrived = self.arrival(node).unwrap_or(f64::NEG_INFINITY);
        self.members.insert(
            node,
            Member {
                address,
                presence,
                arrived,
            },
        );
    }

    /// Removes a suspect node.
    pub(crate) fn depart(&mut self, node: NodeId) -> Option<Member> {
        let member = self.members.remove(&node)?;
        if self.departed.len() == DEPARTED_KEPT {
            self.departed.pop_front();
        }
        self.departed.push_back(node);
        self.departures += 1;
        Some(member)
    }
}
