//! Which sets of network-coded fragments give the stripe back.

use super::Network;
use crate::Held;
use crate::algebra::Rows;
use crate::error::{Error, Result};

/// Every k-set is checked when C(n,k)·α²·M is at most this, which takes some milliseconds.
const EXHAUSTIVE_WORK: f64 = 4e6;

impl Network {
    /// The earliest k of `available` that span the stripe, or more if no such k are found.
    pub(crate) fn spanning(&self, available: &[Held]) -> Result<Vec<Held>> {
        let k = self.design.params().k();
        let mut chosen = available[..self
            .shortest_prefix(available)
            .ok_or(Error::Singular)?
            .max(k)]
            .to_vec();
        for spare in (0..chosen.len() - 1).rev() {
            if chosen.len() == k {
                break;
            }
            let dropped = chosen.remove(spare);
            if self.shortest_prefix(&chosen).is_none() {
                chosen.insert(spare, dropped);
            }
        }
        Ok(chosen)
    }

    /// Whether the k-sets that include one of `new` span the stripe: all of them where they are
    /// few, and otherwise the one with the most newcomers and the earliest of `old`.
    pub(crate) fn keeps_rank(&self, new: &[Held], old: &[Held]) -> bool {
        let (n, k) = (self.design.params().n(), self.design.params().k());
        let all = [new, old].concat();
        let sets: f64 = (0..k).map(|i| (n - i) as f64 / (i + 1) as f64).product();
        if sets * (self.shape.block.pow(2) * self.shape.stripe) as f64 > EXHAUSTIVE_WORK {
            return self.shortest_prefix(&all[..k]).is_some();
        }
        self.every_set_spans(&self.rows(&all), new.len(), k, self.shape.stripe)
    }

    /// The positions of the earliest symbols of these fragments that span the stripe.
    pub(super) fn spanning_symbols(&self, fragments: &[Held]) -> Option<Vec<usize>> {
        let independent = self.rows(fragments).independent();
        (independent.len() == self.shape.stripe).then_some(independent)
    }

    /// How many of `fragments`, from the first, it takes to span the stripe.
    fn shortest_prefix(&self, fragments: &[Held]) -> Option<usize> {
        let k = self.design.params().k();
        if fragments[..k]
            .iter()
            .all(|held| held.coefficients.is_empty())
        {
            return Some(k);
        }
        // The first k nearly always do, and spare the elimination of all the others.
        let mut symbols = self.spanning_symbols(&fragments[..k]);
        if symbols.is_none() && fragments.len() > k {
            symbols = self.spanning_symbols(fragments);
        }
        Some(symbols?.last()? / self.shape.block + 1)
    }

    fn rows(&self, fragments: &[Held]) -> Rows {
        Rows::new(
            self.shape.stripe_parts(),
            fragments.iter().map(|held| self.generator(held)),
        )
    }

    /// Whether each choice of `choose` fragments that starts among the first `starts` has rank `rank`.
    /// Sets that share a prefix share its elimination.
    fn every_set_spans(&self, rows: &Rows, starts: usize, choose: usize, rank: usize) -> bool {
        let block = self.shape.block;
        (0..starts.min(rows.len() / block + 1 - choose)).all(|first| {
            match rows.split(first * block, block, rank) {
                (_, None) => true,
                (found, Some(rest)) => {
                    choose > 1 && self.every_set_spans(&rest, usize::MAX, choose - 1, rank - found)
                }
            }
        })
    }
}
