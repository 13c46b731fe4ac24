//! The world in which a design runs.

use planaria_scheme::Design;

use crate::error::{MAX_RATE, MIN_RATE, in_range};
use crate::{Link, Load, ModelError, Timing};

/// How often a holder departs (λ) and the rate of a repair clock (μ), both per second.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rates {
    lambda: f64,
    mu: f64,
}

impl Rates {
    /// The lowest rate. Between this and [`Rates::MAX`], products of rates stay inside `f64`.
    pub const MIN: f64 = MIN_RATE;
    /// The highest rate.
    pub const MAX: f64 = MAX_RATE;

    /// Checks that both are positive and finite.
    pub fn new(lambda: f64, mu: f64) -> Result<Self, ModelError> {
        Ok(Self {
            lambda: in_range("lambda", lambda)?,
            mu: in_range("mu", mu)?,
        })
    }

    /// The rates that any two of λ, μ and ρ = λ/μ give. With λ or ρ alone, μ is 1. With neither
    /// of them, λ is unknown and the answer is `None`. All three are accepted if they agree.
    pub fn resolve(
        lambda: Option<f64>,
        mu: Option<f64>,
        rho: Option<f64>,
    ) -> Result<Option<Self>, ModelError> {
        let checked = |name, value: Option<f64>| value.map(|v| in_range(name, v)).transpose();
        let (lambda, mu) = (checked("lambda", lambda)?, checked("mu", mu)?);
        let rates = match (lambda, mu, checked("rho", rho)?) {
            (None, _, None) => return Ok(None),
            (Some(lambda), mu, None) => Self::new(lambda, mu.unwrap_or(1.0)),
            (None, mu, Some(rho)) => Self::new(rho * mu.unwrap_or(1.0), mu.unwrap_or(1.0)),
            (Some(lambda), None, Some(rho)) => Self::new(lambda, lambda / rho),
            (Some(lambda), Some(mu), Some(rho)) => {
                let ratio = lambda / mu;
                if (ratio / rho - 1.0).abs() > 1e-9 {
                    return Err(ModelError::RatesDisagree { rho, ratio });
                }
                Self::new(lambda, mu)
            }
        };
        rates.map(Some)
    }

    /// λ: departures per holder per second.
    pub fn lambda(self) -> f64 {
        self.lambda
    }

    /// μ: the rate of one repair clock.
    pub fn mu(self) -> f64 {
        self.mu
    }

    /// ρ = λ/μ.
    pub fn rho(self) -> f64 {
        self.lambda / self.mu
    }
}

/// How fast nodes depart and repairs run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Conditions {
    rates: Rates,
    timing: Timing,
    link: Option<Link>,
    load: Option<Load>,
    grace: f64,
}

impl Conditions {
    /// Conditions in which every design has the same μ.
    pub fn new(rates: Rates, timing: Timing) -> Self {
        Self {
            rates,
            timing,
            link: None,
            load: None,
            grace: 0.0,
        }
    }

    /// Lets bandwidth decide how long a repair takes, in place of the μ that was given.
    #[must_use]
    pub fn with_link(self, link: Link) -> Self {
        Self {
            link: Some(link),
            ..self
        }
    }

    /// Lets a `load` of objects share the links. Without links it changes nothing.
    #[must_use]
    pub fn with_load(self, load: Load) -> Self {
        Self {
            load: self.link.map(|_| load),
            ..self
        }
    }

    /// Makes each repair clock slower by the `seconds` for which a controller waits before it counts
    /// a node as departed.
    #[must_use]
    pub fn with_grace(self, seconds: f64) -> Self {
        Self {
            grace: seconds.clamp(0.0, 1.0 / MIN_RATE),
            ..self
        }
    }

    /// The grace, in seconds.
    pub fn grace(&self) -> f64 {
        self.grace
    }

    /// Departures within so many seconds act as one burst, since a repair seldom ends between
    /// them. It is half the mean repair time, or half the time to send the object.
    pub fn burst_window(&self) -> f64 {
        let repair = (self.link).map_or(1.0 / self.rates.mu, |link| link.time_for(1.0));
        repair / 2.0
    }

    /// The rates as they were given.
    pub fn rates(&self) -> Rates {
        self.rates
    }

    /// The timing.
    pub fn timing(&self) -> Timing {
        self.timing
    }

    /// The link, if bandwidth decides how long a repair takes.
    pub fn link(&self) -> Option<Link> {
        self.link
    }

    /// The objects that share the links, if that is known.
    pub fn load(&self) -> Option<Load> {
        self.load
    }

    /// The link and the load, if the load is allowed for. One object on its own links is not a load.
    pub(crate) fn shared(&self) -> Option<(Link, Load)> {
        let is_shared =
            |(link, load): &(Link, Load)| load.objects > 1.0 || link.channel().is_some();
        self.link.zip(self.load).filter(is_shared)
    }

    /// The rates at which an undisturbed repair of `design` takes `seconds` under `timing`.
    pub(crate) fn rates_taking(&self, design: Design, timing: Timing, seconds: f64) -> Rates {
        self.after_grace(timing.clock_periods(design) / seconds)
    }

    /// The rates when clocks of rate `mu` also wait out the grace.
    pub(crate) fn after_grace(&self, mu: f64) -> Rates {
        let mu = mu / (1.0 + mu * self.grace);
        Rates { mu, ..self.rates }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_two_rates_give_the_third() {
        let expected = Ok(Some(Rates::new(0.5, 4.0).unwrap()));
        assert_eq!(Rates::resolve(Some(0.5), Some(4.0), None), expected);
        assert_eq!(Rates::resolve(Some(0.5), None, Some(0.125)), expected);
        assert_eq!(Rates::resolve(None, Some(4.0), Some(0.125)), expected);
        assert_eq!(Rates::resolve(Some(0.5), Some(4.0), Some(0.125)), expected);
        assert!(Rates::resolve(Some(0.5), Some(4.0), Some(0.1)).is_err());
    }

    #[test]
    fn mu_defaults_to_one_and_lambda_has_no_default() {
        let expected = Ok(Some(Rates::new(0.5, 1.0).unwrap()));
        assert_eq!(Rates::resolve(Some(0.5), None, None), expected);
        assert_eq!(Rates::resolve(None, None, Some(0.5)), expected);
        assert_eq!(Rates::resolve(None, Some(2.0), None), Ok(None));
    }

    #[test]
    fn a_grace_adds_to_the_time_of_a_repair() {
        let params = planaria_scheme::Params::new(9, 4, 6).unwrap();
        let design = Design::new(planaria_scheme::Scheme::CMsr, params, 6, None).unwrap();
        let given = Conditions::new(Rates::new(1e-3, 0.5).unwrap(), Timing::Continuing);
        for conditions in [given, given.with_link(Link::new(100.0, 1000).unwrap())] {
            let time = |it: Conditions| crate::Model::from(it).predict(design).unwrap().repair_time;
            let added = time(conditions.with_grace(8.0)) - time(conditions);
            assert!((added - 8.0).abs() < 1e-9, "{added}");
        }
    }

    #[test]
    fn a_bad_rate_is_refused_by_its_own_name() {
        for bad in [0.0, -1.0, f64::NAN, f64::INFINITY] {
            assert!(Rates::new(bad, 1.0).is_err() && Rates::new(1.0, bad).is_err());
            let error = Rates::resolve(None, None, Some(bad)).unwrap_err();
            assert!(error.to_string().starts_with("rho = "), "{error}");
        }
    }
}
