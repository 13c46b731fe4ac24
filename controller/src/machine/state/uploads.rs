//! The puts whose fragments the gateway is still writing.

use std::collections::BTreeMap;

use planaria_coding::ObjectId;
use planaria_wire::NodeId;
use planaria_wire::message::Holding;

#[derive(Default)]
pub(crate) struct Uploads {
    writes: BTreeMap<ObjectId, BTreeMap<NodeId, Write>>,
    /// How many puts have been given an id.
    pub(crate) count: u64,
}

/// What a node's session has said of its fragment of a put.
#[derive(Default)]
pub(crate) struct Write {
    pub(crate) reported: Option<Holding>,
    /// The node has lost the file or its session, so its answer to the gateway proves nothing.
    pub(crate) doubted: bool,
}

impl Write {
    pub(crate) fn doubt(&mut self) {
        (self.reported, self.doubted) = (None, true);
    }
}

impl Uploads {
    pub(crate) fn begin(&mut self, id: ObjectId, nodes: impl Iterator<Item = NodeId>) {
        let writes = nodes.map(|node| (node, Write::default()));
        self.writes.insert(id, writes.collect());
    }

    pub(crate) fn write(&mut self, id: ObjectId, node: NodeId) -> Option<&mut Write> {
        self.writes.get_mut(&id)?.get_mut(&node)
    }

    pub(crate) fn doubt_node(&mut self, node: NodeId) {
        let writes = self.writes.values_mut().filter_map(|w| w.get_mut(&node));
        writes.for_each(Write::doubt);
    }

    pub(crate) fn end(&mut self, id: ObjectId) -> Option<BTreeMap<NodeId, Write>> {
        self.writes.remove(&id)
    }
}
