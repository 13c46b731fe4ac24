//! Which of an object's fragments a repair reads, and by which method.

use planaria_coding::Method;
use planaria_protocol::NodeId;
use planaria_scheme::{Scheme, Strategy};

use super::Chooser;
use super::choice::rank;
use crate::Route;
use crate::machine::state::object::{Object, Repair, Slot};

/// How much a repair would rather do without a node.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Reluctance {
    None,
    /// What it sends may have to pass through a relay.
    Relayed,
    /// It is slow or keeps dropping out, and can still be expected to do this job in good time.
    Unreliable,
    /// It is in as many jobs as it may be.
    Busy,
    /// It is so slow that a costlier repair without it is better.
    Overloaded,
}

struct Candidate<'a> {
    slot: Slot<'a>,
    blame: u32,
    reluctance: Reluctance,
}

impl Chooser<'_> {
    /// A newcomer can tell that it was sent wrong bytes, but not by whom, so every helper of that
    /// job takes blame. Reconstructing from the k least blamed then closes in on the culprit: it is
    /// in every job that fails, and each job leaves out others that were tied with it. Ties fall
    /// differently each time, so that several culprits cannot take turns for ever.
    pub(super) fn helpers<'a>(
        &self,
        object: &'a Object,
        repair: &Repair,
        is_busy: impl Fn(NodeId) -> bool,
    ) -> (Vec<Slot<'a>>, Method) {
        let (params, exact) = (object.params(), object.manifest.code.is_exact());
        let bytes = object.fragment_bytes();
        let reluctance = |slot: &Slot| match slot.node {
            node if self.is_overloaded(node, bytes) => Reluctance::Overloaded,
            // A functional plan checks its rank only against the fragments that it is given, so
            // it does not leave out a node that is busy or relayed, which is common.
            node if exact && is_busy(node) => Reluctance::Busy,
            node if self.is_unreliable(node) => Reluctance::Unreliable,
            node if exact && self.members.route(node) == Route::Relayed => Reluctance::Relayed,
            _ => Reluctance::None,
        };
        let rate = |slot: Slot<'a>| Candidate {
            slot,
            blame: repair.blame_of(slot.node),
            reluctance: reluctance(&slot),
        };
        let mut live: Vec<_> = self.placements.live_slots(object).map(rate).collect();
        live.sort_by_key(|helper| (helper.blame, helper.reluctance));
        let trusted = live.partition_point(|helper| helper.blame == 0);
        let count = |worst| live[..trusted].partition_point(|helper| helper.reluctance <= worst);
        let (welcome, usable) = (count(Reluctance::None), count(Reluctance::Busy));
        let needed = trusted.min(helpers_at_full_saving(object));
        let (taken, method) = if trusted < live.len() && trusted < params.d() {
            let job = object.next_job(self.settings).0.to_le_bytes();
            live.sort_by_key(|helper| (helper.blame, rank(&job, helper.slot.node)));
            (live.len(), Method::Reconstruct)
        } else if usable < needed && usable >= params.k() {
            (usable, Method::Reconstruct)
        } else {
            (welcome.max(needed), Method::Scheme)
        };
        let helpers = live[..taken].iter().map(|helper| helper.slot);
        (helpers.collect(), method)
    }
}

/// The fewest live fragments with which the scheme's own repair costs no more than with all.
fn helpers_at_full_saving(object: &Object) -> usize {
    let scheme = object.manifest.code.design().scheme();
    let regenerates = scheme.fixes_threshold()
        || (scheme.strategy() == Strategy::Distributed && scheme != Scheme::DRs);
    match regenerates {
        true => object.params().d(),
        false => object.params().k(),
    }
}
