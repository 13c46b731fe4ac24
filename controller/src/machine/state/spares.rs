//! The fragments that can neither count nor be deleted yet.

use std::collections::{BTreeMap, HashMap};

use planaria_coding::{Held, ObjectId};
use planaria_protocol::{Fragment, Holding, Integrity, NodeId};

/// A fragment that is damaged, a duplicate, or on a node that is unfit. It is judged again whenever
/// its object changes.
pub(crate) struct Spare {
    pub(crate) node: NodeId,
    pub(crate) fragment: Fragment,
    /// Which fragment it is, or for a file with no header, which it should be.
    pub(crate) held: Option<Held>,
    pub(crate) being_identified: bool,
}

impl Spare {
    pub(crate) fn new(node: NodeId, fragment: Fragment, held: Option<Held>) -> Self {
        Self {
            node,
            fragment,
            held,
            being_identified: false,
        }
    }

    /// Which fragment it is, if its good blocks can be read.
    pub(crate) fn readable(&self) -> Option<&Held> {
        self.held.as_ref().filter(|_| self.fragment.is_identified())
    }

    pub(crate) fn is_damaged(&self) -> bool {
        self.fragment.integrity != Integrity::Sound
    }
}

#[derive(Default)]
pub(crate) struct Spares {
    by_object: BTreeMap<ObjectId, Vec<Spare>>,
    /// How many damaged ones each node has, for as long as its session lasts.
    damaged: HashMap<NodeId, usize>,
}

impl Spares {
    pub(crate) fn of(&self, id: ObjectId) -> &[Spare] {
        self.by_object.get(&id).map_or(&[], Vec::as_slice)
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = &Spare> {
        self.by_object.values().flatten()
    }

    /// The objects of which this node has a spare.
    pub(crate) fn on(&self, node: NodeId) -> Vec<ObjectId> {
        let spares = self.all().filter(|spare| spare.node == node);
        spares.map(|spare| spare.fragment.holding.object).collect()
    }

    /// How many files of the version have lost their header, and are being identified.
    pub(crate) fn headless(&self, id: ObjectId) -> usize {
        let is_headless = |spare: &&Spare| spare.fragment.integrity == Integrity::Headless;
        self.of(id).iter().filter(is_headless).count()
    }

    pub(crate) fn damaged_on(&self, node: NodeId) -> usize {
        self.damaged.get(&node).copied().unwrap_or(0)
    }

    pub(crate) fn add(&mut self, spare: Spare) {
        let holding = spare.fragment.holding;
        self.remove(spare.node, holding);
        if spare.is_damaged() {
            *self.damaged.entry(spare.node).or_default() += 1;
        }
        let spares = self.by_object.entry(holding.object).or_default();
        spares.push(spare);
    }

    /// Says whether the object had any spares.
    pub(crate) fn remove(&mut self, node: NodeId, holding: Holding) -> bool {
        let Some(spares) = self.by_object.get_mut(&holding.object) else {
            return false;
        };
        let is_it = |spare: &mut Spare| (spare.node, spare.fragment.holding) == (node, holding);
        let removed = Vec::from_iter(spares.extract_if(.., is_it));
        self.uncount(&removed);
        true
    }

    pub(crate) fn remove_on(&mut self, node: NodeId) {
        self.damaged.remove(&node);
        self.by_object.retain(|_, spares| {
            spares.retain(|spare| spare.node != node);
            !spares.is_empty()
        });
    }

    pub(crate) fn take(&mut self, id: ObjectId) -> Vec<Spare> {
        let spares = self.by_object.remove(&id).unwrap_or_default();
        self.uncount(&spares);
        spares
    }

    /// Sets whether the version's spares are listed, and gives those that were not so.
    pub(super) fn mark(
        &mut self,
        id: ObjectId,
        listed: bool,
        except: &[NodeId],
    ) -> Vec<(NodeId, Holding)> {
        let spares = self.by_object.get_mut(&id).into_iter().flatten();
        let changed =
            spares.filter(|spare| spare.fragment.listed != listed && !except.contains(&spare.node));
        let mark = |spare: &mut Spare| {
            spare.fragment.listed = listed;
            (spare.node, spare.fragment.holding)
        };
        changed.map(mark).collect()
    }

    fn uncount(&mut self, spares: &[Spare]) {
        for spare in spares.iter().filter(|spare| spare.is_damaged()) {
            self.damaged.entry(spare.node).and_modify(|it| *it -= 1);
        }
    }
}
