//! The released catalog records, which are in two enums since the first could not grow.

use std::sync::Arc;

use planaria_coding::{Manifest, ObjectId};
use planaria_protocol::NodeId;

use crate::QuarantineReason;
use crate::machine::internal::{self, Record};
use crate::machine::{ChurnEvent, Evidence, Placement, Wear};

/// One change to the catalog.
#[derive(Clone, Debug)]
#[deprecated(note = "use `Controller`, since the state machine is no longer offered")]
#[doc(hidden)]
pub enum Change {
    /// This version now stands for its name, and is not removed.
    Published(Arc<Manifest>),
    /// This is where a version's fragments are.
    Placed(ObjectId, Placement),
    /// This version's fragments may be deleted.
    Removed(ObjectId),
    /// This is what is known of λ and μ.
    Learned(Evidence),
}

/// One change to the catalog, of any kind. [`Change`] has only the first four, and cannot grow.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[deprecated(note = "use `Controller`, since the state machine is no longer offered")]
#[doc(hidden)]
pub enum Amendment {
    /// One of the first four kinds.
    Change(Change),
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
}

/// The sum of all [`Change`]s and [`Amendment`]s so far.
#[derive(Clone, Debug, Default)]
#[deprecated(note = "use `Controller`, since the state machine is no longer offered")]
#[doc(hidden)]
pub struct Snapshot(pub(super) internal::Snapshot);

impl Snapshot {
    /// Adds one change.
    pub fn apply(&mut self, change: Change) {
        self.0.apply(match change {
            Change::Published(manifest) => Record::Published(manifest),
            Change::Placed(id, placement) => Record::Placed(id, placement),
            Change::Removed(id) => Record::Removed(id),
            Change::Learned(evidence) => Record::Learned(evidence),
        });
    }

    /// Adds one amendment.
    pub fn amend(&mut self, amendment: Amendment) {
        let record = match amendment {
            Amendment::Change(change) => return self.apply(change),
            Amendment::Quarantined(id, reason, seconds) => Record::Quarantined(id, reason, seconds),
            Amendment::Released(id) => Record::Released(id),
            Amendment::VersionsReserved(last) => Record::VersionsReserved(last),
            Amendment::Worn(wear) => Record::Worn(wear),
            Amendment::Witnessed(number, event) => Record::Witnessed(number, event),
            Amendment::Forgotten(id, horizon) => Record::Forgotten(id, horizon),
            Amendment::Draining(nodes) => Record::Draining(nodes),
        };
        self.0.apply(record);
    }
}

impl Amendment {
    /// The record as the releases have it, if they do.
    pub(super) fn from_current(record: Record) -> Option<Self> {
        Some(match record {
            Record::Published(manifest) => Self::Change(Change::Published(manifest)),
            Record::Placed(id, placement) => Self::Change(Change::Placed(id, placement)),
            Record::Removed(id) => Self::Change(Change::Removed(id)),
            Record::Learned(evidence) => Self::Change(Change::Learned(evidence)),
            Record::Quarantined(id, reason, seconds) => Self::Quarantined(id, reason, seconds),
            Record::Released(id) => Self::Released(id),
            Record::VersionsReserved(last) => Self::VersionsReserved(last),
            Record::Worn(wear) => Self::Worn(wear),
            Record::Witnessed(number, event) => Self::Witnessed(number, event),
            Record::Forgotten(id, horizon) => Self::Forgotten(id, horizon),
            Record::Draining(nodes) => Self::Draining(nodes),
            _ => return None,
        })
    }
}
