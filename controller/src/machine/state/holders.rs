//! The nodes that fill slots. A slot names its node by a number from here.

use planaria_protocol::NodeId;
use roaring::RoaringBitmap;

use super::table::{Keyed, Table};
use super::zones::Zone;

pub(super) struct Holder {
    pub(super) node: NodeId,
    pub(super) zone: Zone,
    /// The numbers of the objects in which it fills a slot.
    pub(super) objects: RoaringBitmap,
    /// How many slots those are, and how many of them it has not confirmed.
    pub(super) slots: usize,
    pub(super) suspect: usize,
    /// The most that their files take on its disk.
    pub(super) bytes: u64,
}

impl Keyed for Holder {
    type Key = NodeId;

    fn key(&self) -> NodeId {
        self.node
    }
}

/// A node is here for as long as it fills any slot.
pub(super) type Holders = Table<Holder>;

impl Holders {
    /// Notes that a node fills a slot of this object, and gives the node's number.
    pub(super) fn enter(&mut self, (node, zone): (NodeId, Zone), object: u32, bytes: u64) -> u32 {
        let number = self.number(node).unwrap_or_else(|| {
            self.insert(Holder {
                node,
                zone,
                objects: RoaringBitmap::new(),
                slots: 0,
                suspect: 0,
                bytes: 0,
            })
        });
        let holder = self.of_slot_mut(number);
        holder.objects.insert(object);
        holder.slots += 1;
        holder.bytes += bytes;
        number
    }

    pub(super) fn leave(&mut self, number: u32, object: u32, bytes: u64) {
        let holder = self.of_slot_mut(number);
        holder.objects.remove(object);
        holder.slots -= 1;
        holder.bytes -= bytes;
        if holder.slots == 0 {
            let node = holder.node;
            self.remove(node);
        }
    }

    pub(super) fn of_slot(&self, number: u32) -> &Holder {
        self.at(number).expect("a holder outlasts its slots")
    }

    pub(super) fn of_slot_mut(&mut self, number: u32) -> &mut Holder {
        self.at_mut(number).expect("a holder outlasts its slots")
    }
}
