//! Which nodes are live, suspect or lately departed.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::sync::Arc;

use planaria_coding::ObjectId;
use planaria_protocol::internal::DeletionNote;
use planaria_protocol::{Address, Contact, Features, Fragment, Holding, Integrity, NodeId};

use super::routes::Reach;
use super::zones::Zone;
use crate::Route;

/// How many departed nodes the status goes on listing.
const DEPARTED_KEPT: usize = 100;
/// A node queues this many notices, and word of a file that is gone can overtake them all.
const GONE_KEPT: usize = 256;
/// A node that has lately lost this many sessions is flapping.
const FLAPPING: usize = 3;
const DROPOUTS_KEPT: usize = 1 << 16;
/// A drained node that has left stays drained if it returns, until there are this many.
const DRAINING_KEPT: usize = 4096;

#[derive(Default)]
pub(crate) struct Membership {
    members: BTreeMap<NodeId, Member>,
    connected: usize,
    /// How many of those with a session each zone has.
    zones: BTreeMap<Zone, usize>,
    by_free: BTreeSet<(u64, NodeId)>,
    /// The nodes that are being emptied, or have been, oldest first.
    draining: Vec<NodeId>,
    /// The latest departures, each with whether the node had been drained.
    departed: VecDeque<(NodeId, bool)>,
    departures: u64,
    /// When the nodes arrived that the stored history has as present, until they are members again.
    pub(crate) earlier_arrivals: HashMap<NodeId, f64>,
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
    pub(crate) zone: Zone,
    /// The zone's name is unknown for as long as the address is.
    pub(crate) zone_name: Option<Arc<str>>,
    pub(crate) draining: bool,
}

pub(crate) enum Presence {
    Live(Box<Session>),
    Suspect { since: f64 },
}

/// What is known of a node for as long as its session lasts.
pub(crate) struct Session {
    features: Features,
    pub(crate) free: u64,
    /// That, and what its fragments took when it said so.
    pub(crate) capacity: u64,
    /// The bytes of the disk blocks that its fragments take. A node before 0.3 does not say.
    pub(crate) disk_bytes: Option<u64>,
    pub(crate) out_of_inodes: bool,
    pub(crate) strays: u32,
    pub(crate) store_fault: Option<String>,
    pub(crate) reach: Reach,
    /// Why no way reaches it.
    pub(crate) unreachable: Option<String>,
    /// This is set once the slots that it has not confirmed are to be emptied.
    pub(crate) write_off: Option<WriteOff>,
    /// Where and when a second process with its key last asked to join.
    pub(crate) copy: Option<(Address, f64)>,
    /// The fragments that it has been asked to describe.
    pub(crate) asked: BTreeMap<ObjectId, Fragment>,
    pub(crate) keeps_notes: bool,
    /// What it has been told and has answered about its files of packs.
    pub(crate) pack_files: BTreeMap<ObjectId, PackFile>,
    /// The notes that it has shown of packs that were not known then.
    pub(crate) early_notes: BTreeMap<ObjectId, DeletionNote>,
    /// The last files that it lost or was told to delete. A report that was already on its way
    /// must not make one of them count.
    gone: VecDeque<u64>,
}

/// What it shows that a node with a session lacks a fragment that the catalog places on it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum WriteOff {
    /// The fragment was lost to damage or a wiped disk.
    Damage,
    /// The controller has just started, and its catalog may be old.
    OldCatalog,
}

/// How far a node is with its file of one pack.
#[derive(Clone, Copy, Default)]
pub(crate) struct PackFile {
    /// The serial numbers of the last note that it was sent, has answered, and has synced.
    pub(crate) sent: u64,
    pub(crate) answered: u64,
    pub(crate) kept: u64,
    pub(crate) mark: PackMark,
}

/// Whether a node has synced the mark that lists its file of a pack. An inventory does not tell,
/// since it also shows a mark that is only in the kernel's cache.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum PackMark {
    #[default]
    Unknown,
    Asked,
    Synced,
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
        self.pack_files.remove(&holding.object);
    }
}

impl Membership {
    pub(crate) fn connected(&self) -> usize {
        self.connected
    }

    /// The zones that have a node with a session.
    pub(crate) fn zones(&self) -> impl ExactSizeIterator<Item = Zone> {
        self.zones.keys().copied()
    }

    /// The most room that any node with a session has.
    pub(crate) fn most_free(&self) -> u64 {
        self.by_free.last().map_or(0, |&(free, _)| free)
    }

    /// Notes a node's room, beside the bytes that it has `used`, and gives what it was before.
    pub(crate) fn set_free(&mut self, node: NodeId, free: u64, used: u64) -> Option<u64> {
        let session = self.session_mut(node)?;
        session.capacity = free.saturating_add(used);
        let before = std::mem::replace(&mut session.free, free);
        if before != free {
            self.by_free.remove(&(before, node));
            self.by_free.insert((free, node));
        }
        Some(before)
    }

    pub(crate) fn zone(&self, node: NodeId) -> Zone {
        let member = self.members.get(&node);
        member.map_or_else(|| Zone::unknown(node), |member| member.zone)
    }

    pub(crate) fn draining(&self) -> &[NodeId] {
        &self.draining
    }

    pub(crate) fn is_draining(&self, node: NodeId) -> bool {
        match self.members.get(&node) {
            Some(member) => member.draining,
            None => self.draining.contains(&node),
        }
    }

    pub(crate) fn set_draining(&mut self, node: NodeId, draining: bool) {
        self.draining.retain(|&other| other != node);
        self.draining.extend(draining.then_some(node));
        if let Some(member) = self.members.get_mut(&node) {
            member.draining = draining;
        }
        let has_left = |other| !self.members.contains_key(other);
        if self.draining.len() > DRAINING_KEPT
            && let Some(oldest) = self.draining.iter().position(has_left)
        {
            self.draining.remove(oldest);
        }
    }

    pub(crate) fn departures(&self) -> u64 {
        self.departures
    }

    pub(crate) fn all(&self) -> &BTreeMap<NodeId, Member> {
        &self.members
    }

    /// When each member arrived.
    pub(crate) fn arrivals(&self) -> impl ExactSizeIterator<Item = f64> {
        self.members.values().map(|member| member.arrived)
    }

    pub(crate) fn departed(&self) -> impl Iterator<Item = &NodeId> {
        self.departed.iter().map(|(node, _)| node)
    }

    pub(crate) fn has_left_undrained(&self, node: NodeId) -> bool {
        self.departed.contains(&(node, false))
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

    /// What the node can do. Nothing is counted on from one that has no session.
    pub(crate) fn features(&self, node: NodeId) -> Features {
        self.session(node).map_or(Features::NONE, |it| it.features)
    }

    pub(crate) fn keeps_notes(&self, node: NodeId) -> bool {
        self.session(node).is_some_and(|it| it.keeps_notes)
    }

    pub(crate) fn pack_file(&self, node: NodeId, pack: ObjectId) -> PackFile {
        let known = self.session(node).and_then(|it| it.pack_files.get(&pack));
        known.copied().unwrap_or_default()
    }

    pub(crate) fn pack_file_mut(&mut self, node: NodeId, pack: ObjectId) -> Option<&mut PackFile> {
        Some(self.session_mut(node)?.pack_files.entry(pack).or_default())
    }

    /// A file that the node has just stored, and was asked to keep as `listed` or not.
    pub(crate) fn new_file(&self, node: NodeId, holding: Holding, listed: bool) -> Fragment {
        let listed = listed || !self.features(node).marks_listed;
        Fragment::new(holding, Integrity::Sound, listed)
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

    pub(crate) fn address(&self, node: NodeId) -> Option<Address> {
        self.members.get(&node)?.address
    }

    /// A node's name now stands for this address. Its zone stays, until it joins again.
    pub(crate) fn set_address(&mut self, node: NodeId, address: Address) {
        if let Some(member) = self.members.get_mut(&node) {
            member.address = Some(address);
        }
    }

    /// What peers are told of a node. With no port, they waste no time on dialling it.
    pub(crate) fn contact(&self, id: NodeId) -> Option<Contact> {
        let member = self.members.get(&id)?;
        let address = match &member.presence {
            Presence::Live(it) if it.reach.route != Route::Direct => member.address?.without_port(),
            _ => member.address?,
        };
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
        features: Features,
        zone_name: &str,
        now: f64,
    ) -> bool {
        let (known, zone) = (self.arrival(contact.id), Zone::named(zone_name));
        self.uncount(contact.id);
        self.connected += 1;
        *self.zones.entry(zone).or_default() += 1;
        self.departed.retain(|&(node, _)| node != contact.id);
        let presence = Presence::Live(Box::new(Session {
            features,
            free: 0,
            capacity: 0,
            disk_bytes: None,
            out_of_inodes: false,
            strays: 0,
            store_fault: None,
            reach: Reach::default(),
            unreachable: None,
            write_off: None,
            copy: None,
            asked: BTreeMap::new(),
            keeps_notes: false,
            pack_files: BTreeMap::new(),
            early_notes: BTreeMap::new(),
            gone: VecDeque::new(),
        }));
        let member = Member {
            address: Some(contact.address),
            presence,
            arrived: known.unwrap_or(now),
            zone,
            zone_name: Some(zone_name.into()),
            draining: self.is_draining(contact.id),
        };
        self.members.insert(contact.id, member);
        known.is_none()
    }

    /// Takes a node out of the counts of those with a session, if it has one.
    fn uncount(&mut self, node: NodeId) {
        if let Some(session) = self.session(node) {
            self.by_free.remove(&(session.free, node));
            self.connected -= 1;
            let zone = self.zone(node);
            match self.zones.get_mut(&zone) {
                Some(count) if *count > 1 => *count -= 1,
                _ => drop(self.zones.remove(&zone)),
            }
        }
    }

    fn arrival(&mut self, node: NodeId) -> Option<f64> {
        let member = self.members.get(&node).map(|member| member.arrived);
        member.or_else(|| self.earlier_arrivals.remove(&node))
    }

    /// Ends the node's session, or notes a holder that has had none yet.
    pub(crate) fn suspect(&mut self, node: NodeId, since: f64) {
        self.uncount(node);
        let presence = Presence::Suspect { since };
        if let Some(member) = self.members.get_mut(&node) {
            member.presence = presence;
            return;
        }
        let member = Member {
            address: None,
            presence,
            // A holder that the history does not have has been there for longer than it goes back.
            arrived: self.arrival(node).unwrap_or(f64::NEG_INFINITY),
            zone: Zone::unknown(node),
            zone_name: None,
            draining: self.is_draining(node),
        };
        self.members.insert(node, member);
    }

    /// Removes a suspect node. One that was `drained` first is not counted as a departure.
    pub(crate) fn depart(&mut self, node: NodeId, drained: bool) -> Option<Member> {
        let member = self.members.remove(&node)?;
        if self.departed.len() == DEPARTED_KEPT {
            self.departed.pop_front();
        }
        self.departed.push_back((node, drained));
        self.departures += u64::from(!drained);
        Some(member)
    }
}
