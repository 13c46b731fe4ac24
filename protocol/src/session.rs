//! A node's session, the one long stream that it keeps to its controller. [`Instruction`]s come down
//! and [`Notice`]s go up.
//!
//! A new message is a new variant at the end of its enum, and an old variant never changes. A peer
//! that does not know a message never sees it, so a sender asks for [`Features`](crate::Features)
//! only where it depends on the message being understood.

use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Duration;

use planaria_coding::{FragmentHeader, Held, Manifest, ObjectId};
use serde::{Deserialize, Serialize};

use crate::grant::GrantKey;
use crate::pack::DeletionNote;
use crate::{Failure, Fragment, Holding, JobId, NodeId, Order};

/// The longest message between a node and its controller. The manifest of the largest object fits.
pub const MAX_MESSAGE_BYTES: usize = 32 << 20;
/// The most fragments that one node holds, and so the longest inventory.
pub const MAX_FRAGMENTS: usize = 1 << 20;

/// What the controller tells a node.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Instruction {
    /// The controller is still there.
    Heartbeat,
    /// Take this part in a repair, and answer with [`Notice::Finished`].
    Run(Box<Order>),
    /// Give up this repair.
    Cancel(JobId),
    /// Delete this fragment, which the catalog records as removed or replaced.
    Delete(Holding),
    /// Verify the fragment of this object from end to end. Answer with [`Notice::Verified`] if it
    /// passes, and otherwise report what has become of it.
    Check(ObjectId),
    /// Send the header of the fragment of this object.
    Describe(ObjectId),
    /// As [`Run`](Self::Run), for a put that is not yet acknowledged: store the fragment unlisted.
    RunUnlisted(Box<Order>),
    /// Set [`Fragment::listed`] of this file, and answer with [`Notice::Marked`].
    Mark(Holding, bool),
    /// Find out which fragment of this object a [headless](crate::Integrity::Headless) file is, by
    /// the checksums of its blocks, and answer with [`Notice::Changed`].
    Identify {
        /// The file.
        holding: Holding,
        /// Its object.
        manifest: Arc<Manifest>,
        /// What the catalog recorded on this node. A file of any other index is an original.
        recorded: Option<Held>,
    },
    /// Answer with [`Notice::Pong`] at once.
    Ping,
    /// The controller has been the active one since this epoch. If there is one, it comes first in a
    /// session, and a node that has seen a higher one ends that session.
    Epoch(u64),
    /// The controller has read the greeting, and takes the node's fragments for its own cluster's.
    /// The node's folder belongs to that cluster from now on.
    Welcome,
    /// The node's fragments are another cluster's, and it has not said [`Notice::Member`]. The
    /// session ends, and the node should stop.
    Foreign,
    /// Check grants with this key, and take this for the time now. It goes to a node that has said
    /// [`Notice::ChecksGrants`], at the start of its session and then now and again.
    Grants(GrantKey, Duration),
    /// Keep this note in place of any other for as long as there is a file of this pack, and answer
    /// with [`Notice::Noted`]. It goes to a node that has said [`Notice::KeepsNotes`].
    Note {
        /// The pack.
        pack: ObjectId,
        /// What the answer is to repeat.
        serial: u64,
        /// All the members that are known to be deleted.
        note: DeletionNote,
    },
}

/// What a node tells its controller. Whatever comes before the first heartbeat is the node's
/// greeting, which describes the node as it joins.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Notice {
    /// As [`Inventory`](Self::Inventory), in a session without
    /// [`Features::reports_damage`](crate::Features::reports_damage). Each file is sound and listed.
    Holdings(Vec<Holding>),
    /// The node is still there.
    Heartbeat {
        /// Room for more fragments, in bytes.
        free: u64,
        /// What its sockets have received since the last heartbeat.
        wire_bytes: u64,
    },
    /// A repair has moved on.
    Progress {
        /// The repair.
        job: JobId,
        /// Coded bytes that have arrived from other nodes so far.
        received: u64,
    },
    /// The node's part in a repair is over.
    Finished {
        /// The repair.
        job: JobId,
        /// Coded bytes that arrived from other nodes.
        received: u64,
        /// For a newcomer, the fragment that it verified and stored.
        result: Result<Option<Holding>, Failure>,
    },
    /// A write has stored this fragment, which is sound. It is unlisted if the session has
    /// [`Features::marks_listed`](crate::Features::marks_listed).
    Stored(Holding),
    /// This fragment is damaged or has vanished.
    Gone(Holding),
    /// The answer to [`Instruction::Describe`].
    Header(Holding, FragmentHeader),
    /// Some of what the node holds. A greeting has any number of these, and the heartbeat that ends
    /// it marks the list as complete.
    Inventory(Vec<Fragment>),
    /// A file has turned up, or its integrity has changed. Each change gives the file a new
    /// [`Holding::copy`], so that a late message about its earlier state has no effect.
    Changed {
        /// What the file was reported as until now.
        before: Option<Holding>,
        /// What it is now.
        after: Fragment,
    },
    /// This file's [`Fragment::listed`] now has this value.
    Marked(Holding, bool),
    /// This file has just been checked from end to end, and is sound.
    Verified(Holding),
    /// Why the node's store is out of order as a whole, or none when it works again.
    StoreFault(Option<String>),
    /// How many strays the node has: files that it cannot use, and keeps for an operator.
    Strays(u32),
    /// The bandwidth that the node is held to, in bytes a second.
    Link(NonZeroU64),
    /// The answer to [`Instruction::Ping`].
    Pong,
    /// The name of the group of nodes that this one may fail with. It is said only in a greeting.
    Zone(String),
    /// The node's folder has a record that it belongs to this controller's cluster, or the operator
    /// has asked for it to be adopted. It is said only in a greeting. Without it the controller
    /// judges by the inventory.
    Member,
    /// How the node's disk stands. It is said in a greeting, and again when it changes.
    Disk {
        /// The bytes of the disk blocks that the node's fragment files take.
        used: u64,
        /// Whether the file system can make no more files, whatever bytes it has free.
        out_of_inodes: bool,
    },
    /// The node serves [`Opening::Granted`](crate::Opening::Granted) and
    /// [`Opening::ReadExcerpts`](crate::Opening::ReadExcerpts). It is said only in a greeting.
    ChecksGrants,
    /// The node finds its way to peers that cannot be dialled, and helps them find it. It is said
    /// only in a greeting.
    Routes {
        /// Whether it offers to relay.
        relays: bool,
        /// The `HOST:PORT` that it advertises, if that is a name.
        name: Option<String>,
    },
    /// In this job the node has pulled from a peer that it met at a relay. It is said before
    /// [`Finished`](Self::Finished).
    Traversed {
        /// The repair or the move.
        job: JobId,
        /// The peer.
        peer: NodeId,
        /// The coded bytes that came through the relay, or none if a hole was punched.
        relayed: Option<u64>,
    },
    /// The node takes [`Instruction::Note`]. It is said only in a greeting.
    KeepsNotes,
    /// Some of the deletion notes that the node has, by their packs. A greeting has all of them. One
    /// comes again before the [`Changed`](Self::Changed) of a file that turns up later.
    Notes(Vec<(ObjectId, DeletionNote)>),
    /// The answer to [`Instruction::Note`].
    Noted {
        /// The pack.
        pack: ObjectId,
        /// What the instruction had.
        serial: u64,
        /// Whether the note is synced. If not, the node has no file of the pack, or its disk failed.
        kept: bool,
    },
}

/// Both ends of a session speak at least every [`interval`](Self::interval), and end the session
/// when the other has said nothing for `silence`. This catches what a closed socket does not: a
/// stalled process, a dead machine, a cut cable.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Heartbeat {
    /// How long a peer may stay silent.
    pub silence: Duration,
}

impl Heartbeat {
    /// The time between heartbeats: four in a row may be late without harm.
    pub fn interval(self) -> Duration {
        (self.silence / 5).clamp(Duration::from_millis(10), Duration::from_secs(3600))
    }
}

impl Default for Heartbeat {
    fn default() -> Self {
        Self {
            silence: Duration::from_secs(5),
        }
    }
}
