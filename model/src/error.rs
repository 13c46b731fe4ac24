//! Why the model cannot answer, and the checks on its arguments.

use std::str::FromStr;

use planaria_scheme::{DesignError, Params, Scheme};

use crate::units::UnitError;
use crate::{LinkRates, Timing};

pub(crate) const MIN_RATE: f64 = 1e-50;
pub(crate) const MAX_RATE: f64 = 1e50;

/// A question that the model cannot answer. Every case is the fault of the arguments.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its variant means")]
pub enum ModelError {
    #[error(
        "{name} = {value:?} is out of range: {name} must be greater than 0 and finite (from {MIN_RATE:e} to {MAX_RATE:e})"
    )]
    Rate { name: &'static str, value: f64 },
    #[error("rho = {rho:?} is not lambda / mu = {ratio:?}: give only two of lambda, mu and rho")]
    RatesDisagree { rho: f64, ratio: f64 },
    #[error("a link needs a rate from 1 to 1e18 bytes a second and an object of at least 1 byte")]
    Link,
    #[error("unknown timing {0:?}: choose from {names}", names = Timing::ALL.map(Timing::name).join(", "))]
    UnknownTiming(String),
    #[error(
        "{scheme} has no {timing} timing, which is for d-rs, d-msr and d-mbr: \
         choose one of those, or the continuing timing"
    )]
    NoSuchTiming { scheme: Scheme, timing: Timing },
    #[error("{0:?} is not a choice of tau: give numbers from k to n − 1, or auto, eager or all")]
    UnknownThresholds(String),
    #[error(
        "group = {group} fits no threshold of {scheme} at {params}: group must be from 1 to {}",
        params.n() - params.d()
    )]
    NoThreshold {
        scheme: Scheme,
        params: Params,
        group: usize,
    },
    #[error(
        "at rho = {rho:?} a floored repair from tau = {tau} takes longer than any number can say: \
         lower rho or raise tau"
    )]
    EndlessRepair { rho: f64, tau: usize },
    #[error("a burst of {size} is out of range: among {nodes} nodes it must be from 1 to {nodes}")]
    Burst { size: usize, nodes: usize },
    #[error("no burst is known yet: add one, or use the model of single departures")]
    NoBursts,
    #[error("bursts do not pause for a repair, so the timing must be continuing, not {0}")]
    BurstTiming(Timing),
    #[error(
        "{0:?} is not a list of start chances: write J:P, such as 8:0.5 or 9:0.1,8:0.5, with each \
         number J of live fragments once and each chance P from 0 to 1"
    )]
    UnknownStartChances(String),
    #[error(
        "a start at {live} live fragments is out of range: it must be above tau = {tau} and \
         below n = {n}"
    )]
    StartOutOfRange { live: usize, tau: usize, n: usize },
    #[error(
        "the code of {0} is built for one threshold, so it cannot mix them: choose d-rs, d-msr, \
         d-mbr, c-rs, c-msr or c-mbr"
    )]
    FixedThreshold(Scheme),
    #[error(transparent)]
    Design(#[from] DesignError),
    #[error(
        "a mix of links is up to {} pairs of RATE:SHARE whose shares add up to 100%, such as \
         20Mbit/s:70%,2Mbit/s:30%",
        LinkRates::MAX_CLASSES
    )]
    LinkShares,
    #[error(transparent)]
    Unit(#[from] UnitError),
    #[error(
        "the code of {0} is built for one threshold, so it cannot repair periodically: choose \
         d-rs, d-msr, d-mbr, c-rs, c-msr, c-mbr or replicas"
    )]
    PeriodicScheme(Scheme),
    #[error(
        "the model of periodic repair knows neither bursts nor traces: measure it with \
         experiment --backend simulated"
    )]
    PeriodicBursts,
}

pub(crate) fn in_range(name: &'static str, value: f64) -> Result<f64, ModelError> {
    if (MIN_RATE..=MAX_RATE).contains(&value) {
        Ok(value)
    } else {
        Err(ModelError::Rate { name, value })
    }
}

impl Timing {
    /// [`Timing::exists_for`], with the reason when it does not.
    pub fn check(self, scheme: Scheme) -> Result<(), ModelError> {
        if self.exists_for(scheme) {
            return Ok(());
        }
        Err(ModelError::NoSuchTiming {
            scheme,
            timing: self,
        })
    }
}

impl FromStr for Timing {
    type Err = ModelError;

    fn from_str(name: &str) -> Result<Self, ModelError> {
        Self::ALL
            .into_iter()
            .find(|timing| timing.name().eq_ignore_ascii_case(name.trim()))
            .ok_or_else(|| ModelError::UnknownTiming(name.into()))
    }
}
