//! The course of one cycle: from n fragments down to τ, and back to n or on to a loss.
//!
//! A cycle depends on n, k, τ and the clocks, but not on d or on what a step costs, so a search
//! solves it once and prices it for many codes.

use planaria_scheme::Design;

use crate::cost::CodeSizes;
use crate::wide::Wide;
use crate::{Mttdl, Rates, Timing, harmonic, repair_cost};

/// What the birth–death chain does in a cycle, on average (§VIII).
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct ChainCounts {
    /// Visits to τ during the repair, the first one included.
    pub visits: f64,
    /// Fragments restored while at least d were live.
    pub regenerations: f64,
    /// Fragments restored while fewer than d were live.
    pub reconstructions: f64,
}

/// The means of one cycle.
#[derive(Clone, Debug)]
pub(crate) struct MeanCycle {
    /// E[Δ], in seconds.
    pub time: f64,
    /// The logarithm of the chance that the cycle ends in a loss.
    pub ln_loss: f64,
    pub work: Work,
}

/// What a cycle repairs, in terms that any code can put a price on.
#[derive(Clone, Debug)]
pub(crate) enum Work {
    /// The planned repair with chance `planned`, and otherwise a centralized reconstruction, which
    /// adds `fallback_fragments` transfers of α to the mean.
    Batch {
        planned: f64,
        fallback_fragments: f64,
    },
    /// One fragment at a time. `steps_from[j]` is the mean number of steps up from j or more live.
    Steps { steps_from: Vec<f64>, visits: f64 },
    /// Repairs whose time goes by their cost, so that the cycle holds for its own code alone.
    Priced { cost: f64 },
}

impl MeanCycle {
    pub(crate) fn solve(design: Design, rates: Rates, timing: Timing) -> Self {
        let mut cycle = if timing.clock_per_fragment(design.scheme()) {
            Self::chain(design, rates, timing == Timing::Floored)
        } else if timing.departs_during_repair() {
            Self::race(design, rates)
        } else {
            Self {
                time: timing.clock_periods(design) / rates.mu(),
                ln_loss: f64::NEG_INFINITY,
                work: Work::Batch {
                    planned: 1.0,
                    fallback_fragments: 0.0,
                },
            }
        };
        cycle.time += harmonic(design.params().n(), design.tau()) / rates.lambda();
        cycle
    }

    /// An upper bound on E[Δ] for distributed repair with a clock for each fragment, at this μ or
    /// any higher one: the chain that is held at k and so never ends early in a loss.
    pub(crate) fn longest_time(design: Design, rates: Rates) -> f64 {
        let (n, k, tau) = (design.params().n(), design.params().k(), design.tau());
        let (mut climb, mut periods) = (0.0, 0.0);
        for live in k..n {
            climb = (1.0 + live as f64 * rates.rho() * climb) / (n - live) as f64;
            if live >= tau {
                periods += climb;
            }
        }
        harmonic(n, tau) / rates.lambda() + periods / rates.mu()
    }

    /// The repair as one clock that races the departures from τ down to k − 1.
    fn race(design: Design, rates: Rates) -> Self {
        let (n, k, tau) = (design.params().n(), design.params().k(), design.tau());
        let rho = rates.rho();
        let mut loss = Wide::ONE;
        let (mut reached, mut rung, mut fallback_fragments) = (1.0, 0.0, 0.0);
        for live in (k..=tau).rev() {
            let rings = 1.0 / (1.0 + live as f64 * rho);
            let departs = live as f64 * rho * rings;
            rung += reached * rings;
            if live < tau {
                fallback_fragments += reached * rings * (k + n - live - 1) as f64;
            }
            reached *= departs;
            loss = loss * departs;
        }
        Self {
            time: rung / rates.mu(),
            ln_loss: loss.ln_chance(),
            work: Work::Batch {
                planned: 1.0 / (1.0 + tau as f64 * rho),
                fallback_fragments,
            },
        }
    }

    /// The repair as a walk on the number live: up at (n − j)μ, down at jλ.
    ///
    /// This eliminates the tridiagonal system in a form that only adds, multiplies and divides
    /// positive numbers, so a tiny chance of loss keeps all its digits. Rates are in units of μ.
    fn chain(design: Design, rates: Rates, floored: bool) -> Self {
        let (n, tau) = (design.params().n(), design.tau());
        let lowest = if floored { tau } else { design.params().k() };
        let rho = rates.rho();
        let up = |live: usize| (n - live) as f64;
        let down = |live: usize| match live {
            _ if floored && live == tau => 0.0,
            _ => live as f64 * rho,
        };

        // Upward. `stay` is the time spent at a level for each entry from above or first arrival,
        // returns from below included; `falls` is the chance that the file is lost first.
        let mut levels = Vec::with_capacity(n - lowest);
        let (mut falls, mut arrives) = (1.0, 1.0);
        let mut loss = Wide::ONE;
        for live in lowest..n {
            let stay = 1.0 / (up(live) + down(live) * falls);
            falls *= down(live) * stay;
            if live < tau {
                levels.push((stay, 0.0));
                loss = loss * (down(live) * stay);
            } else {
                levels.push((stay, arrives));
                arrives *= up(live) * stay;
            }
        }

        // Downward: the time spent at each level gives everything else.
        let mut steps_from = vec![0.0; n];
        let (mut from_above, mut steps, mut time, mut visits) = (0.0, 0.0, 0.0, 0.0);
        for (live, (stay, arrives)) in (lowest..n).zip(levels).rev() {
            let spent = (arrives + from_above) * stay;
            from_above = spent * down(live);
            time += spent;
            steps += spent * up(live);
            steps_from[live] = steps;
            if live == tau {
                visits = spent * (up(live) + down(live));
                loss = loss * from_above;
            }
        }
        steps_from[..lowest].fill(steps);
        Self {
            time: time / rates.mu(),
            ln_loss: loss.ln_chance(),
            work: Work::Steps { steps_from, visits },
        }
    }

    /// The mean cost of the cycle under `design`'s code, in files.
    pub(crate) fn cost(&self, design: Design) -> f64 {
        let CodeSizes { alpha, gamma } = CodeSizes::of(design);
        match &self.work {
            Work::Batch {
                planned,
                fallback_fragments,
            } => planned * repair_cost(design) + fallback_fragments * alpha,
            Work::Priced { cost } => *cost,
            Work::Steps { steps_from, .. } => {
                let (regenerations, reconstructions) = split_at_d(steps_from, design);
                regenerations * gamma + reconstructions * design.params().k() as f64 * alpha
            }
        }
    }

    pub(crate) fn counts(&self, design: Design) -> Option<ChainCounts> {
        let Work::Steps { steps_from, visits } = &self.work else {
            return None;
        };
        let (regenerations, reconstructions) = split_at_d(steps_from, design);
        Some(ChainCounts {
            visits: *visits,
            regenerations,
            reconstructions,
        })
    }

    /// E[Δ]/p, which is finite only under `continuing`.
    pub(crate) fn mttdl(&self) -> Mttdl {
        Mttdl::from_ln(self.time.ln() - self.ln_loss)
    }
}

fn split_at_d(steps_from: &[f64], design: Design) -> (f64, f64) {
    let regenerations = steps_from[design.params().d()];
    (regenerations, steps_from[0] - regenerations)
}
