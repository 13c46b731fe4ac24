//! The conditions, together with whether nodes depart alone or in bursts.

use planaria_scheme::Design;

use crate::bursts::{BurstRates, Bursts};
use crate::cycle::MeanCycle;
use crate::{Conditions, Load, ModelError, Rates, Timing, burst_cycle};

/// All that a prediction depends on besides the design. A model made from [`Conditions`] alone has
/// nodes depart one at a time.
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

    /// The same model, where so many `objects` on so many `nodes` share any links that it has.
    #[must_use]
    pub fn shared_by(&self, objects: usize, nodes: usize) -> Self {
        self.with_load(Load::new(objects as f64, nodes))
    }

    /// The same model, with another load on any links that it has.
    #[must_use]
    pub fn with_load(&self, load: Load) -> Self {
        let (conditions, bursts) = (self.conditions.with_load(load), self.bursts.clone());
        Self { conditions, bursts }
    }

    /// The same model, with a load of so many `bytes` in place of the one that it has.
    #[must_use]
    pub fn keeping(&self, bytes: f64) -> Self {
        let mut model = self.clone();
        if let Some((link, load)) = self.conditions.link().zip(self.conditions.load()) {
            let (link, load) = link.keeping(bytes, load);
            model.conditions = self.conditions.with_link(link).with_load(load);
        }
        model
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
        // Under a load, single departures are solved as bursts of one.
        let lambda = self.conditions.rates().lambda();
        let alone = (self.conditions.load()).and_then(|_| Bursts::of_size(1, n, lambda).ok());
        Solver {
            conditions: self.conditions,
            mean_burst: self.bursts.as_ref().map_or(1.0, Bursts::mean_size),
            burst_rates: (self.bursts.as_ref().or(alone.as_ref())).map(|it| BurstRates::new(it, n)),
            has_bursts: self.bursts.is_some(),
        }
    }
}

/// Solves the cycles of designs that have the same n.
pub(crate) struct Solver {
    pub conditions: Conditions,
    /// The mean size of the burst in which a node departs.
    pub mean_burst: f64,
    pub burst_rates: Option<BurstRates>,
    has_bursts: bool,
}

impl Solver {
    pub(crate) fn has_bursts(&self) -> bool {
        self.has_bursts
    }

    /// The rates that `design` sees under `timing`. On a link, μ is the rate at which the
    /// timing's clocks take, on average, as long as the bytes do.
    pub(crate) fn rates(&self, design: Design, timing: Timing) -> Rates {
        let seconds = match (self.conditions.link(), self.conditions.shared()) {
            (_, Some(shared)) => self.loaded_time(design, timing, shared),
            (Some(link), None) => link.repair_time(design),
            (None, None) => return self.conditions.after_grace(self.conditions.rates().mu()),
        };
        self.conditions.rates_taking(design, timing, seconds)
    }

    pub(crate) fn cycle(&self, design: Design, timing: Timing) -> MeanCycle {
        match self.conditions.shared() {
            Some(shared) => {
                self.cycle_of_jobs(design, timing, self.loaded_time(design, timing, shared))
            }
            None => self.cycle_at(design, self.rates(design, timing), timing),
        }
    }

    pub(crate) fn cycle_at(&self, design: Design, rates: Rates, timing: Timing) -> MeanCycle {
        match self.burst_rates.as_ref().filter(|_| self.has_bursts) {
            Some(bursts) => burst_cycle::solve(design, bursts, rates.mu()),
            None => MeanCycle::solve(design, rates, timing),
        }
    }

    /// An upper bound on E[Δ] for distributed repair, at these rates or with any higher μ.
    pub(crate) fn longest_time(&self, design: Design, rates: Rates) -> f64 {
        match self.burst_rates.as_ref().filter(|_| self.has_bursts) {
            Some(bursts) => burst_cycle::longest_time(design, bursts, rates.mu()),
            None => MeanCycle::longest_time(design, rates),
        }
    }
}
