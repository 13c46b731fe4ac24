//! Reading the index of a listed pack from its nodes, where the catalog does not have it.

use std::sync::Arc;

use planaria_coding::{Manifest, ObjectId};
use planaria_protocol::internal::{self, PackIndex};
use planaria_protocol::{Keyring, Label, Space};

use super::Indexes;
use crate::machine::messages::Action;
use crate::machine::state::location::Version;
use crate::machine::state::object::{Object, Salvaging};
use crate::machine::state::timers::Timer;

const MAX_READS: usize = 8;
/// A pack whose index has failed to be read so often no longer holds up requests.
const PATIENCE: u32 = 3;

impl Indexes<'_> {
    /// Has a pack's index read if it is needed and can be. Requests wait for a pack that has only
    /// just become readable, since any name may be in it.
    pub(super) fn read_if_unknown(&mut self, id: ObjectId, was_readable: bool) {
        let Some(failures) = self.failures_if_wanted(id) else {
            return;
        };
        if !was_readable && failures < PATIENCE {
            (self.catch_up).await_index(id, self.namespace.is_signed(id), self.now);
        }
        let packs = &mut self.placements.packs;
        if !self.timers.is_set(Timer::Retry(id)) && !packs.being_read.contains(&id) {
            packs.to_read.insert(id);
            self.start_reads();
        }
    }

    /// A read has ended. This gives the index back if the pack's members are now to be taken in.
    pub(super) fn end_read(
        &mut self,
        id: ObjectId,
        index: Option<Arc<PackIndex>>,
    ) -> Option<Arc<PackIndex>> {
        let was_asked = self.placements.packs.being_read.remove(&id);
        self.start_reads();
        let is_listed = self.placements.get(id).is_some_and(|it| it.is_listed());
        let is_believed = index.as_ref().is_some_and(|it| self.is_believed(id, it));
        let pack = self.placements.packs.get_mut(id);
        let pack = pack.filter(|pack| was_asked && is_listed && pack.index().is_none())?;
        if index.is_none() {
            pack.failed_reads = pack.failed_reads.saturating_add(1);
            let pause = self.settings.backoff(pack.failed_reads.saturating_add(1));
            self.timers.set(Timer::Retry(id), self.now + pause);
            return None;
        }
        self.catch_up.stop_awaiting_index(id, self.now);
        if !is_believed {
            tracing::warn!(%id, "a pack is kept and not read, since a node may have made it up");
            pack.is_refused = true;
        }
        index.filter(|_| is_believed)
    }

    /// A node can make up an unsigned pack, and copy into it the ids of versions that are real.
    fn is_believed(&self, id: ObjectId, index: &PackIndex) -> bool {
        let is_harmless = |position| {
            let member = index.summary(position);
            let has_other_name = |it: &Object| Version::from(it).text != member.name;
            !self.namespace.is_any_signed(member.id)
                && !self.placements.get(member.id).is_some_and(has_other_name)
        };
        self.namespace.is_signed(id) || (0..index.len()).all(is_harmless)
    }

    fn start_reads(&mut self) {
        while self.placements.packs.being_read.len() < MAX_READS
            && let Some(id) = self.placements.packs.to_read.pop_first()
        {
            if let Some(object) = self.failures_if_wanted(id).and(self.placements.get(id)) {
                (self.actions).push(Action::ReadIndex(object.manifest.expand()));
                self.placements.packs.being_read.insert(id);
            }
        }
    }

    /// How many reads have failed, if the index is unknown and may be read now.
    fn failures_if_wanted(&self, id: ObjectId) -> Option<u32> {
        let (object, pack) = self.placements.get(id).zip(self.placements.packs.get(id))?;
        let is_wanted = object.is_listed()
            && object.outline.space == Space::Packs
            && pack.index().is_none()
            && !pack.is_refused;
        // A pack counts as lost until a salvage has tried the spares that have turned up since.
        let may_be_saved = object.salvaging != Salvaging::Undecodable
            && self.placements.readable(object) >= object.params().k();
        (is_wanted && (self.placements.can_read(object) || may_be_saved))
            .then_some(pack.failed_reads)
    }
}

/// What finds and proves a pack's index, if its label can be read.
pub(super) fn attribute(manifest: &Manifest, keys: Option<&Keyring>) -> Option<internal::Pack> {
    Label::read(manifest, keys).ok()?.pack
}
