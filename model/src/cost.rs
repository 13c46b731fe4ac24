//! How much a design stores and moves, in files.

use planaria_scheme::{Design, Scheme, Strategy};

/// A design's point on the trade-off between storage and repair traffic.
#[derive(Clone, Copy, Debug)]
pub(crate) struct CodeSizes {
    /// α: the size of a fragment.
    pub alpha: f64,
    /// γ: what one newcomer downloads, or under centralized repair the leader.
    pub gamma: f64,
}

impl CodeSizes {
    pub(crate) fn of(design: Design) -> Self {
        let (k, d) = (design.params().k() as f64, design.params().d() as f64);
        let t = design.group_size() as f64;
        let mbr = |t: f64| 2.0 * d / (k * (2.0 * d - k + t));
        let (alpha, gamma) = match design.scheme() {
            Scheme::DRs | Scheme::CRs | Scheme::CMsr => (1.0 / k, 1.0),
            Scheme::DMsr => (1.0 / k, d / (k * (d - k + 1.0))),
            Scheme::DMbr => (mbr(1.0), mbr(1.0)),
            Scheme::CMbr => (mbr(1.0), k * mbr(1.0)),
            Scheme::DMscr => (1.0 / k, (d + t - 1.0) / (k * (d - k + t))),
            Scheme::DMbcr => {
                let gamma = (2.0 * d + t - 1.0) / (k * (2.0 * d - k + t));
                (gamma, gamma)
            }
            Scheme::CMsmr => (1.0 / k, d * t / (k * (d - k + t))),
            Scheme::CMbmr => (mbr(t), t * mbr(t)),
        };
        Self { alpha, gamma }
    }
}

/// α: the size of one fragment, in files. The storage overhead is n times this.
pub fn fragment_size(design: Design) -> f64 {
    CodeSizes::of(design).alpha
}

/// c(τ): the files' worth of bytes that one repair moves when no one leaves meanwhile.
pub fn repair_cost(design: Design) -> f64 {
    cost_from(design, design.tau())
}

/// The files that a repair moves if it starts with so many fragments `live`, which is τ or fewer.
pub(crate) fn cost_from(design: Design, live: usize) -> f64 {
    let CodeSizes { alpha, gamma } = CodeSizes::of(design);
    let (k, newcomers) = (design.params().k(), design.params().n() - live);
    match design.scheme().strategy() {
        Strategy::Distributed => {
            let reconstructing = design.params().d().saturating_sub(live);
            (k * reconstructing) as f64 * alpha + (newcomers - reconstructing) as f64 * gamma
        }
        _ if live < design.tau() => (k + newcomers - 1) as f64 * alpha,
        Strategy::Centralized => gamma + (newcomers - 1) as f64 * alpha,
        Strategy::Cooperative => newcomers as f64 * gamma,
    }
}

/// How much more a real code stores and moves than the paper's formula says, as a ratio.
///
/// It is 1 except for `c-mbmr` when t does not divide k. There the paper's point lies beyond the
/// cut-set bound: with α = d and β = t symbols it counts on k(2d − k + t)/2 symbols a stripe, and
/// the smallest cut carries r(t − r)/2 fewer, where r = k mod t.
pub fn excess_over_formula(design: Design) -> f64 {
    if design.scheme() != Scheme::CMbmr {
        return 1.0;
    }
    let (k, d, t) = (design.params().k(), design.params().d(), design.newcomers());
    let claimed = k * (2 * d - k + t);
    let rest = k % t;
    claimed as f64 / (claimed - rest * (t - rest)) as f64
}
