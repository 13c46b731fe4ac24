//! The puts that have not been answered yet.

use std::collections::{BTreeMap, BTreeSet};

use planaria_coding::ObjectId;
use planaria_gateway::{Condition, Name};
use planaria_wire::NodeId;
use planaria_wire::message::v2::Fragment;

#[derive(Default)]
pub(crate) struct Uploads {
    /// The puts whose fragments the gateway is still writing.
    writes: BTreeMap<ObjectId, Writes>,
    /// The puts that have a version number, and have neither taken their name nor failed.
    seals: BTreeMap<ObjectId, Seal>,
    /// The puts that are in the catalog, and are not yet acknowledged.
    pub(crate) marking: BTreeMap<ObjectId, Marking>,
    /// How many puts have been given an id.
    pub(crate) count: u64,
}

pub(crate) struct Writes {
    pub(crate) by_node: BTreeMap<NodeId, Write>,
    /// How many fragments the put needs stored.
    pub(crate) min_fragments: usize,
}

/// The marks that a put's answer waits for.
pub(crate) struct Marking {
    /// The holders that have neither marked their fragment nor dropped out.
    pub(crate) awaited: BTreeSet<NodeId>,
    /// Whether any node has the fragment as listed.
    pub(crate) has_mark: bool,
}

pub(crate) struct Seal {
    pub(crate) name: Name,
    pub(crate) version: u64,
    pub(crate) condition: Condition,
}

/// What a node's session has said of its fragment of a put.
#[derive(Default)]
pub(crate) struct Write {
    pub(crate) reported: Option<Fragment>,
    /// The node has lost the file or its session, so its answer to the gateway proves nothing.
    pub(crate) doubted: bool,
}

impl Write {
    pub(crate) fn doubt(&mut self) {
        (self.reported, self.doubted) = (None, true);
    }
}

impl Uploads {
    pub(crate) fn begin(
        &mut self,
        id: ObjectId,
        nodes: impl Iterator<Item = NodeId>,
        min_fragments: usize,
    ) {
        let by_node = nodes.map(|node| (node, Write::default())).collect();
        self.writes.insert(
            id,
            Writes {
                by_node,
                min_fragments,
            },
        );
    }

    pub(crate) fn is_writing_to(&self, node: NodeId) -> bool {
        self.writes
            .values()
            .any(|it| it.by_node.contains_key(&node))
    }

    pub(crate) fn write(&mut self, id: ObjectId, node: NodeId) -> Option<&mut Write> {
        self.writes.get_mut(&id)?.by_node.get_mut(&node)
    }

    pub(crate) fn doubt_node(&mut self, node: NodeId) {
        let writes = self
            .writes
            .values_mut()
            .filter_map(|it| it.by_node.get_mut(&node));
        writes.for_each(Write::doubt);
    }

    pub(crate) fn seal(&mut self, id: ObjectId, seal: Seal) {
        if self.writes.contains_key(&id) {
            self.seals.insert(id, seal);
        }
    }

    /// The put's condition, if it has one.
    pub(crate) fn condition(&self, id: ObjectId) -> Option<&Condition> {
        Some(&self.seals.get(&id)?.condition).filter(|condition| !condition.is_unconditional())
    }

    /// Whether another put of the same name has a lower version number.
    pub(crate) fn has_earlier(&self, id: ObjectId) -> bool {
        self.seals.get(&id).is_some_and(|own| {
            let mut seals = self.seals.values();
            seals.any(|other| other.name == own.name && other.version < own.version)
        })
    }

    /// Gives the other puts of the same name.
    pub(crate) fn unseal(&mut self, id: ObjectId) -> Vec<ObjectId> {
        let name = self.seals.remove(&id).map(|seal| seal.name);
        let others = self
            .seals
            .iter()
            .filter(|(_, s)| Some(&s.name) == name.as_ref());
        others.map(|(&id, _)| id).collect()
    }

    pub(crate) fn end_writes(&mut self, id: ObjectId) -> Option<Writes> {
        self.writes.remove(&id)
    }
}
