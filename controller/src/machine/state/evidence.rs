//! Estimating λ from the stays that the controller sees, and μ from its repairs.

use std::collections::VecDeque;

use planaria_model::Rates;
use serde::{Deserialize, Serialize};

/// An estimate rests on this many of the latest samples, which gives λ to about 7%.
const WINDOW: usize = 200;
/// A jump in the rate is looked for among this many of the latest departures.
const RECENT: usize = 40;
/// The log-likelihood ratio at which two rates, one before a jump and one after, are believed over
/// one. A steady rate hardly ever reaches it.
const JUMP: f64 = 13.0;
pub(super) const ENOUGH_DEPARTURES: usize = 10;
pub(super) const ENOUGH_REPAIRS: usize = 3;

/// What a controller has learned of its cluster. It is kept in the catalog, or every restart would
/// begin with a round of eager repairs.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Evidence {
    /// Node-seconds watched between one departure and the next.
    gaps: VecDeque<f64>,
    /// Node-seconds since the last departure: the stays that are still going on.
    open_gap: f64,
    repair_times: VecDeque<f64>,
    pub(super) lambda: Option<Belief>,
    pub(super) mu: Option<Belief>,
}

/// The value that thresholds are chosen for. It stands while the estimate stays within a factor of
/// `margin`, so that noise does not move τ back and forth.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Belief {
    pub(super) value: f64,
    pub(super) margin: f64,
}

impl Evidence {
    pub(super) fn watch(&mut self, node_seconds: f64) {
        self.open_gap += node_seconds;
    }

    pub(super) fn add_departure(&mut self) {
        push(&mut self.gaps, std::mem::take(&mut self.open_gap));
    }

    pub(super) fn add_repair(&mut self, seconds: f64) {
        push(&mut self.repair_times, seconds);
    }

    /// Departures over node-seconds: the maximum-likelihood λ for stays that may not have ended.
    pub(super) fn estimate_lambda(&self) -> Option<f64> {
        rate(self.gaps.len(), self.node_seconds())
    }

    fn node_seconds(&self) -> f64 {
        self.gaps.iter().sum::<f64>() + self.open_gap
    }

    pub(super) fn estimate_mu(&self) -> Option<f64> {
        rate(self.repair_times.len(), self.repair_times.iter().sum())
    }

    /// How many departures and how many repairs the estimates rest on.
    pub(super) fn samples(&self) -> (usize, usize) {
        (self.gaps.len(), self.repair_times.len())
    }

    /// Brings the beliefs up to date, and says whether either changed.
    pub(super) fn revise(&mut self) -> bool {
        self.follow_jump();
        let before = (self.lambda, self.mu);
        let (departures, repairs) = self.samples();
        let lambda = (self.estimate_lambda()).filter(|_| departures >= ENOUGH_DEPARTURES);
        let mu = self.estimate_mu().filter(|_| repairs >= ENOUGH_REPAIRS);
        self.lambda = lambda.map(|estimate| revised(self.lambda, estimate, departures));
        self.mu = mu.map(|estimate| revised(self.mu, estimate, repairs));
        before != (self.lambda, self.mu)
    }

    /// Drops the departures before the likeliest jump, if there is one. Keeping even one gap from
    /// a calm past would hide a storm, since it outweighs all the short ones.
    fn follow_jump(&mut self) {
        let count = self.gaps.len();
        if count <= ENOUGH_DEPARTURES {
            return;
        }
        let likelihood = |events: usize, seconds: f64| {
            events as f64 * (events as f64 / seconds.max(Rates::MIN)).ln()
        };
        let total = self.node_seconds();
        let (mut best, mut older) = (likelihood(count, total) + JUMP, 0);
        let mut lately = self.open_gap;
        for recent in 1..count.min(RECENT + 1) {
            lately += self.gaps[count - recent];
            let split = likelihood(recent, lately) + likelihood(count - recent, total - lately);
            if recent >= ENOUGH_DEPARTURES && split > best {
                (best, older) = (split, count - recent);
            }
        }
        self.gaps.drain(..older);
    }
}

pub(super) fn push(samples: &mut VecDeque<f64>, sample: f64) {
    samples.push_back(sample);
    samples.drain(..samples.len().saturating_sub(WINDOW));
}

pub(super) fn rate(events: usize, seconds: f64) -> Option<f64> {
    (events > 0 && seconds > 0.0).then(|| (events as f64 / seconds).clamp(Rates::MIN, Rates::MAX))
}

/// The factor that three standard errors make, of a rate that rests on so many samples.
pub(super) fn margin(samples: usize) -> f64 {
    1.0 + 3.0 / (samples as f64).sqrt()
}

pub(super) fn revised(belief: Option<Belief>, estimate: f64, samples: usize) -> Belief {
    let margin = margin(samples);
    let holds = |belief: &Belief| {
        let ratio = (estimate / belief.value).max(belief.value / estimate);
        let much_surer = (margin - 1.0) * 2.0 <= belief.margin - 1.0;
        ratio <= belief.margin && !much_surer
    };
    belief.filter(holds).unwrap_or(Belief {
        value: estimate,
        margin,
    })
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    /// Adds exponential departures, and counts how often the belief moves.
    fn churn(evidence: &mut Evidence, rng: &mut ChaCha8Rng, lambda: f64, count: usize) -> usize {
        let mut revisions = 0;
        for _ in 0..count {
            evidence.watch(-(1.0 - rng.random::<f64>()).ln() / lambda);
            evidence.add_departure();
            revisions += usize::from(evidence.revise());
        }
        revisions
    }

    #[test]
    fn two_hundred_departures_nearly_always_give_lambda_within_a_fifth() {
        let close = |seed: &u64| {
            let (mut evidence, mut rng) = (Evidence::default(), ChaCha8Rng::seed_from_u64(*seed));
            churn(&mut evidence, &mut rng, 0.01, 200);
            (evidence.estimate_lambda().unwrap() / 0.01 - 1.0).abs() < 0.2
        };
        assert!((0..500).filter(close).count() >= 490);
    }

    #[test]
    fn stays_that_are_still_going_on_count() {
        let mut evidence = Evidence::default();
        evidence.watch(100.0);
        assert_eq!(evidence.estimate_lambda(), None);
        evidence.add_departure();
        evidence.watch(300.0);
        assert_eq!(evidence.estimate_lambda(), Some(1.0 / 400.0));
    }

    #[test]
    fn the_belief_rests_at_a_steady_rate_and_follows_a_jump_either_way() {
        let (mut evidence, mut rng) = (Evidence::default(), ChaCha8Rng::seed_from_u64(1));
        churn(&mut evidence, &mut rng, 0.01, 300);
        assert!(churn(&mut evidence, &mut rng, 0.01, 2000) <= 4);
        for lambda in [1.0, 0.01] {
            churn(&mut evidence, &mut rng, lambda, 50);
            let ratio = evidence.lambda.unwrap().value / lambda;
            assert!((0.5..2.0).contains(&ratio), "{ratio} of {lambda}");
        }
    }
}
