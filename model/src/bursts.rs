//! Nodes that depart together.

use std::collections::BTreeMap;
use std::fmt;

use crate::error::{ModelError, in_range};
use crate::wide::Wide;

/// How often each kind of burst comes. A burst takes some of the nodes present, chosen at random,
/// and a node that departs alone is a burst of one.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Bursts {
    /// Bursts a second, by their size and the number of nodes present before them.
    rates: BTreeMap<(usize, usize), f64>,
}

impl Bursts {
    /// Bursts of `size` from a pool of `nodes`, so often that each node departs at rate `lambda`.
    pub fn of_size(size: usize, nodes: usize, lambda: f64) -> Result<Self, ModelError> {
        let mut bursts = Self::default();
        bursts.add(size, nodes, nodes as f64 * lambda / size as f64)?;
        Ok(bursts)
    }

    /// Adds bursts of `size` out of `nodes`, at `rate` a second, to those already known.
    pub fn add(&mut self, size: usize, nodes: usize, rate: f64) -> Result<(), ModelError> {
        if !(1..=nodes).contains(&size) {
            return Err(ModelError::Burst { size, nodes });
        }
        let rate = in_range("the rate of bursts", rate)?;
        *self.rates.entry((size, nodes)).or_default() += rate;
        Ok(())
    }

    /// The mean size of the burst in which a node departs, so that large ones weigh more.
    pub(crate) fn mean_size(&self) -> f64 {
        let moment = |power| {
            let term =
                |(&(size, _), rate): (&(usize, usize), &f64)| rate * (size as f64).powi(power);
            self.rates.iter().map(term).sum::<f64>()
        };
        moment(2) / moment(1)
    }

    /// The size of the largest burst, or 0 if there is none.
    pub fn largest(&self) -> usize {
        self.rates.keys().next_back().map_or(0, |&(size, _)| size)
    }
}

/// The bursts in a few words, such as "bursts of 3 among 40 nodes".
impl fmt::Display for Bursts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match Vec::from_iter(self.rates.keys())[..] {
            [(size, nodes)] => write!(f, "bursts of {size} among {nodes} nodes"),
            _ => write!(f, "bursts of up to {}", self.largest()),
        }
    }
}

/// The rates at which bursts take fragments from an object of n fragments.
pub(crate) struct BurstRates {
    /// `rates[live][i - 1]` is the rate of losing just i of `live` fragments at once.
    rates: Vec<Vec<Wide>>,
    /// For each number live, the rate of losing any.
    totals: Vec<f64>,
}

impl BurstRates {
    /// The chances are hypergeometric. They are built up a holder at a time, by sums alone.
    pub(crate) fn new(bursts: &Bursts, n: usize) -> Self {
        let row = |live: usize| vec![Wide::ZERO; live.min(bursts.largest())];
        let mut rates: Vec<_> = (0..=n).map(row).collect();
        for (&(size, nodes), &rate) in &bursts.rates {
            let nodes = nodes.max(n);
            // The rate of the bursts that take each number of the holders counted so far.
            let mut taking = vec![Wide::ZERO; size.min(n) + 1];
            taking[0] = Wide::ONE * rate;
            for counted in 0..n {
                let share = |count: usize| count as f64 / (nodes - counted) as f64;
                for taken in (0..=size.min(counted)).rev() {
                    let before = taking[taken];
                    taking[taken] = before * share((nodes - size).saturating_sub(counted - taken));
                    if taken < size {
                        taking[taken + 1] += before * share(size - taken);
                    }
                }
                for (sum, &rate) in rates[counted + 1].iter_mut().zip(&taking[1..]) {
                    *sum += rate;
                }
            }
        }
        let total = |row: &Vec<Wide>| row.iter().map(|rate| rate.value()).sum();
        let totals = rates.iter().map(total).collect();
        Self { rates, totals }
    }

    /// Each number of fragments that one burst can leave of `live`, highest first, with its rate.
    pub(crate) fn falls_from(&self, live: usize) -> impl Iterator<Item = (usize, Wide)> {
        (0..live).rev().zip(self.rates[live].iter().copied())
    }

    /// The rate at which bursts take any of `live` fragments.
    pub(crate) fn total(&self, live: usize) -> f64 {
        self.totals[live]
    }
}
