//! The most bytes that a design can keep on shared links, and the searches that allow for them.

use planaria_scheme::{Design, Params, Scheme};

use crate::model::Solver;
use crate::plan::{natural_design, variants};
use crate::threshold::cheaper;
use crate::{Limits, Link, Load, Model, Timing, harmonic, repair_cost};

/// The most that can be kept is found to within this share.
const PRECISION: f64 = 0.005;
/// Bursts and slow repairs are taken never to bring a rate below this share of the plain r(τ), so
/// that a search can pass over most designs without solving them.
const LEAST_SHARE_OF_RATE: f64 = 0.5;

/// The designs that a search chooses among.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Family {
    /// All those of one scheme.
    Scheme(Scheme),
    /// `d-rs` at τ = n − 1.
    EagerReedSolomon,
    /// Whole copies, which is `d-rs` at k = 1.
    Copies,
}

impl Family {
    /// The scheme of its designs.
    pub fn scheme(self) -> Scheme {
        match self {
            Self::Scheme(scheme) => scheme,
            _ => Scheme::DRs,
        }
    }

    /// Whether `design` is one of them.
    pub fn has(self, design: Design) -> bool {
        design.scheme() == self.scheme()
            && (self != Self::EagerReedSolomon || design.newcomers() == 1)
            && (self != Self::Copies || design.params().k() == 1)
    }
}

impl Link {
    /// The link and the load when so many `bytes` are kept as objects of this link's size, or as one
    /// that is smaller. The rest of the load is as in `like`.
    pub(crate) fn keeping(self, bytes: f64, like: Load) -> (Self, Load) {
        let size = self.object_bytes().min(bytes as u64);
        let objects = (bytes / self.object_bytes() as f64).max(1.0);
        let link = self.with_object_bytes(size.max(1)).unwrap_or(self);
        (link, Load { objects, ..like })
    }
}

impl Model {
    /// The most bytes that `design` can keep, in objects of the link's size, while the links carry
    /// their repairs and each has an MTTDL of `floor_seconds`. There is none without a link and a
    /// load, whose number of objects is ignored, or if not even one byte lasts that long.
    pub fn max_bytes(&self, design: Design, floor_seconds: Option<f64>) -> Option<f64> {
        (self.solver(design.params().n())).max_bytes_above(1.0, design, floor_seconds)
    }

    /// The design of a `family` with the highest [`Model::max_bytes`], and that figure.
    pub fn roomiest(&self, family: Family, limits: &Limits) -> Option<(Design, f64)> {
        let (link, load) = self.conditions().link().zip(self.conditions().load())?;
        let rate_that_fills = |bytes: f64| link.capacity(load.nodes) / (bytes * load.traffic);
        let (mut best, mut to_beat) = (None, 1.0);
        self.visit(family, limits, |solver, design| {
            if let Some(bytes) = solver.max_bytes_above(to_beat, design, limits.min_mttdl) {
                (best, to_beat) = (Some((design, bytes)), bytes * (1.0 + PRECISION));
            }
            rate_that_fills(to_beat)
        });
        best
    }

    /// The cheapest design of a `family` whose `load` the links can carry at the floor.
    pub(crate) fn cheapest_under(
        &self,
        (link, load): (Link, Load),
        family: Family,
        limits: &Limits,
    ) -> Option<Design> {
        let bytes = load.objects * load.traffic * link.object_bytes() as f64;
        let (mut best, mut to_beat) = (None, link.capacity(load.nodes) / bytes);
        self.visit(family, limits, |solver, design| {
            if solver.keeps(design, (link, load), limits.min_mttdl) {
                let cycle = solver.cycle(design, solver.conditions.timing());
                let rate = cycle.cost(design) / cycle.time;
                if best.is_none() || cheaper(rate, to_beat) {
                    (best, to_beat) = (Some(design), rate);
                }
            }
            to_beat
        });
        best
    }

    /// Calls `try_one` with the designs that may have a rate below the one that it last returned.
    /// Wide designs come first, since they tend to win and so rule out the most.
    fn visit(
        &self,
        family: Family,
        limits: &Limits,
        mut try_one: impl FnMut(&Solver, Design) -> f64,
    ) {
        let (scheme, lambda) = (family.scheme(), self.conditions().rates().lambda());
        let limits = limits.of_baseline_if(family == Family::EagerReedSolomon);
        let mut to_beat = f64::INFINITY;
        for n in (2..=limits.nodes.min(Params::MAX_N)).rev() {
            let solver = self.solver(n);
            for tau in 1..n {
                let budget_for = harmonic(n, tau) / lambda / LEAST_SHARE_OF_RATE;
                let naturals = (1..=tau).filter_map(|k| natural_design(scheme, (n, k, tau)));
                for natural in naturals.filter(|&it| family.has(it)) {
                    let designs = match scheme {
                        Scheme::DMsr | Scheme::DMbr => {
                            variants(natural, to_beat * budget_for).collect()
                        }
                        _ => vec![natural],
                    };
                    for design in designs.into_iter().filter(|&it| limits.allows_storage(it)) {
                        if repair_cost(design) <= to_beat * budget_for {
                            to_beat = try_one(&solver, design);
                        }
                    }
                }
            }
        }
    }
}

impl Solver {
    /// Whether the links can carry a load, and each object then lasts as long as the floor.
    fn keeps(&self, design: Design, (link, load): (Link, Load), floor: Option<f64>) -> bool {
        let timing = Timing::Continuing;
        let lasts = |floor, seconds| {
            self.cycle_of_jobs(design, timing, seconds)
                .mttdl()
                .meets(floor)
        };
        // The cheaper tests come first.
        floor.is_none_or(|floor| lasts(floor, link.repair_time(design)))
            && self.offered_load(design, (link, load)) < 1.0
            && floor
                .is_none_or(|floor| lasts(floor, self.loaded_time(design, timing, (link, load))))
    }

    /// [`Model::max_bytes`], if it is at least `least`.
    fn max_bytes_above(&self, least: f64, design: Design, floor: Option<f64>) -> Option<f64> {
        let (link, load) = self.conditions.link().zip(self.conditions.load())?;
        let keeps = |bytes| self.keeps(design, link.keeping(bytes, load), floor);
        if !keeps(least) {
            return None;
        }
        let of_one = self.offered_load(
            design,
            (
                link,
                Load {
                    objects: 1.0,
                    ..load
                },
            ),
        );
        let bound = (link.object_bytes() as f64 / of_one).min(u64::MAX as f64);
        let (mut kept, mut too_much) = (least, bound);
        while too_much > kept * (1.0 + PRECISION) {
            let middle = (kept * too_much).sqrt();
            *if keeps(middle) {
                &mut kept
            } else {
                &mut too_much
            } = middle;
        }
        Some(kept)
    }
}
