//! Taking up a catalog, and the end of the wait to hear what its nodes hold.

use std::cmp::Reverse;

use tracing::{info, warn};

use planaria_protocol::BadOptions;

use crate::machine::Settings;
use crate::machine::snapshot::{Listed, Snapshot};
use crate::machine::state::Machine;
use crate::machine::state::object::{Object, Repair, Standing};
use crate::machine::state::placements::Placements;
use crate::machine::state::timers::Timer;

impl Machine {
    /// A controller that starts at `now` with this catalog.
    pub fn new(settings: Settings, snapshot: Snapshot, now: f64) -> Result<Self, BadOptions> {
        let mut machine = Self::empty(settings, now)?;
        machine.at(now, |machine| machine.load(snapshot));
        Ok(machine)
    }

    /// Every holder in the catalog is suspect until it joins and confirms its fragments.
    fn load(&mut self, snapshot: Snapshot) {
        let knowledge = &mut self.thresholds.knowledge;
        (knowledge.evidence, knowledge.wear) = (snapshot.evidence, snapshot.wear);
        for (number, event) in snapshot.history {
            knowledge.history.load(number, event, self.now);
        }
        knowledge.history.find_bursts();
        self.recall_stays();
        self.namespace.skip_versions(snapshot.versions_reserved);
        for (id, (reason, seconds)) in snapshot.quarantine {
            self.quarantining().hold_for(id, reason, seconds);
        }
        for node in snapshot.draining {
            self.members.set_draining(node, true);
        }
        let mut holders = Vec::new();
        for number in 0..snapshot.holders.end() {
            let node = snapshot.holders.at(number).map(|holder| holder.node);
            node.inspect(|&node| self.members.suspect(node, self.now));
            holders.push(node.map(|node| (node, self.members.zone(node))));
        }
        // A driver that keeps only the records of 0.1 may have several versions of a name: the newest stands.
        let newest_first = |object: &Listed| (Reverse(object.manifest.version), object.manifest.id);
        let mut objects = snapshot.objects.into_rows();
        objects.sort_unstable_by_key(newest_first);
        self.placements = Placements::with_capacity(objects.len(), snapshot.codes);
        for object in objects {
            let (id, fragments) = (object.manifest.id, Vec::from_iter(object.fragments()));
            let n = object.manifest.code.design().params().n();
            if !self.intake().add_object(
                &object.manifest.expand(),
                object.manifest,
                Standing::Listed,
            ) {
                continue;
            }
            let is_calm = !object.repairing && fragments.len() == n;
            for (holder, held) in fragments {
                if let Some(&Some(holder)) = holders.get(holder as usize) {
                    self.placements.occupy(id, holder, held);
                }
            }
            if let Some(loaded) = self.placements.get_mut(id) {
                loaded.repair = object.repairing.then(|| Repair::new(self.now));
            }
            // With every slot filled and none confirmed, there is nothing to decide yet.
            match is_calm {
                true => self.tally().update(id),
                false => self.reviews().review(id),
            }
        }
        let mut packs = Vec::from_iter(snapshot.packs);
        packs.sort_by_cached_key(|&(id, _)| self.placements.get(id).map(Object::recency));
        for (id, stored) in packs {
            self.versions().load_pack(id, stored);
        }
        self.namespace.tombstones.horizon = snapshot.horizon;
        for id in snapshot.tombstones {
            self.namespace.add_tombstone(id);
        }
        if !self.members.all().is_empty() {
            self.sessions().hold_departures();
        }
        let holders = self.members.all().keys().copied().collect();
        let others = self.members.earlier_arrivals.keys().copied();
        let others = others.filter(|&node| !self.members.is_draining(node));
        (self.catch_up).start(self.settings.past, holders, others.collect(), self.now);
        if !self.is_caught_up() {
            let holders = self.members.all().len();
            tracing::info!(
                holders,
                "catching up: requests wait until nodes have said what they hold"
            );
        }
        self.thresholds.revise(self.now, self.members.all().len());
        self.lifetimes.revise(self.now, self.members.arrivals());
    }

    /// Finds in the history the stays that have ended, and when the others began.
    fn recall_stays(&mut self) {
        let history = &self.thresholds.knowledge.history;
        let (present, offset) = (&mut self.members.earlier_arrivals, history.time(0.0));
        if let Some(first) = history.events().front() {
            self.lifetimes.begin_history(first.time - offset);
        }
        for event in history.events() {
            let time = (event.time - offset).min(self.now);
            if event.departure.is_none() {
                present.insert(event.node, time);
            } else {
                let arrived = present.remove(&event.node).unwrap_or(f64::NEG_INFINITY);
                (self.lifetimes).end_stay(arrived, time - self.settings.grace, true);
            }
        }
    }

    /// Ends a catch-up whose time has come, and says whether it did.
    pub(crate) fn end_catch_up_if_due(&mut self) -> bool {
        if self.is_caught_up() {
            return false;
        }
        let deadline = self.catch_up.deadline(self.settings.return_time());
        if self.now < deadline {
            match deadline.is_finite() {
                true => self.timers.set_at_latest(Timer::CatchUp, deadline),
                false => self.timers.clear(Timer::CatchUp),
            }
            return false;
        }
        self.timers.clear(Timer::CatchUp);
        match self.catch_up.finish() {
            0 => info!("caught up with what the nodes hold"),
            nodes => warn!(
                nodes,
                "answering without nodes that have not said what they hold"
            ),
        }
        self.queue.review_all(self.pending_puts.sealed());
        true
    }
}
