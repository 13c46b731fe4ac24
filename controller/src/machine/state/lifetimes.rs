//! What the latest stays say of how much longer each node will stay.
//!
//! A stay lasts from a node's arrival until it loses the session after which it departs, so an
//! absence within the grace does not end it. Nothing here is stored: a controller that starts reads
//! the stays out of the history, which leaves out the time for which no controller ran.

use std::collections::VecDeque;

use super::survival::{Curve, LifeTable, Watched, look_exponential};
use crate::{PlacementStatus, Stays, SurvivalPoint};

/// How many of the latest stays that have ended are kept.
const KEPT: usize = 1024;
/// The estimate is made again when its evidence has grown by one part in this many.
const STALE: usize = 16;

struct Ended {
    arrived: f64,
    left: f64,
    departed: bool,
}

struct Estimate {
    /// For nodes whose arrival was seen, by age.
    known: Curve,
    /// For the others, by how long they have been watched. They may be of any age, so their stays
    /// would bend the first curve, and nothing but each other's can speak for them.
    unknown: Curve,
    is_exponential: bool,
}

/// The evidence when it was last looked at.
#[derive(Default)]
struct Revision {
    seconds: f64,
    nodes: usize,
    ended_since: usize,
}

pub(crate) struct Lifetimes {
    grace: f64,
    /// A node that joins within so many seconds of a start may have been there long before.
    joining_time: f64,
    /// When this controller started, and when its history did.
    started: f64,
    history_began: f64,
    /// Every stay that has ended since this time is in `ended`.
    complete_from: f64,
    ended: VecDeque<Ended>,
    departures: usize,
    revision: Revision,
    estimate: Option<Estimate>,
}

impl Lifetimes {
    pub(crate) fn new(now: f64, grace: f64, joining_time: f64) -> Self {
        Self {
            grace,
            joining_time,
            started: now,
            history_began: now,
            complete_from: now,
            ended: VecDeque::new(),
            departures: 0,
            revision: Revision::default(),
            estimate: None,
        }
    }

    /// Prepares for the stays of a stored history whose first event was at this time.
    pub(crate) fn begin_history(&mut self, time: f64) {
        (self.history_began, self.complete_from) = (time, time);
    }

    /// Whether a node that the stored history has as present, and that has not joined yet, must have
    /// been away for longer than its grace.
    pub(crate) fn is_late(&self, now: f64) -> bool {
        now > self.started + self.joining_time + self.grace
    }

    /// Notes the end of a stay. If the node has not `departed`, as when it was drained, the stay is
    /// only known to have been at least that long.
    pub(crate) fn end_stay(&mut self, arrived: f64, left: f64, departed: bool) {
        if self.ended.len() == KEPT
            && let Some(oldest) = self.ended.pop_front()
        {
            self.complete_from = self.complete_from.max(oldest.left);
            self.departures -= usize::from(oldest.departed);
        }
        self.ended.push_back(Ended {
            arrived,
            left,
            departed,
        });
        self.departures += usize::from(departed);
        self.revision.ended_since += 1;
    }

    /// Makes the estimate again if it is stale, given when each of the members arrived. That takes a
    /// sort of all stays, and is needed once in 65 departures when [`KEPT`] are known.
    pub(crate) fn revise(&mut self, now: f64, arrivals: impl ExactSizeIterator<Item = f64>) {
        if self.departures < PlacementStatus::ENOUGH_DEPARTURES {
            self.estimate = None;
            return;
        }
        let (seconds, nodes, last) = (now - self.complete_from, arrivals.len(), &self.revision);
        let is_stale = self.estimate.is_none()
            || last.ended_since > self.ended.len() / STALE
            || nodes > last.nodes + (last.nodes / STALE).max(1)
            || seconds > last.seconds + last.seconds / STALE as f64;
        if is_stale {
            self.estimate = self.estimate(now, arrivals);
            self.revision = Revision {
                seconds,
                nodes,
                ended_since: 0,
            };
        }
    }

    fn estimate(&self, now: f64, arrivals: impl Iterator<Item = f64>) -> Option<Estimate> {
        // Of those that went away in the last grace, it is not known yet which have departed.
        let known_until = now - self.grace;
        let going_on = arrivals.map(|arrived| (arrived, known_until, false));
        let ended = self.ended.iter();
        let ended = ended.map(|stay| (stay.arrived, stay.left, stay.departed));
        let mut groups = [Vec::new(), Vec::new()];
        for (arrived, left, departed) in ended.chain(going_on) {
            // Time before `complete_from` does not count, since its departures are forgotten.
            let from = self.watched_for(arrived, self.complete_from);
            let to = self.watched_for(arrived, left);
            groups[usize::from(!self.saw_arrival(arrived))].push(Watched { from, to, departed });
        }
        let tables = groups.map(LifeTable::new);
        let mean = tables.iter().map(LifeTable::node_seconds).sum::<f64>() / self.departures as f64;
        mean.is_normal().then(|| Estimate {
            known: tables[0].curve(mean),
            unknown: tables[1].curve(mean),
            is_exponential: look_exponential(&tables),
        })
    }

    fn saw_arrival(&self, arrived: f64) -> bool {
        // The history's last event is taken to have come at the very moment of this start.
        let was_found = self.started < arrived && arrived < self.started + self.joining_time;
        arrived >= self.history_began + self.joining_time && !was_found
    }

    fn watched_for(&self, arrived: f64, until: f64) -> f64 {
        (until - arrived.max(self.history_began)).max(0.0)
    }

    /// How many more seconds a node is expected to stay. There is no answer while the evidence is
    /// too little, or gives no reason to think that nodes differ.
    pub(crate) fn expected_stay(&self, arrived: f64, now: f64) -> Option<f64> {
        let estimate = self.estimate.as_ref().filter(|it| !it.is_exponential)?;
        let curve = match self.saw_arrival(arrived) {
            true => &estimate.known,
            false => &estimate.unknown,
        };
        Some(curve.expected_stay(self.watched_for(arrived, now)))
    }

    /// What has been learned, beside the name of the rule in force and when each member arrived.
    pub(crate) fn status(
        &self,
        rule: String,
        now: f64,
        mut arrivals: impl Iterator<Item = f64>,
    ) -> PlacementStatus {
        let points = self.estimate.iter().flat_map(|it| it.known.points());
        let unseen = arrivals.find(|&arrived| !self.saw_arrival(arrived));
        PlacementStatus {
            rule,
            departures: self.departures,
            stays: match &self.estimate {
                None => Stays::Unknown,
                Some(estimate) if estimate.is_exponential => Stays::Exponential,
                Some(_) => Stays::DependOnAge,
            },
            survival: Vec::from_iter(points.map(|point| SurvivalPoint {
                age: point.age,
                share: point.survival,
                expected_stay: point.expected_stay,
            })),
            expected_stay_at_unknown_age: unseen.and_then(|it| self.expected_stay(it, now)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// From time `from` on, a node arrives each second and stays for `length`, until `count` have
    /// departed. Some `others` stay throughout. It gives the time at the end.
    fn pass(lifetimes: &mut Lifetimes, from: f64, length: u32, count: u32, others: &[f64]) -> f64 {
        let mut now = from;
        for first in 0..count {
            let arrived = from + f64::from(first);
            now = arrived + f64::from(length);
            lifetimes.end_stay(arrived, now, true);
            let present = (1..length).map(|later| arrived + f64::from(later));
            let present = Vec::from_iter(present.chain(others.iter().copied()));
            lifetimes.revise(now, present.into_iter());
        }
        now
    }

    #[test]
    fn nothing_is_expected_before_twenty_departures_and_drains_are_none() {
        let mut lifetimes = Lifetimes::new(0.0, 0.0, 10.0);
        (0..50).for_each(|_| lifetimes.end_stay(20.0, 21.0, false));
        let now = pass(&mut lifetimes, 100.0, 30, 19, &[]);
        assert_eq!(lifetimes.expected_stay(now, now), None);
        let now = pass(&mut lifetimes, 119.0, 30, 1, &[]);
        assert!(lifetimes.expected_stay(now, now) > lifetimes.expected_stay(now - 25.0, now));
    }

    #[test]
    fn nodes_of_unknown_age_stay_out_of_the_curve_and_are_judged_by_each_other() {
        let expected = |founders_stay: bool| {
            let mut lifetimes = Lifetimes::new(0.0, 0.0, 10.0);
            let founders = vec![1.0; if founders_stay { 10 } else { 1 }];
            (founders.len()..10).for_each(|_| lifetimes.end_stay(1.0, 2.0, true));
            let now = pass(&mut lifetimes, 10.0, 30, 100, &founders);
            [now, 1.0].map(|arrived| lifetimes.expected_stay(arrived, now).unwrap())
        };
        let ([new, lasting], [new_too, fleeting]) = (expected(true), expected(false));
        assert!((new - 30.0).abs() < 1.0 && (new_too - 30.0).abs() < 1.0);
        assert!(lasting > 1000.0 && fleeting < 20.0, "{lasting} {fleeting}");
    }

    #[test]
    fn old_stays_are_forgotten_and_so_is_the_time_that_was_watched_with_them() {
        let mut lifetimes = Lifetimes::new(0.0, 0.0, 10.0);
        let now = pass(&mut lifetimes, 10.0, 30, 2000, &[]);
        let now = pass(&mut lifetimes, now, 5, 1200, &[]);
        assert_eq!((lifetimes.ended.len(), lifetimes.departures), (KEPT, KEPT));
        assert!((lifetimes.expected_stay(now, now).unwrap() - 5.0).abs() < 0.1);

        // A node that has outlasted 3,200 seconds is known to have done so only for the last 1,024.
        let now = pass(&mut lifetimes, now, 5, 100, &[1.0]);
        let lasting = lifetimes.expected_stay(1.0, now).unwrap();
        assert!((1000.0..1100.0).contains(&lasting), "{lasting}");
    }
}
