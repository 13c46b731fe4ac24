//! Propositions 1 to 3: under `fixed` timing τ* sits at an end of its range, and ρ says which.

use planaria_scheme::{Design, Params, Scheme};

use crate::cost::CodeSizes;
use crate::harmonic;

/// The values of ρ up to which the lazy end of each range of τ is the cheapest. A bound is `None`
/// when its range holds one τ, where the paper's formula divides by zero.
///
/// They explain τ*. [`crate::Model::choose_threshold`] finds it without them.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Regimes {
    /// Proposition 1, for distributed repair with d ≤ τ ≤ n − 1: τ* = d up to here, then n − 1.
    pub regeneration: Option<f64>,
    /// Proposition 2, for distributed repair with k ≤ τ ≤ d: τ* = k up to here, then d. It is
    /// negative when no ρ makes reconstruction pay.
    pub hybrid: Option<f64>,
    /// Proposition 3, for centralized reconstruction: τ* = k up to here, then n − 1.
    pub centralized: Option<f64>,
}

impl Regimes {
    /// The bounds for `scheme`'s code. `None` for the four schemes that are built for one τ, which
    /// the propositions do not cover.
    pub fn of(scheme: Scheme, params: Params) -> Option<Self> {
        let (n, k) = (params.n(), params.k());
        // Reed–Solomon repair is regeneration from k helpers, whatever d says.
        let (distributed, d) = match scheme {
            Scheme::DRs | Scheme::CRs => (Scheme::DRs, k),
            Scheme::DMsr | Scheme::CMsr => (Scheme::DMsr, params.d()),
            Scheme::DMbr | Scheme::CMbr => (Scheme::DMbr, params.d()),
            _ => return None,
        };
        let CodeSizes { alpha, gamma } =
            CodeSizes::of(Design::new(distributed, params, k, None).ok()?);
        // The mean of 1/i over low < i ≤ high.
        let slope = |high, low| (high > low).then(|| harmonic(high, low) / (high - low) as f64);
        let last_departure = 1.0 / n as f64;
        let regenerated = (n - d) as f64 * gamma / (k as f64 * alpha);
        Some(Self {
            regeneration: slope(n - 1, d).map(|slope| slope - last_departure),
            hybrid: slope(d, k).map(|slope| regenerated * slope - harmonic(n, d)),
            centralized: slope(n - 1, k).map(|slope| k as f64 * slope - last_departure),
        })
    }

    /// ρ_low: up to here, the lowest τ is the cheapest under both strategies. It is 0 when no ρ
    /// is that low, where the paper's formula goes negative.
    pub fn low(self) -> Option<f64> {
        self.bounds().reduce(f64::min)
    }

    /// ρ_high: from here on, eager repair is the cheapest under both strategies.
    pub fn high(self) -> Option<f64> {
        self.bounds().reduce(f64::max)
    }

    fn bounds(self) -> impl Iterator<Item = f64> {
        [self.regeneration, self.hybrid, self.centralized]
            .into_iter()
            .flatten()
            .map(|bound| bound.max(0.0))
    }
}
