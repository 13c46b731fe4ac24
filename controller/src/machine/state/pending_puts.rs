//! The puts that have not been answered yet.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use planaria_coding::ObjectId;
use planaria_protocol::internal::PackIndex;
use planaria_protocol::{Condition, Contact, Fragment, Name, NodeId};

use crate::machine::Settings;

#[derive(Default)]
pub(crate) struct PendingPuts {
    /// The puts whose fragments the gateway is still writing.
    writes: BTreeMap<ObjectId, Writes>,
    /// The puts that have a version number, and have neither taken their name nor failed.
    seals: BTreeMap<ObjectId, Seal>,
    /// The puts and the deletes that are in the catalog, and are not yet acknowledged.
    pub(crate) marking: BTreeMap<ObjectId, Marking>,
    /// How many ids have been drawn.
    count: u64,
}

pub(crate) struct Writes {
    pub(crate) by_node: BTreeMap<NodeId, Write>,
    /// How many fragments the put needs stored.
    pub(crate) min_fragments: usize,
}

/// The marks and the deletion notes that an answer waits for.
pub(crate) struct Marking {
    /// The holders that have neither marked their fragment nor dropped out.
    pub(crate) awaited: BTreeSet<NodeId>,
    /// Whether any node has the fragment as listed.
    pub(crate) has_mark: bool,
    /// The packs whose holders must keep a note, each with that note's serial number.
    pub(crate) notes: Vec<(ObjectId, u64)>,
}

impl Marking {
    /// What an answer starts from that needs no mark.
    pub(crate) fn none() -> Self {
        Self {
            awaited: BTreeSet::new(),
            has_mark: true,
            notes: Vec::new(),
        }
    }
}

struct Seal {
    name: Name,
    version: u64,
    condition: Condition,
    batch: Option<Box<Batch>>,
}

/// What is known of a pack that is being put.
pub(crate) struct Batch {
    pub(crate) origin: Origin,
    /// The name, the id and the version number of each new version in it.
    pub(crate) puts: Vec<(Name, ObjectId, u64)>,
    /// This is known once the pack has been written.
    pub(crate) index: Option<Arc<PackIndex>>,
}

/// How the controller has come by a pack, which says what its members are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Origin {
    /// They are new versions.
    Puts,
    /// They are copies of versions that it knew when the merge began.
    Merge,
    /// Nodes have reported the pack, so they may be anything.
    Found,
}

impl Seal {
    /// Each name that the put is to take, with the number of the version that takes it.
    fn names(&self) -> impl Iterator<Item = (&Name, u64)> {
        let members = self.batch.iter().flat_map(|batch| &batch.puts);
        let members = members.map(|(name, _, number)| (name, *number));
        members.chain([(&self.name, self.version)])
    }
}

/// What a node's session has said of its fragment of a put.
#[derive(Default)]
pub(crate) struct Write {
    pub(crate) reported: Option<Fragment>,
    /// The node has lost the file or its session, so its answer to the gateway proves nothing.
    pub(crate) is_void: bool,
}

impl Write {
    pub(crate) fn void(&mut self) {
        (self.reported, self.is_void) = (None, true);
    }
}

impl PendingPuts {
    /// Random bytes for an id, which are never the same twice.
    pub(crate) fn draw(&mut self, settings: &Settings) -> [u8; 16] {
        self.count += 1;
        settings.derive(b"object", self.count)
    }

    pub(crate) fn begin(&mut self, id: ObjectId, nodes: &[Contact], min_fragments: usize) {
        let by_node = nodes.iter().map(|it| (it.id, Write::default())).collect();
        let writes = Writes {
            by_node,
            min_fragments,
        };
        self.writes.insert(id, writes);
    }

    pub(crate) fn is_writing(&self, id: ObjectId) -> bool {
        self.writes.contains_key(&id)
    }

    /// The put's version number, once it has one.
    pub(crate) fn version(&self, id: ObjectId) -> Option<u64> {
        Some(self.seals.get(&id)?.version)
    }

    pub(crate) fn is_writing_to(&self, node: NodeId) -> bool {
        let mut puts = self.writes.values();
        puts.any(|put| put.by_node.contains_key(&node))
    }

    pub(crate) fn write(&mut self, id: ObjectId, node: NodeId) -> Option<&mut Write> {
        self.writes.get_mut(&id)?.by_node.get_mut(&node)
    }

    pub(crate) fn void_writes_to(&mut self, node: NodeId) {
        let puts = self.writes.values_mut();
        let writes = puts.filter_map(|put| put.by_node.get_mut(&node));
        writes.for_each(Write::void);
    }

    pub(crate) fn seal(&mut self, id: ObjectId, name: Name, version: u64, condition: Condition) {
        if self.writes.contains_key(&id) {
            let seal = Seal {
                name,
                version,
                condition,
                batch: None,
            };
            self.seals.insert(id, seal);
        }
    }

    pub(crate) fn seal_pack(&mut self, id: ObjectId, version: u64, batch: Batch) {
        self.seal(id, Name::of_pack(id), version, Condition::default());
        if let Some(seal) = self.seals.get_mut(&id) {
            seal.batch = Some(batch.into());
        }
    }

    pub(crate) fn batch(&self, id: ObjectId) -> Option<&Batch> {
        self.seals.get(&id)?.batch.as_deref()
    }

    pub(crate) fn batch_mut(&mut self, id: ObjectId) -> Option<&mut Batch> {
        self.seals.get_mut(&id)?.batch.as_deref_mut()
    }

    /// The puts that have a version number, and are not yet decided.
    pub(crate) fn sealed(&self) -> impl Iterator<Item = ObjectId> {
        self.seals.keys().copied()
    }

    /// The put's condition, if it has one.
    pub(crate) fn condition(&self, id: ObjectId) -> Option<&Condition> {
        Some(&self.seals.get(&id)?.condition).filter(|condition| !condition.is_unconditional())
    }

    /// Whether another put of the same name has a lower version number.
    pub(crate) fn has_earlier(&self, id: ObjectId) -> bool {
        self.seals.get(&id).is_some_and(|own| {
            let mut others = self.seals.values().flat_map(Seal::names);
            others.any(|(name, version)| *name == own.name && version < own.version)
        })
    }

    /// Gives the other puts that may have been waiting for this one.
    pub(crate) fn unseal(&mut self, id: ObjectId) -> Vec<ObjectId> {
        let Some(own) = self.seals.remove(&id) else {
            return Vec::new();
        };
        let seals = self.seals.iter();
        let others = seals.filter(|(_, other)| own.names().any(|(name, _)| *name == other.name));
        others.map(|(&id, _)| id).collect()
    }

    pub(crate) fn end_writes(&mut self, id: ObjectId) -> Option<Writes> {
        self.writes.remove(&id)
    }
}
