//! Which of an object's fragments a repair reads, and by which method.

use planaria_coding::Method;
use planaria_scheme::{Scheme, Strategy};
use planaria_wire::NodeId;
use planaria_wire::message::JobId;

use super::placement::rank;
use crate::machine::state::Machine;
use crate::machine::state::object::{Object, Repair, Slot};

/// How much a repair would rather do without a node.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Reluctance {
    None,
    /// It is slow or keeps dropping out, and can still be expected to do this job in good time.
    Doubtful,
    /// It is in as many jobs as it may be.
    Busy,
    /// It is so slow that a costlier repair without it is better.
    Overloaded,
}

impl Machine {
    /// A newcomer can tell that it was sent wrong bytes, but not by whom, so every helper of that
    /// job takes blame. Reconstructing from the k least blamed then closes in on the culprit: it is
    /// in every job that fails, and each job leaves out others that were tied with it. Ties fall
    /// differently each time, so that several culprits cannot take turns for ever.
    pub(super) fn helpers<'a>(
        &self,
        (object, repair): (&'a Object, &Repair),
        job: JobId,
        is_busy: impl Fn(NodeId) -> bool,
    ) -> (Vec<&'a Slot>, Method) {
        let (params, exact) = (object.params(), object.manifest.code().is_exact());
        let reluctance = |slot: &Slot| match slot.node {
            node if self.is_overloaded(node, object.fragment_bytes()) => Reluctance::Overloaded,
            // A functional plan checks its rank only against the fragments that it is given, so
            // it waits for a busy node, which is common, and does not leave it out.
            node if exact && is_busy(node) => Reluctance::Busy,
            node if self.is_doubtful(node) => Reluctance::Doubtful,
            _ => Reluctance::None,
        };
        let blame = |slot: &Slot| repair.blame_of(slot.node);
        let mut live: Vec<_> = object.live_slots().collect();
        live.sort_by_key(|slot| (blame(slot), reluctance(slot)));
        let trusted = live.partition_point(|slot| blame(slot) == 0);
        if trusted < live.len() && trusted < params.d() {
            let lot = |slot: &Slot| rank(&job.0.to_le_bytes(), slot.node);
            live.sort_by_key(|slot| (blame(slot), lot(slot)));
            return (live, Method::Reconstruct);
        }
        live.truncate(trusted);
        let welcome = live.partition_point(|slot| reluctance(slot) == Reluctance::None);
        let usable = live.partition_point(|slot| reluctance(slot) < Reluctance::Overloaded);
        let needed = live.len().min(helpers_at_full_saving(object));
        if usable < needed && usable >= params.k() {
            live.truncate(usable);
            return (live, Method::Reconstruct);
        }
        live.truncate(welcome.max(needed));
        (live, Method::Scheme)
    }
}

/// The fewest live fragments with which the scheme's own repair costs no more than with all.
fn helpers_at_full_saving(object: &Object) -> usize {
    let scheme = object.manifest.code().design().scheme();
    let regenerates = scheme.fixes_threshold()
        || (scheme.strategy() == Strategy::Distributed && scheme != Scheme::DRs);
    match regenerates {
        true => object.params().d(),
        false => object.params().k(),
    }
}
