//! The course of one cycle when nodes depart in bursts, under the `continuing` timing.
//!
//! A burst can carry an object past τ, or straight below k. As with single departures, only
//! positive numbers are added, multiplied and divided, so a tiny chance of loss keeps its digits.

use planaria_scheme::Design;

use crate::bursts::BurstRates;
use crate::cost::cost_from;
use crate::cycle::{MeanCycle, Work};
use crate::wide::Wide;
use crate::{Timing, repair_cost};

/// The cycle of `design` when its repair clocks ring at rate `mu`.
pub(crate) fn solve(design: Design, bursts: &BurstRates, mu: f64) -> MeanCycle {
    let mut descent = Descent::to_threshold(design, bursts);
    let work = match Timing::Continuing.clock_per_fragment(design.scheme()) {
        true => descent.climb_back(mu),
        false => descent.race(mu),
    };
    descent.end(work)
}

/// The cycle of `design` when a repair restores all that is missing at once. After the `grace`, one
/// from τ takes so many `seconds` on average, and one from lower down as much longer as it is larger.
pub(crate) fn solve_as_jobs(
    design: Design,
    bursts: &BurstRates,
    seconds: f64,
    grace: f64,
) -> MeanCycle {
    let mut descent = Descent::to_threshold(design, bursts);
    let (mut cost, planned) = (0.0, repair_cost(design));
    for live in (design.params().k()..=design.tau()).rev() {
        let size = cost_from(design, live);
        cost += size * descent.leave(live, 1.0 / (grace + seconds * size / planned));
    }
    descent.end(Work::Priced { cost })
}

/// An upper bound on E[Δ] for distributed repair, at this μ or any higher one: the cycle in which
/// bursts leave at least k fragments, and so never end it early.
pub(crate) fn longest_time(design: Design, bursts: &BurstRates, mu: f64) -> f64 {
    let (n, k) = (design.params().n(), design.params().k());
    let descent = Descent::to_threshold(design, bursts);
    let (mut time, mut started) = (descent.time, 0.0);
    // The mean time to get from each number live to the next.
    let mut climbs = vec![0.0; n];
    for live in 0..n {
        started += descent.arrivals[live].value();
        if live >= k {
            let (mut way_back, mut delay) = (0.0, 0.0);
            for (left, rate) in bursts.falls_from(live) {
                way_back += climbs[left];
                delay += rate.value() * way_back;
            }
            climbs[live] = (1.0 + delay) / ((n - live) as f64 * mu);
            time += started * climbs[live];
        }
    }
    // Endless climbs times a rate of 0 give NaN, which would pass for a bound.
    if time.is_nan() { f64::INFINITY } else { time }
}

/// A cycle as far as it has been followed.
struct Descent<'a> {
    design: Design,
    bursts: &'a BurstRates,
    /// The chance of coming down to each number of live fragments. Below k it is that of a loss.
    arrivals: Vec<Wide>,
    time: f64,
}

impl<'a> Descent<'a> {
    /// Follows a whole object until a burst leaves it τ fragments or fewer.
    fn to_threshold(design: Design, bursts: &'a BurstRates) -> Self {
        let n = design.params().n();
        let mut descent = Self {
            design,
            bursts,
            arrivals: vec![Wide::ZERO; n + 1],
            time: 0.0,
        };
        descent.arrivals[n] = Wide::ONE;
        for live in (design.tau() + 1..=n).rev() {
            descent.leave(live, 0.0);
        }
        descent
    }

    fn end(self, work: Work) -> MeanCycle {
        let lost = self.arrivals[..self.design.params().k()].iter();
        MeanCycle {
            time: self.time,
            ln_loss: lost.fold(Wide::ZERO, |sum, &it| sum + it).ln_chance(),
            work,
        }
    }

    /// Waits at `live` for a burst or for a clock of rate `mu`. Gives the chance that it rang here.
    fn leave(&mut self, live: usize, mu: f64) -> f64 {
        let arrivals = std::mem::replace(&mut self.arrivals[live], Wide::ZERO);
        let spent = arrivals * (1.0 / (self.bursts.total(live) + mu));
        for (left, rate) in self.bursts.falls_from(live) {
            self.arrivals[left] += spent * rate;
        }
        self.time += spent.value();
        spent.value() * mu
    }

    /// The repair as one clock that races the bursts.
    fn race(&mut self, mu: f64) -> Work {
        let (params, tau) = (self.design.params(), self.design.tau());
        let planned = self.leave(tau, mu);
        let fallback = |live| self.leave(live, mu) * (params.k() + params.n() - live - 1) as f64;
        Work::Batch {
            planned,
            fallback_fragments: (params.k()..tau).rev().map(fallback).sum(),
        }
    }

    /// The repair as a walk that goes up one fragment at a time, and down by bursts.
    fn climb_back(&mut self, mu: f64) -> Work {
        let (params, bursts) = (self.design.params(), self.bursts);
        let (n, k) = (params.n(), params.k());
        let up = |live: usize| (n - live) as f64 * mu;

        // Upward: from each level, the chance of rising to the next or of a loss before that, and
        // the time spent at the level meanwhile. Below k the loss is certain.
        let (mut rises, mut fails, mut stays) = (vec![0.0; n], vec![Wide::ONE; n], vec![0.0; n]);
        // The chance of being at each level before ever being above it during the repair.
        let mut first_arrivals = vec![0.0; n];
        let mut lost = Wide::ZERO;
        for live in k..n {
            let (mut never_back, mut fatal) = (Wide::ZERO, Wide::ZERO);
            for (left, rate) in bursts.falls_from(live) {
                never_back = fails[left] + never_back * rises[left];
                fatal += rate * never_back;
            }
            stays[live] = 1.0 / (up(live) + fatal.value());
            (rises[live], fails[live]) = (up(live) * stays[live], fatal * stays[live]);
            let risen = self.arrivals[live - 1] * rises[live - 1];
            self.arrivals[live] += risen;
            first_arrivals[live] = self.arrivals[live].value();
            lost += self.arrivals[live] * fails[live];
        }
        self.arrivals[0] += lost;

        // Downward: a level is also reached again after each fall from a higher one.
        let (mut landings, mut steps_from) = (vec![0.0; n], vec![0.0; n]);
        let (mut steps, mut visits, mut lowest_landing) = (0.0, 0.0, n);
        for live in (k..n).rev() {
            let climbs_on = |from_below, left: usize| from_below * rises[left - 1] + landings[left];
            let returns = (lowest_landing.max(k)..=live).fold(0.0, climbs_on);
            let spent = (first_arrivals[live] + returns) * stays[live];
            for (left, rate) in bursts.falls_from(live) {
                landings[left] += spent * rate.value();
                lowest_landing = left;
            }
            self.time += spent;
            steps += spent * up(live);
            steps_from[live] = steps;
            if live == self.design.tau() {
                visits = spent * (up(live) + bursts.total(live));
            }
        }
        steps_from[..k].fill(steps);
        Work::Steps { steps_from, visits }
    }
}
