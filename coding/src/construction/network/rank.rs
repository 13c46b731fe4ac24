//! Which sets of network-coded fragments give the stripe back.

use super::Network;
use crate::Held;
use crate::algebra::Basis;
use crate::error::{Error, Result};

/// Every k-set is checked when C(n,k)·α²·M is at most this, which takes some tens of milliseconds.
const EXHAUSTIVE_WORK: f64 = 4e6;

/// A fragment's rows, less their part in the span of the fragments chosen so far.
type Rows = Vec<Vec<u8>>;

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
        let rows = |held| {
            self.generator(held)
                .iter_rows()
                .map(<[_]>::to_vec)
                .collect()
        };
        let rows: Vec<Rows> = all.iter().map(rows).collect();
        every_set_spans(&rows, new.len(), k, self.stripe_parts())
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
        let mut basis = Basis::default();
        let last = fragments.iter().position(|held| {
            self.generator(held).iter_rows().any(|row| {
                basis.insert(row);
                basis.rank() == self.stripe_parts()
            })
        })?;
        Some(last + 1)
    }
}

/// Whether each choice of `choose` fragments that starts among the first `starts` has rank `rank`.
/// Sets that share a prefix share its elimination.
fn every_set_spans(fragments: &[Rows], starts: usize, choose: usize, rank: usize) -> bool {
    (0..starts.min(fragments.len() + 1 - choose)).all(|first| {
        let mut basis = Basis::default();
        let spans = fragments[first].iter().any(|row| {
            basis.insert(row);
            basis.rank() == rank
        });
        if spans || choose == 1 {
            return spans;
        }
        let rest: Vec<Rows> = (fragments[first + 1..].iter())
            .map(|rows| rows.iter().map(|row| basis.remainder(row)).collect())
            .collect();
        every_set_spans(&rest, rest.len(), choose - 1, rank - basis.rank())
    })
}
