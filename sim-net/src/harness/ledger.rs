//! Turning the controller's history into cycles.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use planaria_controller::{Entry, Happening};
use planaria_model::Timing;
use planaria_report::experiment::{Cycle, Timeline};

use super::stop_rule::StopRule;
use super::{Length, Trial};

/// Departures make an attempt fail now and then. So many in a row mean that something is broken.
const FAILURES_ALLOWED: u32 = 25;
/// On full links an attempt may last so long that departures end most.
const FAILURES_ALLOWED_ON_LINKS: u32 = 1000;

/// The cycles of a run so far, and what each object waits for.
pub(super) struct Ledger {
    pub(super) cycles: Vec<Cycle>,
    pub(super) timeline: Timeline,
    /// Attempts at a repair that were given up.
    pub(super) failures: u64,
    /// Objects that wait to be stored, for the first time or after a loss.
    pub(super) to_store: Vec<usize>,
    /// Objects that have run their last cycle, and wait to be read back.
    pub(super) to_read: Vec<usize>,
    /// The seconds for which objects have been unreadable, in spells that have ended.
    pub(super) unreadable_time: f64,
    /// The time of the last arrivals and departures that were made.
    pub(super) changed_until: f64,
    objects: Vec<ObjectRecord>,
    /// The objects that have fewer than k live fragments, and since when.
    unreadable: BTreeMap<usize, f64>,
    /// Whether an object is lost for good as soon as the controller says so. With a grace it says so
    /// late, and with returns it may be wrong.
    trusts_losses: bool,
    /// Whether repairs share links. They then take each other's time, so no time is left out.
    shares_links: bool,
    /// If they do: the last cycle of each object that has finished, and the busy time at its end.
    last_cycles: Vec<(usize, f64)>,
    k: usize,
    tau: usize,
    limit: Limit,
    begun: usize,
    repairing: Repairing,
    /// The controller's time when the first object was stored. Results count from there.
    origin: Option<f64>,
}

/// When a run stops beginning cycles. Those in progress may end, since cutting them off would keep
/// the short ones and drop the long.
enum Limit {
    Cycles(usize),
    Precision(StopRule),
}

/// How many objects are being repaired, and for how long any has been.
#[derive(Default)]
struct Repairing {
    objects: usize,
    busy_time: f64,
    counted_until: f64,
}

impl Repairing {
    fn count_until(&mut self, time: f64) {
        let since = std::mem::replace(&mut self.counted_until, time);
        if self.objects > 0 {
            self.busy_time += time - since;
        }
    }
}

#[derive(Clone, Default)]
struct ObjectRecord {
    live: usize,
    /// When each holder that is away will return.
    returns: Vec<f64>,
    open: Option<OpenCycle>,
    /// Whether the object has run its last cycle.
    finished: bool,
}

#[derive(Clone)]
struct OpenCycle {
    cycle: Cycle,
    /// For how long churn had been paused when the cycle began.
    paused_before: f64,
    triggered: Option<f64>,
    failures: u32,
}

impl Ledger {
    pub(super) fn new(trial: &Trial) -> Self {
        Self {
            cycles: Vec::new(),
            timeline: Timeline::default(),
            failures: 0,
            to_store: (0..trial.objects).rev().collect(),
            to_read: Vec::new(),
            objects: vec![ObjectRecord::default(); trial.objects],
            unreadable_time: 0.0,
            changed_until: 0.0,
            unreadable: BTreeMap::new(),
            trusts_losses: !trial.returns && trial.grace == 0.0,
            shares_links: trial.conditions.link().is_some(),
            last_cycles: Vec::new(),
            k: trial.design.params().k(),
            tau: trial.design.tau(),
            limit: match trial.length {
                // Cycles begin until the end of the trace cuts the run off.
                _ if trial.trace().is_some() => Limit::Cycles(usize::MAX),
                Length::Cycles(cycles) => Limit::Cycles(cycles),
                Length::Precision(precision) => {
                    let mut rule = StopRule::new(precision, trial.objects, trial.dependence());
                    rule.of_counts = trial.precise_counts;
                    rule.may_never_repair = !trial.follows_threshold();
                    Limit::Precision(rule)
                }
            },
            begun: trial.objects,
            repairing: Repairing::default(),
            origin: None,
        }
    }

    /// Whether the timing forbids departures just now.
    pub(super) fn pauses_churn(&self, timing: Timing) -> bool {
        let at_floor = |record: &ObjectRecord| record.open.is_some() && record.live <= self.tau;
        match timing {
            Timing::Fixed | Timing::Parallel => self.repairing.objects > 0,
            Timing::Floored => self.objects.iter().any(at_floor),
            Timing::Continuing => false,
        }
    }

    /// Takes in one entry about `object`. `paused` is for how long churn has been paused so far.
    /// If the entry is of a fragment that has gone, its node will be `back` at that time, or never.
    pub(super) fn record(
        &mut self,
        object: usize,
        entry: &Entry,
        paused: f64,
        back: Option<f64>,
    ) -> Result<()> {
        let paused = self.left_out(paused);
        let time = entry.time - *self.origin.get_or_insert(entry.time);
        if object == 0 {
            self.timeline.record(time, entry.live);
        }
        let record = &mut self.objects[object];
        let fell = entry.live < record.live;
        record.live = entry.live;
        if entry.event == Happening::Stored {
            record.returns.clear();
            self.begin_or_read(object, time, paused);
            return Ok(());
        }
        let Some(open) = &mut record.open else {
            // The attempt that a loss cut short is accounted for just after it.
            let last = self.cycles.iter_mut().rfind(|cycle| cycle.object == object);
            if let Some(cycle) = last.filter(|cycle| cycle.lost) {
                add_attempt(cycle, entry.event);
            }
            return Ok(());
        };
        if entry.live < self.k {
            self.unreadable.entry(object).or_insert(time);
        } else if let Some(since) = self.unreadable.remove(&object) {
            self.unreadable_time += time - since;
        }
        let cycle = &mut open.cycle;
        match entry.event {
            Happening::Changed if fell => {
                cycle.departures += 1;
                cycle.visits += u64::from(entry.live == self.tau);
                record.returns.retain(|&time| time > self.changed_until);
                record.returns.extend(back);
            }
            // An object that was unreadable for a while has its repair started again.
            Happening::Triggered if open.triggered.is_none() => {
                open.trigger(time, paused);
                self.repairing.count_until(time);
                self.repairing.objects += 1;
            }
            Happening::Attempted {
                regenerations,
                reconstructions,
                ..
            } => {
                add_attempt(cycle, entry.event);
                let failed = regenerations + reconstructions == 0;
                self.failures += u64::from(failed);
                open.failures = if failed { open.failures + 1 } else { 0 };
                let allowed = match self.shares_links {
                    true => FAILURES_ALLOWED_ON_LINKS,
                    false => FAILURES_ALLOWED,
                };
                ensure!(
                    open.failures < allowed,
                    "a repair failed {allowed} times in a row: PLANARIA_LOG=info shows why"
                );
            }
            Happening::Restored => {
                self.end(object, time, paused, false);
                self.begin_or_read(object, time, paused);
            }
            Happening::Lost if self.trusts_losses => self.lose(object, time, paused),
            _ => {}
        }
        Ok(())
    }

    /// Counts as lost each object that would be short of k fragments even once all of its holders
    /// had returned that ever will. The controller cannot know that. True if there was any.
    pub(super) fn count_hopeless_as_lost(&mut self, now: f64, paused: f64) -> bool {
        let is_hopeless = |object: &&usize| {
            let record = &self.objects[**object];
            let away = record.returns.iter().filter(|&&t| t > self.changed_until);
            !self.trusts_losses && record.live + away.count() < self.k
        };
        let lost = Vec::from_iter(self.unreadable.keys().filter(is_hopeless).copied());
        for &object in &lost {
            self.lose(
                object,
                now - self.origin.unwrap_or(0.0),
                self.left_out(paused),
            );
        }
        !lost.is_empty()
    }

    /// Ends the run at `now`, and gives the cycles still in progress, as far as they have got.
    pub(super) fn cut_off(&mut self, now: f64, paused: f64) -> Vec<Cycle> {
        let (time, paused) = (now - self.origin.unwrap_or(0.0), self.left_out(paused));
        // An object that finished early left the links to the others. If the time that they went on
        // to use them for were not its time too, the rate could be more than the links carry.
        for (last, busy_time) in self.last_cycles.drain(..) {
            self.cycles[last].length += self.repairing.busy_time - busy_time;
        }
        let spells = std::mem::take(&mut self.unreadable).into_values();
        self.unreadable_time += spells.map(|since| time - since).sum::<f64>();
        let open = self.objects.iter().filter_map(|it| it.open.clone());
        open.map(|open| open.close(time, paused)).collect()
    }

    /// How much of the time for which churn has been `paused` is left out of waiting objects' cycles.
    fn left_out(&self, paused: f64) -> f64 {
        if self.shares_links { 0.0 } else { paused }
    }

    fn lose(&mut self, object: usize, time: f64, paused: f64) {
        self.unreadable_time += time - self.unreadable.remove(&object).unwrap_or(time);
        self.end(object, time, paused, true);
        self.to_store.push(object);
    }

    fn begin_or_read(&mut self, object: usize, start: f64, paused: f64) {
        let record = &mut self.objects[object];
        if record.finished {
            return self.to_read.push(object);
        }
        record.open = Some(OpenCycle {
            cycle: Cycle {
                object,
                start,
                ..Cycle::default()
            },
            paused_before: paused,
            triggered: None,
            failures: 0,
        });
    }

    fn end(&mut self, object: usize, time: f64, paused: f64, lost: bool) {
        let Some(open) = self.objects[object].open.take() else {
            return;
        };
        self.repairing.count_until(time);
        self.repairing.objects -= usize::from(open.triggered.is_some());
        self.cycles.push(Cycle {
            lost,
            ..open.close(time, paused)
        });
        if let Limit::Precision(rule) = &mut self.limit
            && rule.is_met(&self.cycles)
        {
            self.limit = Limit::Cycles(0);
        }
        let finished = matches!(self.limit, Limit::Cycles(cycles) if self.begun >= cycles);
        self.begun += usize::from(!finished);
        self.objects[object].finished = finished;
        if finished && self.shares_links {
            let last = (self.cycles.len() - 1, self.repairing.busy_time);
            self.last_cycles.push(last);
        }
    }
}

fn add_attempt(cycle: &mut Cycle, event: Happening) {
    if let Happening::Attempted {
        payload_bytes,
        wasted_bytes,
        regenerations,
        reconstructions,
    } = event
    {
        cycle.payload_bytes += payload_bytes;
        cycle.wasted_bytes += wasted_bytes;
        cycle.regenerations += regenerations as u64;
        cycle.reconstructions += reconstructions as u64;
    }
}

impl OpenCycle {
    /// Before its own repair, an object can only have been paused for the sake of other objects.
    /// That time does not count, or they would lengthen each other's cycles.
    fn trigger(&mut self, time: f64, paused: f64) {
        self.cycle.length = (time - self.cycle.start - (paused - self.paused_before)).max(0.0);
        self.triggered = Some(time);
    }

    fn close(mut self, time: f64, paused: f64) -> Cycle {
        if self.triggered.is_none() {
            self.trigger(time, paused);
        }
        self.cycle.repair_time = time - self.triggered.unwrap_or(time);
        self.cycle.length += self.cycle.repair_time;
        self.cycle
    }
}
