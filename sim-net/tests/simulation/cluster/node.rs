//! A modelled node: its store, and its answers to commands.

use std::collections::BTreeMap;

use bytes::Bytes;
use planaria_coding::{FragmentHeader, ObjectId, Port};
use planaria_wire::Contact;
use planaria_wire::message::{Command, Failure, Holding, JobId, Report, Tag};

use super::executor::Part;
use super::{Cluster, Number, network};

pub(crate) struct Node {
    pub(crate) running: bool,
    /// It alters every block that it sends, to peers and to readers.
    pub(crate) lies: bool,
    /// Its disk refuses every write, whatever room it reports.
    pub(crate) read_only: bool,
    /// It cannot reach the controller.
    pub(super) cut: bool,
    pub(super) capacity: Option<u64>,
    pub(super) contact: Contact,
    pub(super) session: Option<u64>,
    pub(super) store: BTreeMap<ObjectId, File>,
    pub(super) parts: BTreeMap<JobId, Part>,
    /// Pulls that wait for an order or for an output.
    pub(super) pulls: Vec<(JobId, Port, Number)>,
}

pub(super) struct File {
    pub(super) holding: Holding,
    pub(super) header: FragmentHeader,
    pub(super) blocks: Vec<Bytes>,
    /// Whether a read gets past the checksums of its blocks.
    pub(super) readable: bool,
    /// Ground truth, on which the node never acts: no fault has touched it.
    pub(super) good: bool,
}

impl Node {
    pub(super) fn new(contact: Contact) -> Self {
        Self {
            running: true,
            lies: false,
            read_only: false,
            cut: false,
            capacity: None,
            contact,
            session: None,
            store: BTreeMap::new(),
            parts: BTreeMap::new(),
            pulls: Vec::new(),
        }
    }

    pub(crate) fn objects(&self) -> Vec<ObjectId> {
        self.store.keys().copied().collect()
    }

    /// How many repairs it is working on.
    pub(crate) fn jobs(&self) -> usize {
        self.parts.len()
    }

    pub(super) fn free(&self) -> u64 {
        let used = || self.store.values().map(|file| length(&file.blocks)).sum();
        self.capacity
            .map_or(u64::MAX, |capacity| capacity.saturating_sub(used()))
    }

    /// This very file.
    pub(super) fn file(&self, holding: Holding) -> Option<&File> {
        let file = self.store.get(&holding.object);
        file.filter(|file| file.holding == holding)
    }
}

impl Cluster {
    pub(crate) fn node(&mut self, at: Number) -> &mut Node {
        self.nodes.get_mut(&at).expect("the node has departed")
    }

    pub(crate) fn numbers(&self) -> Vec<Number> {
        self.nodes.keys().copied().collect()
    }

    pub(super) fn obey(&mut self, at: Number, command: Command) {
        match command {
            Command::Heartbeat => {}
            Command::Run(order) => self.start_part(at, *order),
            Command::Cancel(job) => self.cancel(at, job),
            Command::Delete(holding) => self.remove_file(at, holding),
            Command::Check(object) => self.check_file(at, object),
            Command::Describe(object) => {
                if let Some(file) = self.nodes[&at].store.get(&object) {
                    self.report(at, Report::Header(file.holding, file.header.clone()));
                }
            }
        }
    }

    /// Has a node verify all that it holds.
    pub(crate) fn scrub(&mut self, at: Number) {
        for object in self.nodes[&at].objects() {
            self.check_file(at, object);
        }
    }

    pub(super) fn check_file(&mut self, at: Number, object: ObjectId) {
        let file = self.nodes[&at].store.get(&object);
        if let Some(file) = file.filter(|file| file.header.verify(&file.blocks).is_err()) {
            self.discard(at, file.holding);
        }
    }

    /// A fragment's blocks. One that is not there as described is reported gone.
    pub(super) fn read_file(&mut self, at: Number, holding: Holding) -> Option<Vec<Bytes>> {
        let file = self.nodes[&at].file(holding).filter(|file| file.readable);
        let blocks = file.map(|file| file.blocks.clone());
        if blocks.is_none() {
            self.discard(at, holding);
        }
        blocks
    }

    /// Verifies a fragment, and makes it the node's fragment of its object.
    pub(super) fn commit(
        &mut self,
        at: Number,
        header: FragmentHeader,
        blocks: Vec<Bytes>,
    ) -> Result<Holding, Failure> {
        let node = &self.nodes[&at];
        if node.read_only || node.free() < length(&blocks) {
            return Err(Failure::Storage("the disk is full".into()));
        }
        header.verify(&blocks).map_err(|_| Failure::WrongBytes)?;
        if self.checked {
            self.truth.witness(at, &header, &blocks);
        }
        let holding = Holding {
            object: header.manifest.id(),
            index: header.held.index,
            tag: Tag::of(&header),
            copy: self.serial(),
        };
        let file = File {
            holding,
            header,
            blocks,
            readable: true,
            good: true,
        };
        if let Some(replaced) = self.node(at).store.insert(holding.object, file) {
            self.report(at, Report::Gone(replaced.holding));
        }
        self.report_room(at);
        Ok(holding)
    }

    /// Sends a heartbeat. Only those that have news are modelled.
    pub(super) fn beat(&mut self, at: Number) {
        let (free, wire_bytes) = (self.nodes[&at].free(), 0);
        self.report(at, Report::Heartbeat { free, wire_bytes });
    }

    /// All work belongs to a session and ends with it. Peers hear of that if sockets are `closed`.
    pub(super) fn end_session(&mut self, at: Number, closed: bool) {
        self.node(at).session = None;
        if closed {
            let jobs: Vec<_> = self.nodes[&at].parts.keys().copied().collect();
            jobs.into_iter().for_each(|job| self.cancel(at, job));
        }
        let node = self.node(at);
        node.parts.clear();
        node.pulls.clear();
    }

    fn discard(&mut self, at: Number, holding: Holding) {
        self.log(format_args!("n{at} discards {}", network::file(&holding)));
        self.remove_file(at, holding);
        self.report(at, Report::Gone(holding));
    }

    fn remove_file(&mut self, at: Number, holding: Holding) {
        if self.nodes[&at].file(holding).is_some() {
            self.node(at).store.remove(&holding.object);
            self.report_room(at);
        }
    }

    fn report_room(&mut self, at: Number) {
        if self.nodes[&at].capacity.is_some() {
            self.beat(at);
        }
    }
}

pub(super) fn length(blocks: &[Bytes]) -> u64 {
    blocks.iter().map(|block| block.len() as u64).sum()
}

/// The same blocks with one byte changed, if there are any.
pub(super) fn garble(mut blocks: Vec<Bytes>, salt: u64) -> Vec<Bytes> {
    let (salt, count) = (salt as usize, blocks.len().max(1));
    if let Some(block) = blocks.get_mut(salt % count) {
        let mut bytes = block.to_vec();
        bytes[salt % block.len()] ^= 1 + (salt % 255) as u8;
        *block = bytes.into();
    }
    blocks
}
