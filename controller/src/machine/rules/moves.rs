//! Draining and rebalancing. A move copies one fragment to another node, which verifies it, and
//! only then is the old file deleted. Moves wait while repairs do, and use no node that is in one.

use planaria_coding::FragmentIndex;
use planaria_protocol::NodeId;

use super::Moves;
use super::balance::Levels;
use super::orders::move_orders;
use crate::machine::state::jobs::{Job, JobKind};
use crate::machine::state::object::{Object, Slot, Standing};
use crate::machine::state::sweeps::Goal;
use crate::machine::state::timers::Timer;

const MAX_MOVES: usize = 16;
const MAX_MOVES_PER_NODE: usize = 4;
/// A sweep pauses after this much work, which is a few milliseconds. Weighing a node is one unit.
const WORK_AT_ONCE: usize = 1 << 15;
const WORK_PER_OBJECT: usize = 16;
/// The pace counts a smaller fragment as this many bytes, for the syncs that it costs.
const LEAST_CHARGE: u64 = 64 << 10;

/// What a sweep finds for one object.
enum Finding<'a> {
    Nothing,
    Move(Slot<'a>, NodeId),
    /// No node can take the fragment that this draining node has.
    Stranded(NodeId),
}

impl Moves<'_> {
    pub(crate) fn start(&mut self) {
        for goal in [Goal::Drain, Goal::Balance] {
            if let Some(time) = self.sweep(goal) {
                self.timers.set_at_latest(Timer::Moves, time);
            }
        }
    }

    /// Goes on with a pass, or begins one. It gives the time to come back at, if there is more to do.
    fn sweep(&mut self, goal: Goal) -> Option<f64> {
        let (silence, held_until) = (self.settings.silence(), self.members.held_until);
        let (is_wanted, held_until) = match goal {
            Goal::Drain => (!self.members.draining().is_empty(), held_until),
            // An experiment waives the grace, and must measure repair alone.
            Goal::Balance => (
                self.settings.rebalance.is_some(),
                held_until.max(self.members.waived_until),
            ),
        };
        let sweep = self.sweeps.of(goal);
        let not_before = match sweep.cursor {
            _ if !is_wanted => return None,
            Some(_) => sweep.paused_until,
            None if sweep.stale => sweep.paused_until.max(sweep.next_pass),
            None => return None,
        };
        if self.now < not_before.max(held_until) {
            return Some(not_before.max(held_until));
        }
        if sweep.cursor.is_none() {
            (sweep.cursor, sweep.stale, sweep.fruitful) = (Some(0), false, false);
        }
        // The end of any job wakes the sweep sooner than this.
        let when_free = Some(self.now + silence);
        let may_need_repair = !self.stale.is_empty() || self.queue.ready().next().is_some();
        if may_need_repair || self.jobs.moves().len() >= MAX_MOVES {
            return when_free;
        }
        let (mut work, mut levels) = (0, None);
        while let Some(number) = self.next_to_sweep(goal) {
            let object = self.placements.table().at(number);
            match object.map_or(Finding::Nothing, |it| {
                self.find(goal, it, &mut levels, &mut work)
            }) {
                Finding::Move(slot, to) if self.is_busy(slot.node) || self.is_busy(to) => {
                    return when_free;
                }
                Finding::Move(slot, to) => {
                    let index = slot.index;
                    let bytes = self.launch_move(number, index, to).unwrap_or(0);
                    self.note_move(goal, bytes);
                    (levels, work) = (None, work + self.members.all().len());
                }
                Finding::Stranded(node) => drop(self.sweeps.newly_stranded.insert(node)),
                Finding::Nothing => {}
            }
            work += WORK_PER_OBJECT;
            let sweep = self.sweeps.of(goal);
            sweep.cursor = Some(number + 1);
            if work >= WORK_AT_ONCE {
                sweep.paused_until = sweep.paused_until.max(self.now + silence / 250.0);
            }
            if self.now < sweep.paused_until {
                return Some(sweep.paused_until);
            }
        }
        self.end_pass(goal)
    }

    fn next_to_sweep(&self, goal: Goal) -> Option<u32> {
        match goal {
            Goal::Drain => {
                let (cursor, nodes) = (self.sweeps.drain.cursor?, self.members.draining());
                let next_on = |&node| self.placements.next_on(node, cursor);
                nodes.iter().filter_map(next_on).min()
            }
            Goal::Balance => {
                (self.sweeps.balance.cursor).filter(|&it| it < self.placements.table().end())
            }
        }
    }

    fn note_move(&mut self, goal: Goal, bytes: u64) {
        let sweep = self.sweeps.of(goal);
        sweep.fruitful = true;
        if let Some(rate) = self.settings.rebalance.filter(|_| goal == Goal::Balance) {
            sweep.paused_until = self.now + bytes.max(LEAST_CHARGE) as f64 / rate;
        }
    }

    /// Every put calls for another pass, so one that found nothing to balance earns a long pause.
    fn end_pass(&mut self, goal: Goal) -> Option<f64> {
        if goal == Goal::Drain {
            self.sweeps.stranded = std::mem::take(&mut self.sweeps.newly_stranded);
        }
        let sweep = self.sweeps.of(goal);
        let pause = match goal {
            Goal::Balance if !sweep.fruitful => self.settings.settling_time(),
            _ => self.settings.silence() / 5.0,
        };
        (sweep.cursor, sweep.next_pass) = (None, sweep.next_pass.max(self.now + pause));
        sweep.stale.then_some(sweep.next_pass)
    }

    fn is_busy(&self, node: NodeId) -> bool {
        self.jobs.repairs_on(node) > 0
            || self.jobs.moves_on(node) >= MAX_MOVES_PER_NODE
            || self.jobs.moves().len() >= MAX_MOVES
    }

    /// A version that is set aside leaves a draining node too. An object that is in other hands now
    /// is left to a later pass.
    fn find<'a>(
        &self,
        goal: Goal,
        object: &'a Object,
        levels: &mut Option<Levels>,
        work: &mut usize,
    ) -> Finding<'a> {
        let is_free = object.job.is_none() && object.repair.is_none();
        if goal == Goal::Balance {
            let levels = levels.get_or_insert_with(|| self.chooser().levels());
            let found = (is_free && object.is_listed())
                .then(|| self.chooser().balancing_move(object, levels, work))
                .flatten()
                .filter(|(slot, to)| self.members.can_pull(*to, slot.node, self.settings.relays));
            return found.map_or(Finding::Nothing, |(slot, to)| Finding::Move(slot, to));
        }
        let mut slots = self.placements.live_slots(object);
        let Some(slot) = slots.find(|slot| self.members.is_draining(slot.node)) else {
            return Finding::Nothing;
        };
        if self.queue.is_waiting(object.id()) {
            return Finding::Stranded(slot.node);
        }
        if !is_free || !matches!(object.standing, Standing::Listed | Standing::Found) {
            return Finding::Nothing;
        }
        *work += self.members.all().len();
        match self.chooser().successor(object, slot.node) {
            Some(to) => Finding::Move(slot, to),
            None => Finding::Stranded(slot.node),
        }
    }

    /// Starts a move of one fragment of the object with this number, and gives the fragment's size.
    fn launch_move(&mut self, number: u32, index: FragmentIndex, to: NodeId) -> Option<u64> {
        let object = self.placements.table().at(number)?;
        let slot = self.placements.slot(object, index)?;
        let (id, job) = (object.id(), object.next_job(self.settings));
        let holding = object.holding(&slot)?;
        let source = (self.members.contact(slot.node)?, holding, slot.held());
        let orders = move_orders(&object.manifest, job, source, self.members.contact(to)?);
        let kind = JobKind::Plan {
            stall_time: self.settings.stall_time(2),
            listed: slot.file()?.listed,
        };
        let newcomer = [(to, slot.held())].into_iter();
        let mut started = Job::new(id, kind, vec![slot.node, to], newcomer);
        started.moved = Some((slot.node, holding));
        let object = self.placements.get_mut(id)?;
        (object.job, object.attempts) = (Some(job), object.attempts.wrapping_add(1));
        let bytes = object.fragment_bytes();
        self.orders().start(job, started, orders);
        Some(bytes)
    }
}
