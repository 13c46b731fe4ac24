//! Everything that the model says about one design.

use planaria_scheme::Design;

use crate::model::Solver;
use crate::{ChainCounts, Clocks, Model, ModelError, Mttdl, Timing, fragment_size, harmonic};

/// What a design costs and how long it lasts. Sizes are in files and times in seconds.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Prediction {
    /// The design.
    pub design: Design,
    /// The timing that the cost and the times assume.
    pub timing: Timing,
    /// α: the size of a fragment.
    pub alpha: f64,
    /// The mean traffic of a cycle, which is c(τ) when no one leaves during a repair.
    pub cost: f64,
    /// E[Δ]: the mean length of a cycle.
    pub cycle_time: f64,
    /// r(τ) = cost / cycle time, in files a second.
    pub rate: f64,
    /// The mean time to data loss under `continuing`, whatever the timing: the figure to act on.
    pub mttdl: Mttdl,
    /// The paper's figure, in which repair gives up after one more departure. The paper has none
    /// for centralized repair under `parallel`.
    pub paper_mttdl: Option<Mttdl>,
    /// The chance that a cycle ends in a loss under `continuing`; 0 when `f64` cannot hold it.
    pub loss_probability: f64,
    /// The chain's counts, where [`Timing::clock_per_fragment`] holds.
    pub chain: Option<ChainCounts>,
    /// The mean length of a repair that no departure disturbs.
    pub repair_time: f64,
    /// The rate of each repair clock: μ as given, or on a link the μ that gives `repair_time`.
    pub mu: f64,
    /// The period, if the figures are those of periodic repair and not of the threshold.
    pub repair_every: Option<f64>,
}

impl Prediction {
    /// nα: bytes stored for each byte of the file.
    pub fn overhead(&self) -> f64 {
        self.alpha * self.design.params().n() as f64
    }
}

impl Model {
    /// What `design` costs and how long it lasts.
    pub fn predict(&self, design: Design) -> Result<Prediction, ModelError> {
        self.solver(design.params().n()).predict(design)
    }
}

impl Solver {
    pub(crate) fn predict(&self, design: Design) -> Result<Prediction, ModelError> {
        let timing = self.conditions.timing();
        timing.check(design.scheme())?;
        let rates = self.rates(design, timing);
        let cycle = self.cycle(design, timing);
        let cost = cycle.cost(design);
        if !(cost.is_finite() && cycle.time.is_finite()) {
            return Err(ModelError::EndlessRepair {
                rho: rates.rho(),
                tau: design.tau(),
            });
        }
        let continuing = self.cycle(design, Timing::Continuing);
        Ok(Prediction {
            design,
            timing,
            alpha: fragment_size(design),
            cost,
            cycle_time: cycle.time,
            rate: cost / cycle.time,
            mttdl: continuing.mttdl(),
            paper_mttdl: paper_mttdl(design, self),
            loss_probability: continuing.ln_loss.exp(),
            chain: cycle.counts(design),
            repair_time: timing.clock_periods(design) / rates.mu(),
            mu: rates.mu(),
            repair_every: None,
        })
    }
}

/// Proposition 6 in closed form, and its variant of §VII under `parallel`.
fn paper_mttdl(design: Design, solver: &Solver) -> Option<Mttdl> {
    let timing = match solver.conditions.timing() {
        Timing::Parallel => Timing::Parallel,
        _ => Timing::Fixed,
    };
    let clocks = match timing.clocks(design.scheme()) {
        Clocks::One => 1.0,
        Clocks::EachNewcomer => design.newcomers() as f64,
        Clocks::LeaderFirst => return None,
    };
    let rates = solver.rates(design, timing);
    let (n, k, tau) = (design.params().n(), design.params().k(), design.tau());
    let ln_survival = -clocks * (tau as f64 * rates.rho()).ln_1p();
    let loss = -ln_survival.exp_m1();
    let seconds = harmonic(n, tau) / (rates.lambda() * loss)
        + ln_survival.exp() / loss * timing.clock_periods(design) / rates.mu()
        + harmonic(tau, k - 1) / rates.lambda();
    Some(Mttdl::from_ln(seconds.ln()))
}
