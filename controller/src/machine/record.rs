//! The part of the state that outlives a restart.

use std::sync::Arc;

use planaria_coding::{Coefficients, Manifest, ObjectId};
use planaria_protocol::NodeId;
use planaria_protocol::internal::MemberSet;
use serde::{Deserialize, Serialize};

use super::state::evidence::Evidence;
use super::state::history::ChurnEvent;
use super::state::wear::Wear;
use crate::QuarantineReason;

/// One change to the catalog.
#[derive(Clone, Debug)]
pub enum Record {
    /// This version now stands for its name, and is not removed.
    Published(Arc<Manifest>),
    /// This is where a version's fragments are.
    Placed(ObjectId, Placement),
    /// This version's fragments may be deleted.
    Removed(ObjectId),
    /// This is what is known of λ and μ.
    Learned(Evidence),
    /// This version is not listed, and is set aside for so many seconds more.
    Quarantined(ObjectId, QuarantineReason, f64),
    /// This version is no longer set aside.
    Released(ObjectId),
    /// No version number above this one has been given out. This record should outlive the rest of
    /// the catalog, since it keeps versions in order when the clock goes back.
    VersionsReserved(u64),
    /// This is what is known of damage, and of repair times by size.
    Worn(Wear),
    /// This arrival or departure has this number. Only the last [`ChurnEvent::KEPT`] are kept.
    Witnessed(u64, ChurnEvent),
    /// This version's tombstone is dropped. So any version up to this number may have been removed,
    /// though it has none.
    Forgotten(ObjectId, u64),
    /// These nodes are being emptied, or have been.
    Draining(Vec<NodeId>),
    /// This listed pack has this index, as it is stored in the pack.
    Indexed(ObjectId, Vec<u8>),
    /// This is what has become of the members of this listed pack.
    Noted(ObjectId, Note),
    /// This pack is no longer listed, so its index and its note can go.
    PackDropped(ObjectId),
}

/// The members of a pack that no name stands for in any pack.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Note {
    /// Those that were deleted or overwritten, or erased from quarantine.
    pub deleted: MemberSet,
    /// Those that are set aside.
    pub aside: MemberSet,
}

/// Where an object's fragments are, and whether it is under repair.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Placement {
    pub(super) repairing: bool,
    pub(super) slots: Vec<Option<(NodeId, Coefficients)>>,
}
