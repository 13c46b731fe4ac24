//! What has become of each member of one pack.

use std::sync::Arc;

use planaria_protocol::NodeId;
use planaria_protocol::internal::{DeletionNote, MemberSet, PackIndex};

use super::tallies::Health;
use crate::ObjectState;
use crate::machine::record::Note;

/// About what a member adds to an index. It makes garbage of a member that has no content.
const ENTRY_BYTES: u64 = 100;

/// A pack's fragments are followed as those of any object. This is the rest.
///
/// Once the index is known, each member is *listed*, or *deleted*, or among the namespace's found
/// copies. A found copy is *replaced* if a newer pack has the same version and is safe.
#[derive(Default)]
pub(crate) struct Pack {
    index: Option<Arc<PackIndex>>,
    /// The note that its holders are to have. It is kept up whether or not the index is known.
    note: Note,
    /// This rises with each change to the note, and is zero for as long as no note is needed.
    pub(super) serial: u64,
    /// Notes that nodes have shown, and that wait for the pack's next review.
    pub(crate) heard: Vec<(NodeId, DeletionNote)>,
    /// The members that are gone by a note which a lost key may have signed.
    pub(crate) doubted: MemberSet,
    pub(crate) listed: MemberSet,
    replaced: MemberSet,
    /// The members whose versions must be reviewed when the pack's condition changes.
    pub(crate) contested: MemberSet,
    /// The members whose put this very process took.
    pub(crate) put_here: MemberSet,
    /// All the members, and those that are deleted or replaced.
    all: Amount,
    garbage: Amount,
    /// When it is to be rewritten for its garbage.
    pub(crate) rewrite_at: Option<f64>,
    pub(crate) condition: Condition,
    /// How many reads of its index have failed.
    pub(crate) failed_reads: u32,
    /// Whether its index has been read, and cannot be believed.
    pub(crate) is_refused: bool,
    pub(super) counted: Option<Count>,
}

/// So many members, and the bytes that they take in a pack.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Amount {
    pub(crate) members: u32,
    pub(crate) bytes: u64,
}

/// As much of a pack's health as the choice between two copies of a version depends on.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Condition {
    pub(crate) is_readable: bool,
    pub(crate) is_lost: bool,
    /// Whether any k of its live holders can show that it is listed.
    pub(crate) is_marked: bool,
    /// Whether it is readable and marked, needs no repair, and has no holder that is away.
    pub(crate) is_safe: bool,
}

/// What a listed pack adds to the totals.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Count {
    pub(crate) health: Health,
    /// Its listed members.
    pub(crate) objects: usize,
    pub(crate) garbage_bytes: u64,
    /// Whether its label can be read, and its index is not known.
    pub(crate) is_unread: bool,
}

impl Count {
    /// The objects that the predictions count it as, unless they leave it out.
    pub(crate) fn predicted(self) -> Option<usize> {
        (self.health.state != ObjectState::Lost).then_some(self.objects)
    }
}

impl Pack {
    /// This is known once its members have been taken in.
    pub(crate) fn index(&self) -> Option<&Arc<PackIndex>> {
        self.index.as_ref()
    }

    pub(crate) fn note(&self) -> &Note {
        &self.note
    }

    pub(crate) fn serial(&self) -> u64 {
        self.serial
    }

    pub(crate) fn garbage(&self) -> Amount {
        self.garbage
    }

    /// The members that are neither deleted nor replaced.
    pub(crate) fn needed(&self) -> Amount {
        Amount {
            members: self.all.members - self.garbage.members,
            bytes: self.all.bytes - self.garbage.bytes,
        }
    }

    pub(crate) fn replaced(&self) -> &MemberSet {
        &self.replaced
    }

    /// The members that a merge takes along: those that are listed here, or are set aside.
    pub(crate) fn to_carry(&self) -> MemberSet {
        let aside = self.note.aside.iter().filter(|&it| !self.is_garbage(it));
        let mut members = self.listed.clone();
        members.union_with(&aside.collect());
        members
    }

    pub(crate) fn set_index(&mut self, index: Arc<PackIndex>) {
        let deleted = self.note.deleted.iter().filter(|&it| it < index.len());
        (self.all, self.garbage) = (amount(&index, 0..index.len()), amount(&index, deleted));
        self.index = Some(index);
    }

    /// Says whether that is a change.
    pub(crate) fn set_replaced(&mut self, position: u32, replaced: bool) -> bool {
        self.change(position, |pack| pack.replaced.set(position, replaced))
    }

    pub(super) fn delete(&mut self, position: u32) -> bool {
        self.change(position, |pack| {
            for set in [
                &mut pack.replaced,
                &mut pack.contested,
                &mut pack.note.aside,
            ] {
                set.set(position, false);
            }
            pack.note.deleted.insert(position)
        })
    }

    pub(super) fn set_aside(&mut self, position: u32, aside: bool) -> bool {
        self.note.aside.set(position, aside)
    }

    /// Replaces the note of a pack whose index is not known.
    pub(super) fn set_note(&mut self, note: Note) {
        self.note = note;
    }

    fn is_garbage(&self, position: u32) -> bool {
        self.note.deleted.contains(position) || self.replaced.contains(position)
    }

    /// Keeps the amount of garbage up with a change to one member.
    fn change(&mut self, position: u32, change: impl FnOnce(&mut Self) -> bool) -> bool {
        let was_garbage = self.is_garbage(position);
        let has_changed = change(self);
        if let Some(index) =
            (self.index.as_ref()).filter(|_| self.is_garbage(position) != was_garbage)
        {
            let (Amount { members, bytes }, own) = (self.garbage, amount(index, [position]).bytes);
            (self.garbage.members, self.garbage.bytes) = match was_garbage {
                true => (members - 1, bytes - own),
                false => (members + 1, bytes + own),
            };
        }
        has_changed
    }
}

fn amount(index: &PackIndex, positions: impl IntoIterator<Item = u32>) -> Amount {
    let add = |sum: Amount, position| Amount {
        members: sum.members + 1,
        bytes: sum.bytes + index.summary(position).stored_bytes + ENTRY_BYTES,
    };
    positions.into_iter().fold(Amount::default(), add)
}
