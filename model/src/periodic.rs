//! Periodic repair: whatever is missing is restored every so many seconds.
//!
//! Repairs are taken to be instant, as in the literature on this rule. Every period then starts with
//! n fragments, and the number that are live at its end is binomial.

use planaria_scheme::{Design, Params, Scheme};

use crate::cost::cost_from;
use crate::error::in_range;
use crate::{Model, ModelError, Mttdl, Prediction, fragment_size};

impl Model {
    /// What a code costs and how long it lasts if it is repaired every `period` seconds.
    ///
    /// The design is at τ = n − 1, since one missing fragment is enough for a repair. A cycle ends
    /// with the first period that has a departure. `repair_time` is that of a repair of the mean
    /// size, and no other figure allows for it.
    pub fn predict_periodic(
        &self,
        scheme: Scheme,
        params: Params,
        period: f64,
    ) -> Result<Prediction, ModelError> {
        if scheme.fixes_threshold() {
            return Err(ModelError::PeriodicScheme(scheme));
        }
        if self.bursts().is_some() {
            return Err(ModelError::PeriodicBursts);
        }
        let (n, k, timing) = (params.n(), params.k(), self.conditions().timing());
        let design = Design::new(scheme, params, n - 1, None)?;
        let exposure = self.conditions().rates().lambda() * in_range("the period", period)?;
        let ln_chances = ln_binomial(n, exposure);
        let mean = |figure: &dyn Fn(usize) -> f64| -> f64 {
            let weighted = |live: usize| ln_chances[live].exp() * figure(live);
            (k..n).map(weighted).sum()
        };
        let cost = mean(&|live| cost_from(design, live));
        let ln_loss = ln_sum(&ln_chances[..k]).min(0.0);
        let any_departure = -(-(n as f64) * exposure).exp_m1();

        let usual_live = (mean(&|live| live as f64) / mean(&|_| 1.0)).round() as usize;
        let usual = Design::new(scheme, params, usual_live.clamp(k, n - 1), None)?;
        let mu = self.solver(n).rates(usual, timing).mu();
        Ok(Prediction {
            design,
            timing,
            alpha: fragment_size(design),
            cost: cost / any_departure,
            cycle_time: period / any_departure,
            rate: cost / period,
            mttdl: Mttdl::from_ln(period.ln() - ln_loss),
            paper_mttdl: None,
            loss_probability: (ln_loss - any_departure.ln()).exp().min(1.0),
            chain: None,
            repair_time: timing.clock_periods(usual) / mu,
            mu,
            repair_every: Some(period),
        })
    }
}

/// The logarithm of the chance that each number from 0 to `n` is left after so many mean stays.
fn ln_binomial(n: usize, exposure: f64) -> Vec<f64> {
    let ln_departs = (-(-exposure).exp_m1()).ln();
    let mut ln_ways = 0.0;
    Vec::from_iter((0..=n).map(|live| {
        let ln_chance = ln_ways - live as f64 * exposure + (n - live) as f64 * ln_departs;
        ln_ways += ((n - live) as f64 / (live + 1) as f64).ln();
        ln_chance
    }))
}

/// The logarithm of a sum whose terms are given as logarithms, and may be too small for `f64`.
fn ln_sum(ln_terms: &[f64]) -> f64 {
    let largest = ln_terms.iter().copied().fold(f64::MIN, f64::max);
    let scaled = ln_terms.iter().map(|term| (term - largest).exp());
    largest + scaled.sum::<f64>().ln()
}
