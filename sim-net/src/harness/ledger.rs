//! Turning the controller's history into cycles.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use planaria_controller::{Entry, Happening};
use planaria_model::Timing;
use planaria_report::results::{Cycle, Timeline};

use super::{Length, Trial};
use crate::statistics::StopRule;

/// Departures make an attempt fail now and then. So many in a row mean that something is broken.
const FAILURES_ALLOWED: u32 = 25;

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
    /// Whether the controller's word that an object is lost is final, and comes at once.
    trusts_losses: bool,
    k: usize,
    tau: usize,
    limit: Limit,
    begun: usize,
    repairing: usize,
    /// The controller's time when the first object was stored. Results count from there.
    origin: Option<f64>,
}

/// When a run stops beginning cycles. Those in progress may end, since cutting them off would keep
/// the short ones and drop the long.
enum Limit {
    Cycles(usize),
    Precision(StopRule),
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
    /// Without a `length`, cycles begin until the run is cut off.
    pub(super) fn new(trial: &Trial, length: Option<Length>) -> Self {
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
            k: trial.design.params().k(),
            tau: trial.design.tau(),
            limit: match length {
                None => Limit::Cycles(usize::MAX),
                Some(Length::Cycles(cycles)) => Limit::Cycles(cycles),
                Some(Length::Precision(precision)) => {
                    let mut rule = StopRule::new(precision, trial.objects, trial.dependence());
                    rule.of_counts = trial.precise_counts;
                    Limit::Precision(rule)
                }
            },
            begun: trial.objects,
            repairing: 0,
            origin: None,
        }
    }

    /// Whether the timing forbids departures just now.
    pub(super) fn pauses_churn(&self, timing: Timing) -> bool {
        let at_floor = |record: &ObjectRecord| record.open.is_some() && record.live <= self.tau;
        match timing {
            Timing::Fixed | Timing::Parallel => self.repairing > 0,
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
                self.repairing += 1;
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
                ensure!(
                    open.failures < FAILURES_ALLOWED,
                    "a repair failed {FAILURES_ALLOWED} times in a row: PLANARIA_LOG=info shows why"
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
    pub(super) fn write_off(&mut self, now: f64, paused: f64) -> bool {
        let is_hopeless = |object: &&usize| {
            let record = &self.objects[**object];
            let away = record.returns.iter().filter(|&&t| t > self.changed_until);
            !self.trusts_losses && record.live + away.count() < self.k
        };
        let lost = Vec::from_iter(self.unreadable.keys().filter(is_hopeless).copied());
        for &object in &lost {
            self.lose(object, now - self.origin.unwrap_or(0.0), paused);
        }
        !lost.is_empty()
    }

    /// Ends the run at `now`, and gives the cycles still in progress, as far as they have got.
    pub(super) fn cut_off(&mut self, now: f64, paused: f64) -> Vec<Cycle> {
        let time = now - self.origin.unwrap_or(0.0);
        let spells = std::mem::take(&mut self.unreadable).into_values();
        self.unreadable_time += spells.map(|since| time - since).sum::<f64>();
        let open = self.objects.iter().filter_map(|it| it.open.clone());
        open.map(|open| open.close(time, paused)).collect()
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
        self.repairing -= usize::from(open.triggered.is_some());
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
