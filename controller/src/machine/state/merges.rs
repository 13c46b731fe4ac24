//! What waits to be merged into packs, and the merges that are under way.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use planaria_coding::ObjectId;
use planaria_scheme::Design;

use super::pack::Amount;
use crate::PackingStatus;

/// The most weight that one merge takes. A pack of half this weight is no longer small.
const FULL: u64 = 16 << 20;
/// A member weighs at least this much, so a merge has at most 4,096 of them to go through.
const MEMBER_WEIGHT: u64 = 4 << 10;
/// A pack of at most this weight is merged with whatever there is.
const SLIGHT: u64 = 16 << 10;
/// The most objects and packs that one merge takes.
const MAX_INPUTS: usize = 1024;
/// So many small objects and packs do not wait for more.
const ENOUGH_INPUTS: usize = 256;

#[derive(Default)]
pub(crate) struct Merges {
    candidates: HashMap<ObjectId, (Arc<Kind>, Candidate)>,
    pools: HashMap<Arc<Kind>, Pool>,
    /// The merges that have begun, by the ids of their new packs. One ends when its pack is safe.
    pub(crate) running: BTreeMap<ObjectId, Running>,
    /// The inputs of those merges.
    pub(crate) taken: HashSet<ObjectId>,
    /// How many merges in a row have failed to take each of these.
    pub(crate) failures: BTreeMap<ObjectId, u32>,
    /// Whether a merge may be able to start now.
    pub(crate) due: bool,
    /// Only the counts of merges and of their bytes are kept up here.
    pub(crate) totals: PackingStatus,
}

/// What the members of one pack have in common.
#[derive(PartialEq, Eq, Hash)]
pub(crate) struct Kind {
    pub(crate) design: Design,
    pub(crate) policy: Vec<u8>,
    pub(crate) is_encrypted: bool,
}

/// A small object, or a pack that is small or has garbage.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Candidate {
    weight: u64,
    /// Small candidates are taken in this order: objects by age, and then packs by weight.
    place: Place,
    /// When it is to be rewritten for its garbage.
    rewrite_at: Option<f64>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Place {
    Object { version: u64 },
    Pack { weight: u64 },
}

pub(crate) struct Running {
    pub(crate) inputs: Vec<ObjectId>,
    /// Whether the gateway is still at work on it.
    pub(crate) is_writing: bool,
    /// Whether its pack has been listed.
    pub(crate) was_listed: bool,
}

/// The candidates of one kind.
#[derive(Default)]
struct Pool {
    small: BTreeSet<(Place, ObjectId)>,
    /// When the small ones are next looked at, and how many have come since the last look.
    look_at: Option<f64>,
    arrivals: usize,
    arrived_weight: u64,
    /// Times are held as their bits, which sort as the numbers do while those are not negative.
    to_rewrite: BTreeSet<(u64, ObjectId)>,
    /// A pack of this kind could not be placed, and none is tried before this time.
    not_before: f64,
}

impl Candidate {
    pub(crate) fn object(version: u64, size: u64) -> Self {
        Self {
            weight: size.max(MEMBER_WEIGHT),
            place: Place::Object { version },
            rewrite_at: None,
        }
    }

    /// A pack that needs so much carried over, unless it is large and need not be rewritten.
    pub(crate) fn pack(needed: Amount, rewrite_at: Option<f64>) -> Option<Self> {
        let weight = needed.bytes.max(u64::from(needed.members) * MEMBER_WEIGHT);
        let pack = Self {
            weight,
            place: Place::Pack { weight },
            rewrite_at,
        };
        (pack.is_small() || rewrite_at.is_some()).then_some(pack)
    }

    fn is_small(&self) -> bool {
        self.weight < FULL / 2
    }
}

impl Pool {
    fn due(&self) -> Option<f64> {
        let rewrite = self.to_rewrite.first().map(|it| f64::from_bits(it.0));
        let first = rewrite.into_iter().chain(self.look_at).reduce(f64::min);
        first.map(|time| time.max(self.not_before))
    }

    /// Unlike the order of a hash table, this is the same in every run.
    fn first_id(&self) -> Option<ObjectId> {
        let small = self.small.first().map(|it| it.1);
        small.or(self.to_rewrite.first().map(|it| it.1))
    }
}

impl Merges {
    pub(crate) fn candidate(&self, id: ObjectId) -> Option<Candidate> {
        Some(self.candidates.get(&id)?.1)
    }

    /// Adds a candidate or changes one, and gives the time at which its kind is next due. A new one
    /// that is small may wait for so many seconds.
    pub(crate) fn offer(
        &mut self,
        id: ObjectId,
        kind: Kind,
        candidate: Candidate,
        (now, wait): (f64, f64),
    ) -> Option<f64> {
        let is_new = self.leave_pool(id).is_none_or(|(_, it)| !it.is_small());
        let entry = self.pools.entry(Arc::new(kind));
        self.candidates.insert(id, (entry.key().clone(), candidate));
        let pool = entry.or_default();
        if candidate.is_small() {
            pool.small.insert((candidate.place, id));
        }
        if candidate.is_small() && is_new {
            pool.arrivals += 1;
            pool.arrived_weight += candidate.weight;
            let is_enough = pool.arrivals >= ENOUGH_INPUTS || pool.arrived_weight >= FULL;
            let time = if is_enough { now } else { now + wait };
            pool.look_at = Some(pool.look_at.map_or(time, |known| known.min(time)));
        }
        (pool.to_rewrite).extend(candidate.rewrite_at.map(|time| (time.to_bits(), id)));
        pool.due()
    }

    pub(crate) fn withdraw(&mut self, id: ObjectId) {
        if let Some((kind, _)) = self.leave_pool(id)
            && self.pools[&kind].first_id().is_none()
        {
            self.pools.remove(&kind);
        }
    }

    /// The kind that is due first, and when.
    pub(crate) fn next_due(&self) -> Option<(f64, Arc<Kind>)> {
        let pools = self.pools.iter();
        let due = pools.filter_map(|(kind, pool)| Some((pool.due()?, pool.first_id(), kind)));
        let first = due.min_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        first.map(|(time, _, kind)| (time, kind.clone()))
    }

    /// What the next merge of this kind is to take, if there is to be one.
    ///
    /// It takes the packs that are due for their garbage, and fills up with small candidates. A pack
    /// comes along only if the rest weighs as much as it does. So each merge that moves a member for
    /// the sake of size doubles the weight of its pack, and there are at most ten of those.
    pub(crate) fn choose(&mut self, kind: &Kind, now: f64) -> Vec<ObjectId> {
        let Some(pool) = self.pools.get_mut(kind) else {
            return Vec::new();
        };
        let due = (pool.to_rewrite.iter()).take_while(|it| f64::from_bits(it.0) <= now);
        let is_due = |it: &Candidate| it.rewrite_at.is_some_and(|time| time <= now);
        let with_candidate = |id: ObjectId| (id, self.candidates[&id].1);
        let small = pool.small.iter().map(|it| with_candidate(it.1));
        let all = due.map(|it| with_candidate(it.1));
        let (mut chosen, mut weight, mut has_more) = (Vec::new(), 0, false);
        for (id, next) in all.chain(small.filter(|(_, it)| !is_due(it))) {
            has_more = chosen.len() == MAX_INPUTS || (weight > 0 && weight + next.weight > FULL);
            if has_more {
                break;
            }
            weight += next.weight;
            chosen.push((id, next));
        }
        while let Some(&(_, last)) = chosen.last().filter(|(_, last)| !is_due(last)) {
            let rest = weight - last.weight;
            let is_too_heavy =
                matches!(last.place, Place::Pack { .. }) && last.weight > rest.max(SLIGHT);
            if !is_too_heavy && chosen.len() > 1 {
                break;
            }
            chosen.pop();
            weight = rest;
        }
        if chosen.is_empty() || !has_more {
            (pool.look_at, pool.arrivals, pool.arrived_weight) = (None, 0, 0);
        }
        chosen.into_iter().map(|(id, _)| id).collect()
    }

    /// Has a kind looked at again at this time, and no sooner.
    pub(crate) fn put_off(&mut self, kind: &Kind, time: f64) {
        if let Some(pool) = self.pools.get_mut(kind) {
            (pool.not_before, pool.look_at) = (time, Some(time));
        }
    }

    /// How many objects and packs are still to be looked at for a merge.
    pub(crate) fn waiting(&self) -> usize {
        let waiting = |pool: &Pool| match pool.look_at {
            Some(_) => {
                let is_large = |it: &&(_, ObjectId)| !self.candidates[&it.1].1.is_small();
                pool.small.len() + pool.to_rewrite.iter().filter(is_large).count()
            }
            None => pool.to_rewrite.len(),
        };
        let is_held =
            |id: &&ObjectId| !self.candidates.contains_key(*id) && !self.taken.contains(*id);
        self.pools.values().map(waiting).sum::<usize>()
            + self.failures.keys().filter(is_held).count()
    }

    fn leave_pool(&mut self, id: ObjectId) -> Option<(Arc<Kind>, Candidate)> {
        let (kind, candidate) = self.candidates.remove(&id)?;
        let pool = self.pools.get_mut(&kind)?;
        pool.small.remove(&(candidate.place, id));
        if let Some(time) = candidate.rewrite_at {
            pool.to_rewrite.remove(&(time.to_bits(), id));
        }
        Some((kind, candidate))
    }
}

#[cfg(test)]
mod tests {
    use planaria_protocol::Options;

    use super::*;

    fn kind() -> Kind {
        Kind {
            design: Options::default().resolve(&Options::default()).unwrap().0,
            policy: Vec::new(),
            is_encrypted: false,
        }
    }

    fn id(number: u32) -> ObjectId {
        ObjectId::from_bytes(u128::from(number).to_be_bytes())
    }

    #[test]
    fn objects_that_come_one_by_one_end_in_few_packs_and_are_rewritten_few_times() {
        const OBJECTS: u32 = 10_000;
        let (mut merges, mut sizes, mut rewritten) = (Merges::default(), BTreeMap::new(), 0);
        for number in 0..OBJECTS {
            sizes.insert(id(number), 1);
            let object = Candidate::object(number.into(), MEMBER_WEIGHT);
            merges.offer(id(number), kind(), object, (0.0, 0.0));
            let inputs = merges.choose(&kind(), 0.0);
            inputs.iter().for_each(|&input| merges.withdraw(input));
            let members: u32 = inputs.iter().filter_map(|it| sizes.remove(it)).sum();
            if members > 0 {
                let (pack, bytes) = (id(OBJECTS + number), u64::from(members) * MEMBER_WEIGHT);
                rewritten += members;
                sizes.insert(pack, members);
                if let Some(small) = Candidate::pack(Amount { members, bytes }, None) {
                    merges.offer(pack, kind(), small, (0.0, 0.0));
                }
            }
        }
        assert!(sizes.len() <= 14, "{sizes:?}");
        assert!(sizes.values().all(|&members| members <= 4096));
        assert!(rewritten <= 10 * OBJECTS, "{rewritten}");
    }

    #[test]
    fn a_lone_object_stays_and_a_lone_pack_is_rewritten_only_when_its_garbage_is_due() {
        let mut merges = Merges::default();
        let due = merges.offer(id(1), kind(), Candidate::object(1, 10), (0.0, 60.0));
        assert_eq!(due, Some(60.0));
        assert!(merges.choose(&kind(), 60.0).is_empty());
        assert_eq!((merges.waiting(), merges.next_due().is_some()), (0, false));

        merges.withdraw(id(1));
        let (members, bytes) = (3000, FULL);
        let pack = Candidate::pack(Amount { members, bytes }, Some(90.0)).unwrap();
        assert_eq!(merges.offer(id(2), kind(), pack, (60.0, 60.0)), Some(90.0));
        assert!(merges.choose(&kind(), 89.0).is_empty());
        assert_eq!(merges.choose(&kind(), 90.0), [id(2)]);
    }
}
