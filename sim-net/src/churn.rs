//! How long nodes stay.
//!
//! Draws use ChaCha and `libm` and nothing from the platform's mathematics library, whose last
//! bits differ between systems. So a seed gives the same stays on any machine.

use std::f64::consts::TAU;
use std::fmt;
use std::str::FromStr;

use planaria_report::statistics::Dependence;
use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

/// How nodes depart: alone, after stays that are `exp` or `weibull:SHAPE`, or in bursts. The mean
/// stay is always 1/λ.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Churn(Kind);

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Kind {
    #[default]
    Exponential,
    Weibull(f64),
    Bursts(usize),
}

/// Text that names no distribution of stays.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unknown churn {0:?}: use exp, or weibull:SHAPE with a shape from 0.1 to 100")]
pub struct UnknownChurn(String);

impl Churn {
    /// Exponential stays, which the model assumes.
    pub(crate) const EXP: Self = Self(Kind::Exponential);

    /// Nodes depart `size` at a time, chosen at random from the pool.
    pub fn bursts(size: usize) -> Self {
        Self(Kind::Bursts(size))
    }

    /// How many nodes depart at a time, if they depart in bursts.
    pub(crate) fn burst_size(self) -> Option<usize> {
        match self.0 {
            Kind::Bursts(size) => Some(size),
            _ => None,
        }
    }

    /// Whether nodes depart alone, after stays that have no memory.
    pub(crate) fn is_exponential(self) -> bool {
        self.burst_size().is_none() && self.shape() == 1.0
    }

    /// Whether the cycles of `objects` objects are independent under this churn.
    pub(crate) fn dependence(self, objects: usize) -> Dependence {
        if objects == 1 && self.shape() == 1.0 {
            Dependence::Independent
        } else {
            Dependence::Dependent
        }
    }

    /// The stays that `seed` gives at a positive departure rate `lambda`, per second.
    pub(crate) fn stays(self, lambda: f64, seed: u64) -> Stays {
        let exponent = 1.0 / self.shape();
        Stays {
            random: ChaCha8Rng::seed_from_u64(seed),
            scale: 1.0 / (lambda * libm::tgamma(1.0 + exponent)),
            exponent,
        }
    }

    fn shape(self) -> f64 {
        match self.0 {
            Kind::Weibull(shape) => shape,
            _ => 1.0,
        }
    }
}

impl FromStr for Churn {
    type Err = UnknownChurn;

    fn from_str(text: &str) -> Result<Self, UnknownChurn> {
        let name = text.trim().to_ascii_lowercase();
        if matches!(name.as_str(), "exp" | "exponential") {
            return Ok(Self::EXP);
        }
        name.strip_prefix("weibull:")
            .and_then(|shape| shape.trim().parse().ok())
            .filter(|shape| (0.1..=100.0).contains(shape))
            .map(|shape| Self(Kind::Weibull(shape)))
            .ok_or_else(|| UnknownChurn(text.into()))
    }
}

impl fmt::Display for Churn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Kind::Weibull(shape) => write!(f, "weibull:{shape}"),
            Kind::Bursts(size) => write!(f, "burst:{size}"),
            Kind::Exponential => f.write_str("exp"),
        }
    }
}

/// A seeded source of stays, in seconds.
#[derive(Clone, Debug)]
pub(crate) struct Stays {
    random: ChaCha8Rng,
    scale: f64,
    /// One over the Weibull shape.
    exponent: f64,
}

impl Stays {
    /// The whole stay of a node that arrives now.
    pub(crate) fn fresh(&mut self) -> f64 {
        self.within(0, 1)
    }

    /// A stay from one of `strata` equally likely ranges, which are numbered from the longest.
    pub(crate) fn within(&mut self, stratum: usize, strata: usize) -> f64 {
        let exponential = -libm::log((stratum as f64 + self.uniform()) / strata as f64);
        self.scale * libm::pow(exponential, self.exponent)
    }

    /// What is left of the stay of a node found in a cluster that has been running for long.
    ///
    /// Giving the first nodes fresh stays would start a Weibull run with a rush of departures, or
    /// a lull. A stay in progress is picked in proportion to its length, which turns the
    /// exponential draw into a gamma one, and it is met at a uniform point.
    pub(crate) fn residual(&mut self) -> f64 {
        let length_biased = self.gamma(1.0 + self.exponent);
        self.uniform() * self.scale * libm::pow(length_biased, self.exponent)
    }

    /// One of the numbers below `count`, each as likely as the others.
    pub(crate) fn pick(&mut self, count: usize) -> usize {
        ((u128::from(self.random.next_u64()) * count as u128) >> 64) as usize
    }

    /// A number strictly between 0 and 1, so that its logarithm is finite and not zero.
    fn uniform(&mut self) -> f64 {
        ((self.random.next_u64() >> 12) as f64 + 0.5) / (1u64 << 52) as f64
    }

    /// Marsaglia and Tsang's method, for a shape above 1. It accepts over 95% of its tries.
    fn gamma(&mut self, shape: f64) -> f64 {
        let centre = shape - 1.0 / 3.0;
        loop {
            let radius = libm::sqrt(-2.0 * libm::log(self.uniform()));
            let normal = radius * libm::cos(TAU * self.uniform());
            let root = 1.0 + normal / libm::sqrt(9.0 * centre);
            let cube = root * root * root;
            let bound = normal * normal / 2.0 + centre * (1.0 - cube + libm::log(cube));
            if cube > 0.0 && libm::log(self.uniform()) < bound {
                return centre * cube;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LAMBDA: f64 = 0.25;

    fn average(churn: &str, mut draw: impl FnMut(&mut Stays) -> f64) -> f64 {
        let mut stays = churn.parse::<Churn>().unwrap().stays(LAMBDA, 1);
        (0..200_000).map(|_| draw(&mut stays)).sum::<f64>() / 200_000.0
    }

    fn assert_near(measured: f64, expected: f64) {
        let error = (measured / expected - 1.0).abs();
        assert!(error < 0.02, "{measured} against {expected}");
    }

    #[test]
    fn every_shape_has_a_mean_stay_of_one_over_lambda() {
        for churn in ["exp", "weibull:0.5", "weibull:1", "weibull:3"] {
            assert_near(average(churn, Stays::fresh), 1.0 / LAMBDA);
        }
    }

    #[test]
    fn the_shape_decides_how_many_outlast_the_mean() {
        let outlasts = |stays: &mut Stays| f64::from(stays.fresh() > 1.0 / LAMBDA);
        assert_near(average("exp", outlasts), (-1f64).exp());
        assert_near(average("weibull:0.5", outlasts), (-2f64.sqrt()).exp());
    }

    #[test]
    fn a_residual_stay_has_the_mean_that_renewal_theory_gives() {
        // E[X²] / 2E[X], in mean stays.
        for (churn, mean) in [("exp", 1.0), ("weibull:0.5", 3.0), ("weibull:2", 4.0 / TAU)] {
            assert_near(average(churn, Stays::residual), mean / LAMBDA);
        }
    }

    #[test]
    fn a_seed_gives_the_same_stays_on_every_machine() {
        let mut stays = "weibull:0.5".parse::<Churn>().unwrap().stays(LAMBDA, 7);
        let drawn = [stays.fresh(), stays.residual(), stays.fresh()];
        assert_eq!(
            drawn,
            [6.818767056155559, 4.2713403776475865, 2.0947706477437613]
        );
    }

    #[test]
    fn names_parse_in_any_case_and_print_back() {
        for (text, name) in [("EXP", "exp"), (" Weibull:0.50", "weibull:0.5")] {
            assert_eq!(text.parse::<Churn>().unwrap().to_string(), name);
        }
    }

    #[test]
    fn a_bad_shape_gets_the_valid_range() {
        for text in ["", "pareto", "weibull", "weibull:0", "weibull:nan"] {
            let message = text.parse::<Churn>().unwrap_err().to_string();
            assert!(message.contains("from 0.1 to 100"), "{message}");
        }
    }
}
