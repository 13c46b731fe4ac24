//! The search for the cheapest design when thresholds may be mixed.

use planaria_scheme::{Design, Params, Scheme};

use crate::mix::{Pair, cheapest_pair};
use crate::plan::{in_parallel, natural_design, scheme_uses_d};
use crate::{Limits, Mix, Model, ModelError, Plan, Prediction};

impl Model {
    /// For each scheme of `plan`, which was made within `limits`, the cheapest mix of thresholds at
    /// any (n, k, d) within them, or its plain design where that is as cheap. Cheapest first.
    pub fn mix_plan(&self, plan: &Plan, limits: &Limits) -> Result<Vec<Mix>, ModelError> {
        let improve = |plain: &Prediction| match limits.min_mttdl {
            Some(floor) if !plain.design.scheme().fixes_threshold() => {
                let pair = self.search_pairs(plain, limits, floor);
                self.mix_or(pair, Mix::from(*plain), floor)
            }
            _ => Ok(Mix::from(*plain)),
        };
        let mixes: Result<Vec<_>, _> = in_parallel(&plan.ranking, improve).into_iter().collect();
        let mut mixes = mixes?;
        mixes.sort_by(|a, b| a.prediction.rate.total_cmp(&b.prediction.rate));
        Ok(mixes)
    }

    fn search_pairs(&self, to_beat: &Prediction, limits: &Limits, floor: f64) -> Option<Pair> {
        let mut best: Option<Pair> = None;
        let scheme = to_beat.design.scheme();
        for n in 2..=limits.nodes.min(Params::MAX_N) {
            let solver = self.solver(n);
            for k in 1..n {
                let mut plain = Vec::new();
                for design in codes(scheme, n, k).filter(|&it| limits.allows_storage(it)) {
                    // Without a link, every d has the same cycles.
                    if plain.is_empty() || self.conditions().link().is_some() {
                        plain = solver.plain_thresholds(scheme, design.params());
                    } else {
                        plain.iter_mut().for_each(|it| it.reprice(design.params()));
                    }
                    let rate = best.map_or(to_beat.rate, |best| best.rate);
                    best = cheapest_pair(&plain, floor.ln(), rate).or(best);
                }
            }
        }
        best
    }
}

/// An eager design for each d that gives another code at this n and k.
fn codes(scheme: Scheme, n: usize, k: usize) -> impl Iterator<Item = Design> {
    let natural = natural_design(scheme, (n, k, n - 1)).map(|design| design.params().d());
    (k..n)
        .filter(move |&d| scheme_uses_d(scheme) || Some(d) == natural)
        .filter_map(move |d| Design::new(scheme, Params::new(n, k, d).ok()?, n - 1, None).ok())
}
