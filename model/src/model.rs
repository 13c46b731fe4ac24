//! The conditions, together with whether nodes depart alone or in bursts.

use planaria_scheme::Design;

use crate::bursts::{Bursts, Hits};
use crate::cycle::MeanCycle;
use crate::{Conditions, ModelError, Rates, Timing, burst_cycle};

/// All that the model is told besides the design. Its methods answer the same questions as the
/// functions of this crate, which assume that nodes depart one at a time.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Model {
    conditions: Conditions,
    bursts: Option<Bursts>,
}

impl From<Conditions> for Model {
    fn from(conditions: Conditions) -> Self {
        let bursts = None;
        Self { conditions, bursts }
    }
}

impl Model {
    /// A model in which `bursts` are the only departures. The timing must be `continuing`, and of
    /// the λ in `conditions` only the paper's MTTDL takes notice.
    pub fn with_bursts(conditions: Conditions, bursts: Bursts) -> Result<Self, ModelError> {
        match conditions.timing() {
            _ if bursts.largest() == 0 => Err(ModelError::NoBursts),
            Timing::Continuing => {
                let bursts = Some(bursts);
                Ok(Self { conditions, bursts })
            }
            timing => Err(ModelError::BurstTiming(timing)),
        }
    }

    /// The same departures, with repair clocks that ring at rate `mu`.
    pub fn at_mu(&self, mu: f64) -> Result<Self, ModelError> {
        let rates = Rates::new(self.conditions.rates().lambda(), mu)?;
        Ok(Self {
            conditions: Conditions::new(rates, self.conditions.timing())
                .with_grace(self.conditions.grace()),
            bursts: self.bursts.clone(),
        })
    }

    /// The conditions.
    pub fn conditions(&self) -> &Conditions {
        &self.conditions
    }

    /// The bursts, unless nodes depart one at a time.
    pub fn bursts(&self) -> Option<&Bursts> {
        self.bursts.as_ref()
    }

    /// Does the work that all designs of `n` fragments share.
    pub(crate) fn solver(&self, n: usize) -> Solver {
        Solver {
            conditions: self.conditions,
            hits: self.bursts.as_ref().map(|bursts| Hits::new(bursts, n)),
        }
    }
}

/// Solves the cycles of designs that have the same n.
pub(crate) struct Solver {
    pub conditions: Conditions,
    hits: Option<Hits>,
}

impl Solver {
    pub(crate) fn has_bursts(&self) -> bool {
        self.hits.is_some()
    }

    pub(crate) fn cycle(&self, design: Design, timing: Timing) -> MeanCycle {
        let rates = self.conditions.effective_rates(design, timing);
        self.cycle_at(design, rates, timing)
    }

    pub(crate) fn cycle_at(&self, design: Design, rates: Rates, timing: Timing) -> MeanCycle {
        match &self.hits {
            Some(hits) => burst_cycle::solve(design, hits, rates.mu()),
            None => MeanCycle::solve(design, rates, timing),
        }
    }

    /// An upper bound on E[Δ] for distributed repair, at these rates or with any higher μ.
    pub(crate) fn longest_time(&self, design: Design, rates: Rates) -> f64 {
        match &self.hits {
            Some(hits) => burst_cycle::longest_time(design, hits, rates.mu()),
            None => MeanCycle::longest_time(design, rates),
        }
    }
}
