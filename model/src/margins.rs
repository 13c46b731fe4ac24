//! How much worse than the known churn a design must be able to bear.

/// Shares by which the pool may shrink and bursts may grow. The default is no margin.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Margins {
    /// The pool may be this share smaller.
    pub pool: f64,
    /// A burst may be this share larger than the largest known.
    pub burst: f64,
}

/// Keeps a product such as 0.7 × 10 from being rounded to the wrong whole number.
const ROUNDING: f64 = 1e-9;

impl Margins {
    /// Margins of these shares, such as 0.25.
    pub fn new(pool: f64, burst: f64) -> Self {
        Self { pool, burst }
    }

    /// What is left of a pool of so many `nodes`, rounded down.
    pub fn smaller_pool(self, nodes: usize) -> usize {
        (nodes as f64 * (1.0 - self.pool) + ROUNDING) as usize
    }

    /// The smallest pool of which so many `nodes` are left.
    pub fn pool_that_leaves(self, nodes: usize) -> usize {
        (nodes as f64 / (1.0 - self.pool) - ROUNDING).ceil() as usize
    }

    /// What a burst of this `size` grows to, rounded up.
    pub fn larger_burst(self, size: usize) -> usize {
        (size as f64 * (1.0 + self.burst) - ROUNDING).ceil() as usize
    }
}
