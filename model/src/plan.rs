//! The search for the cheapest design within a user's limits.
//!
//! A hundred nodes allow some 70 million designs. The search visits every (scheme, n, k, τ), but
//! only the values of d that can win, and it solves a cycle once for all d that share it.

use std::panic::resume_unwind;
use std::thread;

use planaria_scheme::{Design, Params, Scheme};

use crate::cycle::MeanCycle;
use crate::model::Solver;
use crate::threshold::cheaper;
use crate::{
    Family, Link, Model, ModelError, Mttdl, Prediction, Timing, excess_over_formula, fragment_size,
    repair_cost,
};

/// The limits that a design must stay within.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Limits {
    /// The largest n. More nodes than [`Params::MAX_N`] add nothing.
    pub nodes: usize,
    /// The largest nα.
    pub max_overhead: Option<f64>,
    /// The shortest MTTDL, in seconds.
    pub min_mttdl: Option<f64>,
    /// Whether only whole copies, with k = 1, will do. This does not bind the baseline.
    pub only_replicas: bool,
}

impl Limits {
    /// Limits on n, and optionally on nα and the MTTDL.
    pub fn new(nodes: usize, max_overhead: Option<f64>, min_mttdl: Option<f64>) -> Self {
        Self {
            nodes,
            max_overhead,
            min_mttdl,
            only_replicas: false,
        }
    }

    /// The limits on the baseline if `is_baseline`, and otherwise these.
    pub(crate) fn of_baseline_if(&self, is_baseline: bool) -> Self {
        Self {
            only_replicas: self.only_replicas && !is_baseline,
            ..*self
        }
    }

    pub(crate) fn allows_k(&self, k: usize) -> bool {
        k == 1 || !self.only_replicas
    }

    /// A budget of 1.5 must admit 30/20, however that rounds.
    pub(crate) fn allows_storage(&self, design: Design) -> bool {
        let overhead = || fragment_size(design) * design.params().n() as f64;
        self.allows_k(design.params().k())
            && (self.max_overhead).is_none_or(|most| !cheaper(most, overhead()))
    }

    pub(crate) fn allows_mttdl(&self, mttdl: Mttdl) -> bool {
        self.min_mttdl.is_none_or(|floor| mttdl.meets(floor))
    }
}

/// What to deploy.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Plan {
    /// The cheapest design of each scheme that has one within the limits, cheapest first.
    pub ranking: Vec<Prediction>,
    /// The cheapest eager `d-rs` within the same limits: what a conventional system would run.
    pub baseline: Option<Prediction>,
}

impl Model {
    /// Searches n, k, d and τ for each of `schemes` that exists under the timing, a thread for each.
    /// Designs whose formula no code reaches are left out. Ties go to the lower n.
    pub fn plan(&self, schemes: &[Scheme], limits: &Limits) -> Result<Plan, ModelError> {
        let cheapest = |scheme, eager_only| {
            if let Some(shared) = self.conditions().shared() {
                let family = match eager_only {
                    true => Family::EagerReedSolomon,
                    false => Family::Scheme(scheme),
                };
                let design = self.cheapest_under(shared, family, limits);
                return design.map(|design| self.predict(design));
            }
            let (limits, mut best) = (&limits.of_baseline_if(eager_only), None);
            for n in 2..=limits.nodes.min(Params::MAX_N) {
                let solver = &self.solver(n);
                let search = Search {
                    solver,
                    limits,
                    best,
                };
                best = search.run(scheme, n, eager_only);
            }
            best.map(|(_, design)| self.predict(design))
        };
        let mut schemes = schemes.to_vec();
        schemes.retain(|&scheme| self.conditions().timing().exists_for(scheme));
        let found = in_parallel(&schemes, |&scheme| cheapest(scheme, false));
        let mut ranking = found.into_iter().flatten().collect::<Result<Vec<_>, _>>()?;
        ranking.sort_by(|a, b| a.rate.total_cmp(&b.rate));
        Ok(Plan {
            ranking,
            baseline: cheapest(Scheme::DRs, true).transpose()?,
        })
    }
}

/// Does `work` on each item, each on a thread of its own.
pub(crate) fn in_parallel<T: Sync, R: Send>(items: &[T], work: impl Fn(&T) -> R + Sync) -> Vec<R> {
    thread::scope(|scope| {
        let threads = Vec::from_iter(items.iter().map(|item| scope.spawn(|| work(item))));
        let results = threads.into_iter().map(|thread| thread.join());
        results
            .map(|result| result.unwrap_or_else(|cause| resume_unwind(cause)))
            .collect()
    })
}

/// (n, k, τ): all that a cycle depends on when there is no link.
type Shape = (usize, usize, usize);

fn with_helpers(scheme: Scheme, (n, k, tau): Shape, d: usize) -> Option<Design> {
    let design = Design::new(scheme, Params::new(n, k, d).ok()?, tau, None).ok()?;
    (design.has_code().is_ok() && excess_over_formula(design) == 1.0).then_some(design)
}

/// The design whose d is best for this shape: any other d stores as much or more, moves as much or
/// more, and takes as long or longer. For `d-msr` and `d-mbr` it is only the place to start, since
/// more helpers make a regeneration cheaper but bring reconstruction nearer.
pub(crate) fn natural_design(scheme: Scheme, shape @ (n, k, tau): Shape) -> Option<Design> {
    let d = match scheme {
        Scheme::DRs | Scheme::CRs | Scheme::CMsr => k,
        Scheme::CMbr => n - 1,
        // γ = dt / k(d − k + t) grows with d once t is above k.
        Scheme::CMsmr if n - tau >= k => k,
        _ => tau,
    };
    with_helpers(scheme, shape, d)
}

/// Whether the scheme's sizes or costs depend on d.
pub(crate) fn scheme_uses_d(scheme: Scheme) -> bool {
    !matches!(scheme, Scheme::DRs | Scheme::CRs | Scheme::CMsr)
}

/// The designs that differ from `natural` in d alone and whose c(τ) may be within `budget`.
pub(crate) fn variants(natural: Design, budget: f64) -> impl Iterator<Item = Design> {
    let (scheme, params) = (natural.scheme(), natural.params());
    let shape @ (n, k, tau) = (params.n(), params.k(), natural.tau());
    // c(τ) grows as d falls below τ, and each d above τ adds the reconstruction of a whole file.
    let fewer = (k..=tau)
        .rev()
        .filter_map(move |d| with_helpers(scheme, shape, d))
        .take_while(move |&design| repair_cost(design) <= budget);
    let more = (tau + 1..n)
        .take_while(move |d| (d - tau) as f64 <= budget)
        .filter_map(move |d| with_helpers(scheme, shape, d));
    fewer.chain(more)
}

/// The search among designs of one n. `best` holds the cheapest so far, with its rate.
struct Search<'a> {
    solver: &'a Solver,
    limits: &'a Limits,
    best: Option<(f64, Design)>,
}

impl Search<'_> {
    fn run(mut self, scheme: Scheme, n: usize, eager_only: bool) -> Option<(f64, Design)> {
        // No fragment is smaller than 1/k.
        let most = self.limits.max_overhead.unwrap_or(f64::INFINITY);
        for k in (1..n).filter(|&k| !cheaper(most, n as f64 / k as f64)) {
            let lowest_tau = if eager_only { n - 1 } else { k };
            for tau in (lowest_tau..n).rev() {
                let Some(natural) = natural_design(scheme, (n, k, tau)) else {
                    continue;
                };
                match (scheme, self.solver.conditions.link()) {
                    (Scheme::DMsr | Scheme::DMbr, None) => self.try_variants(natural),
                    (Scheme::DMsr | Scheme::DMbr, Some(link)) => {
                        self.try_variants_on_link(link, natural);
                    }
                    (_, Some(link)) if self.solver.has_bursts() && scheme_uses_d(scheme) => {
                        self.try_every_d(link, natural);
                    }
                    _ if self.limits.allows_storage(natural) => self.try_one(natural),
                    _ => {}
                }
            }
        }
        self.best
    }

    fn try_one(&mut self, design: Design) {
        let cycle = self.solver.cycle(design, self.solver.conditions.timing());
        let rate = cycle.cost(design) / cycle.time;
        if self.would_win(rate) && self.is_durable(design, &cycle) {
            self.best = Some((rate, design));
        }
    }

    /// Without a link, every d has the same cycle and the same MTTDL.
    fn try_variants(&mut self, natural: Design) {
        let limits = self.limits;
        let cycle = self.solver.cycle(natural, self.solver.conditions.timing());
        let budget = self.budget(cycle.time, cycle.ln_loss);
        let mut durable = None;
        for design in variants(natural, budget).filter(|&it| limits.allows_storage(it)) {
            let rate = cycle.cost(design) / cycle.time;
            if self.would_win(rate) {
                if !*durable.get_or_insert_with(|| self.is_durable(design, &cycle)) {
                    return;
                }
                self.best = Some((rate, design));
            }
        }
    }

    /// On a link each d has its own μ and so its own cycle. Bounds that hold for them all save
    /// solving most: the chance of loss falls as μ rises, and [`Solver::longest_time`] bounds
    /// E[Δ].
    fn try_variants_on_link(&mut self, link: Link, natural: Design) {
        let conditions = self.solver.conditions;
        let ln_loss = |seconds| self.cycle_taking(natural, seconds).ln_loss;
        // No newcomer downloads more than two files, so no node handles more than 2t.
        let slowest = link.time_for(2.0 * natural.newcomers() as f64);
        let worst_loss = match conditions.timing() {
            Timing::Continuing => ln_loss(slowest),
            _ => f64::NEG_INFINITY,
        };
        let rates = conditions.rates_taking(natural, Timing::Continuing, slowest);
        let longest_cycle = self.solver.longest_time(natural, rates);
        let designs: Vec<_> = variants(natural, self.budget(longest_cycle, worst_loss))
            .filter(|&design| self.limits.allows_storage(design))
            .collect();
        let times = designs.iter().map(|&design| link.repair_time(design));
        let Some(fastest) = times.reduce(f64::min) else {
            return;
        };
        let longest_mttdl = Mttdl::from_ln(longest_cycle.ln() - ln_loss(fastest));
        if self.limits.allows_mttdl(longest_mttdl) {
            designs.into_iter().for_each(|design| self.try_one(design));
        }
    }

    /// Bursts make many repairs fall back to reconstruction, at any d. On a link, a d whose repair
    /// is slower may then be cheaper. The slowest has the longest cycle and the most losses.
    fn try_every_d(&mut self, link: Link, natural: Design) {
        let params = natural.params();
        let shape @ (n, k, tau) = (params.n(), params.k(), natural.tau());
        let designs = (k..n).filter_map(|d| with_helpers(natural.scheme(), shape, d));
        let designs = Vec::from_iter(designs.filter(|&it| self.limits.allows_storage(it)));
        let times = || designs.iter().map(|&design| link.repair_time(design));
        let (Some(fastest), Some(slowest)) = (times().reduce(f64::min), times().reduce(f64::max))
        else {
            return;
        };
        let [best, worst] = [fastest, slowest].map(|time| self.cycle_taking(natural, time));
        let longest_mttdl = Mttdl::from_ln(worst.time.ln() - best.ln_loss);
        if !self.limits.allows_mttdl(longest_mttdl) {
            return;
        }
        for design in designs {
            let fallback = fragment_size(design) * (k + n - tau) as f64;
            if repair_cost(design).min(fallback) <= self.budget(worst.time, worst.ln_loss) {
                self.try_one(design);
            }
        }
    }

    /// The cycle under `continuing`, if an undisturbed repair takes so many `seconds`.
    fn cycle_taking(&self, design: Design, seconds: f64) -> MeanCycle {
        let (conditions, timing) = (self.solver.conditions, Timing::Continuing);
        let rates = conditions.rates_taking(design, timing, seconds);
        self.solver.cycle_at(design, rates, timing)
    }

    /// The most that a design's cheapest finished repair may cost if it is still to win. Under
    /// distributed repair, that is c(τ).
    fn budget(&self, cycle_time: f64, ln_loss: f64) -> f64 {
        let finishes = ln_loss.exp_m1().abs();
        self.best
            .map_or(f64::INFINITY, |(rate, _)| rate * cycle_time / finishes)
    }

    fn would_win(&self, rate: f64) -> bool {
        rate.is_finite() && self.best.is_none_or(|(best, _)| cheaper(rate, best))
    }

    fn is_durable(&self, design: Design, cycle: &MeanCycle) -> bool {
        let mttdl = || match self.solver.conditions.timing() {
            Timing::Continuing => cycle.mttdl(),
            _ => self.solver.cycle(design, Timing::Continuing).mttdl(),
        };
        self.limits.min_mttdl.is_none() || self.limits.allows_mttdl(mttdl())
    }
}
