//! Starting merges, and following each until its pack is safe.
//!
//! A merge is a put by the controller's own gateway, of a pack whose members exist already. It deletes
//! nothing: `copies.rs` gives up the old copies, in the same way whether or not a crash came between.

use std::collections::HashSet;

use planaria_coding::ObjectId;
use planaria_protocol::internal::{Merge, MergeInput, PackIndex};

use super::Packing;
use crate::machine::messages::{Action, MergeEnd};
use crate::machine::state::merges::{Kind, Running};
use crate::machine::state::object::Standing;
use crate::machine::state::timers::Timer;

/// The most merges that the gateway works on at once. Each may have a whole pack in memory.
const MAX_MERGES: usize = 2;
/// About what an index needs for an object, beside its content.
const INDEX_BYTES: u64 = 256;
/// An input that has failed once waits as long as a repair that has failed so often.
const FIRST_BACKOFF: u32 = 4;

impl Packing<'_> {
    /// Does what an object's review calls for, where it is a pack or has a copy in one.
    pub(super) fn review(&mut self, id: ObjectId) {
        self.versions().review_copies(id);
        self.versions().review_pack(id);
        self.follow(id);
    }

    /// Starts the merges that are due, and sets the timer for the next.
    pub(crate) fn start_merges(&mut self) {
        while let Some((due, kind)) = self.merges.next_due() {
            let running = self.merges.running.values();
            if running.filter(|merge| merge.is_writing).count() >= MAX_MERGES {
                return;
            }
            // Nodes that are on their way back may have deletes to tell of, or a newer copy.
            let is_blind = !self.catch_up.is_done() || self.namespace.label_error().is_some();
            let due = match is_blind {
                true => due.max(self.now + self.settings.silence() / 5.0),
                false => due,
            };
            if self.now < due {
                return self.timers.set_at_latest(Timer::Merges, due);
            }
            let inputs = self.merges.choose(&kind, self.now);
            if !inputs.is_empty() && self.launch(&kind, inputs).is_none() {
                (self.merges).put_off(&kind, self.now + self.settings.return_time());
            }
        }
    }

    /// The gateway has done its part of a merge.
    pub(crate) fn end_writing(&mut self, id: ObjectId, end: MergeEnd) {
        let Some(merge) = self.merges.running.get_mut(&id).filter(|it| it.is_writing) else {
            return;
        };
        merge.is_writing = false;
        let inputs = merge.inputs.clone();
        self.merges.due = true;
        self.merges.totals.read_bytes += end.read_bytes;
        self.merges.totals.written_bytes += end.written_bytes;
        match end.pack {
            Some(pack) => {
                let left_out = self.left_out(&inputs, &pack.index);
                left_out.into_iter().for_each(|input| self.back_off(input));
                (self.puts()).stage_pack(pack.manifest, &pack.written, pack.index);
            }
            None => self.puts().discard(id),
        }
        for input in inputs {
            self.versions().end_read(input);
        }
        self.queue.review(id);
    }

    fn launch(&mut self, kind: &Kind, ids: Vec<ObjectId>) -> Option<()> {
        let (mut inputs, mut size) = (Vec::new(), 0);
        for &id in &ids {
            let manifest = self.placements.get(id)?.manifest.expand();
            let (bytes, input) = match self.placements.packs.get(id) {
                None => (manifest.size() + INDEX_BYTES, MergeInput::Object(manifest)),
                Some(pack) => {
                    let (index, members) = (pack.index()?.clone(), pack.to_carry());
                    (
                        pack.needed().bytes,
                        MergeInput::Members(manifest, index, members),
                    )
                }
            };
            size += bytes;
            inputs.push(input);
        }
        let (upload, version) = self.puts().begin_merge(kind, size)?;
        for &id in &ids {
            self.merges.withdraw(id);
            self.merges.taken.insert(id);
            (self.placements.get_mut(id).into_iter()).for_each(|input| input.readers += 1);
        }
        let running = Running {
            inputs: ids,
            is_writing: true,
            was_listed: false,
        };
        self.merges.running.insert(upload.id, running);
        self.actions.push(Action::Merge(Merge {
            upload,
            version,
            inputs,
        }));
        Some(())
    }

    /// Ends a merge whose pack is safe, or never will be. Until then no other merge takes its inputs.
    fn follow(&mut self, id: ObjectId) {
        let Some(merge) = self.merges.running.get_mut(&id).filter(|it| !it.is_writing) else {
            return;
        };
        let condition = self.placements.packs.get(id).map(|pack| pack.condition);
        let has_failed = match self.placements.get(id).map(|it| it.standing).zip(condition) {
            Some((Standing::Staged, _)) => return,
            Some((Standing::Listed, it)) if !it.is_safe && !it.is_lost => {
                return merge.was_listed = true;
            }
            Some((Standing::Listed, it)) => it.is_lost,
            // All the members of a pack that was listed may have been deleted since.
            _ => !merge.was_listed,
        };
        match has_failed {
            true => self.merges.totals.merges_failed += 1,
            false => self.merges.totals.merges += 1,
        }
        let merge = self.merges.running.remove(&id);
        for input in merge.into_iter().flat_map(|merge| merge.inputs) {
            self.merges.taken.remove(&input);
            self.queue.review(input);
            if has_failed && !self.timers.is_set(Timer::Retry(input)) {
                self.back_off(input);
            }
        }
    }

    /// The inputs of which the gateway could not read all that is still needed.
    fn left_out(&self, inputs: &[ObjectId], index: &PackIndex) -> Vec<ObjectId> {
        let merged = HashSet::<_>::from_iter((0..index.len()).map(|position| index.id(position)));
        let is_left_out = |id: &ObjectId| match self.placements.packs.get(*id) {
            Some(pack) => pack.index().is_some_and(|own| {
                (pack.to_carry().iter()).any(|position| !merged.contains(&own.id(position)))
            }),
            None => !merged.contains(id),
        };
        inputs.iter().copied().filter(is_left_out).collect()
    }

    fn back_off(&mut self, input: ObjectId) {
        let failures = self.merges.failures.entry(input).or_insert(FIRST_BACKOFF);
        *failures = failures.saturating_add(1);
        let until = self.now + self.settings.backoff(*failures);
        self.timers.set(Timer::Retry(input), until);
    }
}
