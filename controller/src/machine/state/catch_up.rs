//! Whether the controller has heard what its nodes hold.
//!
//! A catalog does not show its age: a restored one looks like one that is up to date. So after every
//! start the controller listens to its nodes before it says what a name stands for.

use std::collections::BTreeSet;

use planaria_coding::ObjectId;
use planaria_protocol::NodeId;

/// A node that runs dials at least this often, in seconds, whatever the heartbeat is.
const DIAL_TIME: f64 = 3.0;
/// How long to wait for nodes that have stopped describing their fragments, in seconds.
const DESCRIBING_TIME: f64 = 10.0;
/// How long to wait for the indexes of packs while none of them is read, in seconds.
const INDEX_TIME: f64 = 30.0;

/// What is known of a cluster's past, apart from the objects that its catalog lists.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Past {
    /// Its key has just been made, so no node has anything of it.
    #[default]
    None,
    /// Its key is from an earlier start.
    Unknown,
    /// It has stored objects.
    Stored,
    /// It has stored objects since the catalog was last written.
    StoredSince,
}

pub(crate) struct CatchUp {
    is_done: bool,
    /// This is set for as long as nodes are expected to join.
    roll_call: Option<RollCall>,
    /// The nodes that are describing fragments which may change what a name stands for.
    describing: BTreeSet<NodeId>,
    described_at: f64,
    /// The packs whose members are not known yet, and when that last changed.
    indexes: BTreeSet<ObjectId>,
    indexed_at: f64,
    /// The fewest nodes that a put is known to go to. Fewer than these cannot hide one.
    fewest_holders: usize,
    knows_signed: bool,
}

struct RollCall {
    /// The nodes that the catalog places fragments on, and that have not been heard.
    holders: BTreeSet<NodeId>,
    /// The other nodes that were present when it was last written, and have not been heard.
    others: BTreeSet<NodeId>,
    /// Whether there may be nodes that the catalog does not name.
    is_open: bool,
    /// Whether it takes a node to end the wait.
    needs_a_node: bool,
    has_had_a_node: bool,
    /// When it began, or when a node last joined that was expected or had news.
    since: f64,
}

impl CatchUp {
    /// The state of a controller with nothing to hear, whose usual puts go to so many nodes.
    pub(crate) fn new(fewest_holders: usize) -> Self {
        Self {
            is_done: true,
            roll_call: None,
            describing: BTreeSet::new(),
            described_at: 0.0,
            indexes: BTreeSet::new(),
            indexed_at: 0.0,
            fewest_holders,
            knows_signed: false,
        }
    }

    pub(crate) fn is_done(&self) -> bool {
        self.is_done
    }

    /// Starts to wait for the nodes that a catalog names, and for any that it may lack.
    pub(crate) fn start(
        &mut self,
        past: Past,
        holders: BTreeSet<NodeId>,
        others: BTreeSet<NodeId>,
        now: f64,
    ) {
        if past != Past::None || !holders.is_empty() {
            self.is_done = false;
            self.roll_call = Some(RollCall {
                is_open: past == Past::StoredSince || holders.is_empty(),
                needs_a_node: past >= Past::Stored || !holders.is_empty(),
                has_had_a_node: false,
                since: now,
                holders,
                others,
            });
        }
    }

    /// The controller knows of a version with so many fragments.
    pub(crate) fn note_version(&mut self, n: usize, is_signed: impl FnOnce() -> bool) {
        self.fewest_holders = self.fewest_holders.min(n);
        self.knows_signed = self.knows_signed || is_signed();
    }

    /// A node has shown its inventory.
    pub(crate) fn note_inventory(&mut self, node: NodeId, now: f64) {
        if let Some(call) = &mut self.roll_call {
            let was_expected = call.holders.remove(&node) | call.others.remove(&node);
            if !std::mem::replace(&mut call.has_had_a_node, true) || was_expected {
                call.since = now;
            }
        }
    }

    /// A node is asked about a fragment of an acknowledged put that the catalog does not list.
    ///
    /// Any node can make up an unsigned version, so those hold nobody up in a cluster that is at
    /// work. In one that has nothing signed, they are what is left after the loss of its key.
    pub(crate) fn note_news(&mut self, node: NodeId, is_signed: bool, now: f64) {
        if self.roll_call.is_none() && !self.knows_signed {
            self.start(Past::Unknown, BTreeSet::new(), BTreeSet::new(), now);
        }
        match &mut self.roll_call {
            Some(call) => (call.is_open, call.since) = (true, now),
            None if is_signed => {}
            None => return,
        }
        self.describing.insert(node);
        (self.is_done, self.described_at) = (false, now);
    }

    /// A node has one question less to answer, and may have `more`.
    pub(crate) fn note_answer(&mut self, node: NodeId, more: bool, now: f64) {
        if self.describing.contains(&node) {
            self.described_at = now;
            if !more {
                self.describing.remove(&node);
            }
        }
    }

    /// A pack is listed, and its index has yet to be read. An unsigned one holds requests up only
    /// where an unsigned version would.
    pub(crate) fn await_index(&mut self, pack: ObjectId, is_signed: bool, now: f64) {
        if is_signed || self.roll_call.is_some() || !self.knows_signed {
            self.indexes.insert(pack);
            (self.is_done, self.indexed_at) = (false, now);
        }
    }

    pub(crate) fn stop_awaiting_index(&mut self, pack: ObjectId, now: f64) {
        if self.indexes.remove(&pack) {
            self.indexed_at = now;
        }
    }

    /// The controller could not listen until now, so the waits begin again.
    pub(crate) fn wait_anew(&mut self, now: f64) {
        (self.described_at, self.indexed_at) = (now, now);
        if let Some(call) = &mut self.roll_call {
            call.since = now;
        }
    }

    /// When the wait ends if nothing more is heard. Holders that are so many that they may have all of
    /// a put get the `return_time`.
    pub(crate) fn deadline(&self, return_time: f64) -> f64 {
        let joined = self.roll_call.as_ref().map_or(0.0, |call| {
            let is_complete = !call.is_open && call.holders.is_empty() && call.others.is_empty();
            if call.needs_a_node && !call.has_had_a_node {
                f64::INFINITY
            } else if call.holders.len() >= self.fewest_holders {
                call.since + return_time.max(DIAL_TIME)
            } else if is_complete {
                0.0
            } else {
                call.since + DIAL_TIME
            }
        });
        let described =
            (!self.describing.is_empty()).then_some(self.described_at + DESCRIBING_TIME);
        let indexed = (!self.indexes.is_empty()).then_some(self.indexed_at + INDEX_TIME);
        described.into_iter().chain(indexed).fold(joined, f64::max)
    }

    /// Ends the wait, and says how many nodes it has been in vain for.
    pub(crate) fn finish(&mut self) -> usize {
        self.is_done = true;
        self.indexes.clear();
        let holders = self.roll_call.take().map_or(0, |call| call.holders.len());
        holders + std::mem::take(&mut self.describing).len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RETURN_TIME: f64 = 10.0;

    /// The deadline once so many of five holders have joined at time 1, where a put goes to three.
    fn deadline(past: Past, heard: u8) -> f64 {
        let node = |number| NodeId::from_bytes([number; 32]);
        let mut catch_up = CatchUp::new(3);
        catch_up.start(past, (0..5).map(node).collect(), BTreeSet::new(), 0.0);
        (0..heard).for_each(|number| catch_up.note_inventory(node(number), 1.0));
        catch_up.deadline(RETURN_TIME)
    }

    #[test]
    fn the_wait_is_longer_the_more_the_missing_holders_could_hide() {
        let deadlines = [0, 2, 3, 5].map(|heard| deadline(Past::Stored, heard));
        assert_eq!(deadlines, [f64::INFINITY, 11.0, 4.0, 0.0]);
    }

    #[test]
    fn a_catalog_that_is_known_to_be_old_waits_for_nodes_that_it_does_not_name() {
        assert_eq!(deadline(Past::StoredSince, 5), 4.0);
    }
}
