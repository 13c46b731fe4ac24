//! Which objects and packs are worth merging, and how soon.

use planaria_coding::ObjectId;
use planaria_protocol::Space;

use super::Candidates;
use crate::machine::state::merges::{Candidate, Kind};
use crate::machine::state::object::Object;
use crate::machine::state::pack::Pack;
use crate::machine::state::timers::Timer;

/// A larger object wastes little on files of its own.
const LARGEST_OBJECT: u64 = 256 << 10;
/// A pack is rewritten at once if one part in so many is garbage, and after `pack_after` if one in so
/// many is. The first bounds the disk under constant overwrites, and the second at rest.
const MUCH_GARBAGE: u64 = 3;
const SOME_GARBAGE: u64 = 16;
/// A pack with any garbage is rewritten within so many times `pack_after`.
const ERASE_TIME: f64 = 60.0;
/// A rewrite that is due at once waits so many seconds, for more to share its merge.
const SHORT_WAIT: f64 = 0.5;

impl Candidates<'_> {
    /// Offers an object or a pack for merges as it is now, or withdraws it.
    pub(super) fn update(&mut self, id: ObjectId) {
        let Some(wait) = self.settings.pack_after else {
            return;
        };
        if let Some(pack) = self.placements.packs.get_mut(id) {
            let due = time_for_garbage(pack, wait).map(|seconds| self.now + seconds);
            pack.rewrite_at = due.map(|due| pack.rewrite_at.map_or(due, |known| known.min(due)));
        }
        let object = self
            .placements
            .get(id)
            .filter(|it| it.is_listed() && !it.lost);
        let Some((object, candidate)) = object.and_then(|it| Some((it, self.weigh(it)?))) else {
            self.merges.failures.remove(&id);
            return self.merges.withdraw(id);
        };
        if !self.is_free(object) {
            self.merges.withdraw(id);
        } else if self.merges.candidate(id) != Some(candidate) {
            let kind = Kind {
                design: object.manifest.code.design(),
                policy: object.class.policy.clone(),
                is_encrypted: object.outline.is_encrypted,
            };
            if let Some(due) = self.merges.offer(id, kind, candidate, (self.now, wait)) {
                self.timers.set_at_latest(Timer::Merges, due);
            }
        }
    }

    fn weigh(&self, object: &Object) -> Option<Candidate> {
        let (outline, manifest) = (&object.outline, &object.manifest);
        if let Some(pack) = self.placements.packs.get(object.id()) {
            let has_any = pack.index().is_some() && !pack.to_carry().is_empty();
            return Candidate::pack(pack.needed(), pack.rewrite_at).filter(|_| has_any);
        }
        let is_plain = outline.space == Space::Objects
            && outline.upload().is_none()
            && outline.label_error.is_none();
        (is_plain && manifest.size <= LARGEST_OBJECT)
            .then(|| Candidate::object(manifest.version, manifest.size))
    }

    /// Whether it can be read, and no job or other merge has it.
    fn is_free(&self, object: &Object) -> bool {
        let id = object.id();
        object.job.is_none()
            && self.placements.can_read(object)
            && !self.merges.taken.contains(&id)
            && !self.merges.running.contains_key(&id)
            && !self.timers.is_set(Timer::Retry(id))
    }
}

/// For how many seconds a pack may keep the garbage that it has, if it has any.
fn time_for_garbage(pack: &Pack, pack_after: f64) -> Option<f64> {
    let (garbage, all) = (
        pack.garbage().bytes,
        pack.garbage().bytes + pack.needed().bytes,
    );
    match garbage {
        0 => None,
        _ if garbage * MUCH_GARBAGE >= all => Some(pack_after.min(SHORT_WAIT)),
        _ if garbage * SOME_GARBAGE >= all => Some(pack_after),
        _ => Some(pack_after * ERASE_TIME),
    }
}
