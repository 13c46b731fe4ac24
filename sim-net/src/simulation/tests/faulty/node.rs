//! A node's machine and disk, and its work on the bytes of its fragments.

use std::collections::BTreeMap;

use bytes::Bytes;
use planaria_coding::{FragmentHeader, FragmentIndex, Held, ObjectId, Port};
use planaria_protocol::{Failure, Holding, Instruction, Integrity, JobId, Notice, Tag};

use super::executor::Part;
use super::file::Body;
use super::{Cluster, File, Nat, Node, Number, network};

#[derive(Default)]
pub(crate) struct Host {
    /// It alters a block of all that it sends, to peers and to readers.
    pub(crate) lies: bool,
    /// Its disk refuses every write, whatever room it reports.
    pub(crate) read_only: bool,
    /// It cannot reach the controller.
    pub(super) cut: bool,
    /// It can dial, and nobody can dial it.
    pub(super) nat: Option<Nat>,
    /// It neither looks for other routes nor helps to find them, and keeps no notes.
    pub(crate) is_old: bool,
    pub(super) relays: bool,
    /// Its folder is gone for now.
    pub(super) unmounted: bool,
    /// How fast it sends, if that is slow, and whether it says so as it joins.
    pub(super) slow: Option<(f64, bool)>,
    pub(super) capacity: Option<u64>,
    /// The zone that it names when it next joins.
    pub(crate) zone: Option<usize>,
    /// The store of a second process with the same key, which is kept out.
    pub(super) twin: Option<BTreeMap<ObjectId, File>>,
    /// The files that it has deleted since its last sync.
    pub(super) unsynced_deletes: Vec<File>,
    pub(super) parts: BTreeMap<JobId, Part>,
    /// Pulls that wait for an order or for an output.
    pub(super) pulls: Vec<(JobId, Port, Number)>,
}

impl Node {
    pub(crate) fn objects(&self) -> Vec<ObjectId> {
        self.store.keys().copied().collect()
    }

    /// The objects of which it has a file that is marked as listed.
    pub(crate) fn listed(&self) -> Vec<ObjectId> {
        let listed = self.store.iter().filter(|(_, file)| file.fragment.listed);
        listed.map(|(&id, _)| id).collect()
    }

    /// How many repairs it is working on.
    pub(crate) fn jobs(&self) -> usize {
        self.host.parts.len()
    }

    pub(super) fn free(&self) -> u64 {
        let used = || self.store.values().map(File::bytes_on_disk).sum();
        let capacity = self.host.capacity;
        capacity.map_or(u64::MAX, |capacity| capacity.saturating_sub(used()))
    }

    /// The file that a read of this fragment opens, whatever has become of it since.
    pub(super) fn readable(&self, holding: Holding) -> Option<&File> {
        let file = self.store.get(&holding.object)?;
        (!self.host.unmounted && file.opens() && Tag::of(&file.header) == holding.tag)
            .then_some(file)
    }

    pub(super) fn store_fault(&self) -> Notice {
        Notice::StoreFault(self.host.unmounted.then(|| "its folder is gone".into()))
    }
}

impl Cluster {
    pub(crate) fn numbers(&self) -> Vec<Number> {
        self.nodes.keys().copied().collect()
    }

    pub(super) fn follow_instruction(&mut self, at: Number, instruction: Instruction) {
        match instruction {
            Instruction::Run(order) => self.start_part(at, *order, true),
            Instruction::RunUnlisted(order) => self.start_part(at, *order, false),
            Instruction::Cancel(job) => self.cancel(at, job),
            Instruction::Check(object) => self.check_file(at, object),
            Instruction::Note { pack, serial, note } => self.take_note(at, pack, serial, note),
            Instruction::Identify {
                holding, recorded, ..
            } => self.identify(at, holding, recorded),
            _ => {}
        }
    }

    /// Has a node verify all that it holds.
    pub(crate) fn scrub(&mut self, at: Number) {
        for object in self.nodes[&at].objects() {
            self.examine(at, object, true);
        }
    }

    fn check_file(&mut self, at: Number, object: ObjectId) {
        self.examine(at, object, true);
        let file = self.nodes[&at].store.get(&object);
        if let Some(file) = file.filter(|file| file.examine(true, true) == Integrity::Sound) {
            self.notify(at, Notice::Verified(file.holding()));
        }
    }

    /// Reads a file, or verifies it, and reports any change that this shows.
    pub(super) fn examine(&mut self, at: Number, object: ObjectId, verify: bool) {
        let node = &self.nodes[&at];
        if let Some(file) = node.store.get(&object).filter(|_| !node.host.unmounted) {
            let found = file.examine(true, verify);
            // Only a verification shows that a file is sound again.
            if found != file.fragment.integrity && (verify || found != Integrity::Sound) {
                self.change_file(at, object, found);
            }
        }
    }

    /// A helper's blocks, if they all pass their checksums.
    pub(super) fn read_file(&mut self, at: Number, holding: Holding) -> Option<Vec<Bytes>> {
        self.examine(at, holding.object, false);
        let file = self.nodes[&at].readable(holding)?;
        file.body.blocks.iter().cloned().collect()
    }

    /// Makes these blocks the node's fragment of their object.
    pub(super) fn commit_blocks(
        &mut self,
        at: Number,
        header: FragmentHeader,
        blocks: Vec<Bytes>,
        listed: bool,
    ) -> Result<Holding, Failure> {
        self.commit(at, header.clone(), Body::new(header, blocks), listed)
    }

    pub(super) fn verify_new_file(&mut self, at: Number, file: &mut File) -> Result<(), Failure> {
        (file.body.reported_at, file.body.generation) = (self.now, file.holding().copy);
        let (node, (header, blocks)) = (&self.nodes[&at], &file.body.written);
        if node.host.read_only
            || node.host.unmounted
            || (node.host.capacity.is_some() && node.free() < file.bytes_on_disk())
        {
            return Err(Failure::Storage("the disk is full".into()));
        }
        header.verify(blocks).map_err(|_| Failure::WrongBytes)?;
        if self.checked {
            self.world.truth.witness(at, header, blocks);
        }
        Ok(())
    }

    /// Sends a heartbeat. Only those that have news are modelled.
    pub(super) fn beat(&mut self, at: Number) {
        let (free, wire_bytes) = (self.nodes[&at].free(), 0);
        self.notify(at, Notice::Heartbeat { free, wire_bytes });
    }

    pub(super) fn drop_parts(&mut self, at: Number, closed: bool) {
        if closed {
            let jobs: Vec<_> = self.nodes[&at].host.parts.keys().copied().collect();
            jobs.into_iter().for_each(|job| self.cancel(at, job));
        }
        let node = self.node(at);
        node.host.parts.clear();
        node.host.pulls.clear();
    }

    /// The checksums of the blocks tell the index, and only the catalog knows the coefficients.
    fn identify(&mut self, at: Number, holding: Holding, recorded: Option<Held>) {
        let Some(file) = self.file_mut(at, holding) else {
            return;
        };
        let index = file.body.written.0.held.index;
        let recorded = recorded.filter(|held| held.index == index);
        file.header.held = recorded.unwrap_or(Held::original(index));
        file.body.identified = true;
        let found = file.examine(false, false);
        self.change_file(at, holding.object, found);
    }

    fn change_file(&mut self, at: Number, object: ObjectId, condition: Integrity) {
        let (copy, now) = (self.serial(), self.now);
        let file = self.node(at).store.get_mut(&object).unwrap();
        let before = Some(file.holding());
        renumber(file, condition, copy);
        (file.body.reported_at, file.body.in_inventory) = (now, false);
        let after = file.fragment;
        let file = network::file(&after.holding);
        self.log(format_args!("n{at} finds {file} {condition:?}"));
        self.notify(at, Notice::Changed { before, after });
    }
}

/// Gives a file a condition, and the new number that goes with it.
pub(super) fn renumber(file: &mut File, condition: Integrity, copy: u64) {
    file.fragment.integrity = condition;
    let (index, tag) = match file.fragment.is_identified() {
        true => (file.header.held.index, Tag::of(&file.header)),
        false => (FragmentIndex::new(0), Tag::UNKNOWN),
    };
    let holding = &mut file.fragment.holding;
    (holding.index, holding.tag, holding.copy) = (index, tag, copy);
}

pub(super) fn length(blocks: &[Bytes]) -> u64 {
    blocks.iter().map(|block| block.len() as u64).sum()
}
