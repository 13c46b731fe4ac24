//! The product-matrix minimum-bandwidth code of Rashmi, Shah and Kumar (2011).
//!
//! The stripe fills the upper triangle of a symmetric d×d matrix A, row by row, leaving its lower
//! right corner zero. Fragment i holds ψ_iᵀA.

use std::ops::Range;

use planaria_scheme::Params;

use super::corner::Polynomials;
use super::{Construction, Shape, Sites, StripeCode, column, indices, split};
use crate::algebra::{Builder, Matrix, Symbol, Symbols};
use crate::error::{Error, Result};
use crate::{FragmentIndex, Held};

pub(super) struct Mbr {
    k: usize,
    d: usize,
}

impl Mbr {
    pub(super) fn new(params: Params) -> Self {
        Self {
            k: params.k(),
            d: params.d(),
        }
    }

    fn psi(&self) -> Polynomials {
        Polynomials::new(self.k, self.d)
    }

    /// Where in the stripe an entry of A lies.
    fn position(&self, row: usize, column: usize) -> usize {
        let (row, column) = (row.min(column), row.max(column));
        row * self.d - row * (row + 1) / 2 + column
    }
}

impl StripeCode for Mbr {
    fn encode(
        &self,
        builder: &mut Builder,
        stripe: &[Symbol],
        targets: &[FragmentIndex],
    ) -> Vec<Symbols> {
        let of_a = |column| {
            let height = if column < self.k { self.d } else { self.k };
            (0..height)
                .map(|row| stripe[self.position(row, column)])
                .collect()
        };
        let columns: Vec<Symbols> = (0..self.d).map(of_a).collect();
        self.psi().evaluate(builder, &columns, targets)
    }

    fn decode(
        &self,
        builder: &mut Builder,
        sources: &[Held],
        blocks: &[Symbols],
    ) -> Result<Symbols> {
        let sources = indices(sources);
        let solver = self.psi().solver(builder, &sources);
        let right = solver.cut_columns(builder, blocks, self.k..self.d);
        let mut stripe = Symbols::new();
        // By symmetry, column i from the diagonal down is the stripe's row i.
        for i in 0..self.k {
            let below = column(&right, i);
            let top = match sources.iter().position(|source| source.get() == i) {
                Some(source) => blocks[source][..self.k].to_vec(),
                None => solver.top(builder, &column(blocks, i), &below),
            };
            stripe.extend(&top[i..]);
            stripe.extend(below);
        }
        Ok(stripe)
    }

    /// Each source has a row of A below k: its own if it is one of the first k fragments, and
    /// otherwise one that is left over. It leaves out the columns before that row.
    fn omissions(&self, sources: &[FragmentIndex]) -> Option<Vec<Range<usize>>> {
        let mut left_over = (0..self.k).filter(|&row| sources.iter().all(|s| s.get() != row));
        let row = |source: &FragmentIndex| match source.get() {
            own if own < self.k => Some(own),
            _ => left_over.next(),
        };
        sources.iter().map(row).map(|row| Some(0..row?)).collect()
    }

    /// The columns are solved from right to left. By symmetry, those to the right of column c give
    /// all of it below the diagonal, so c + 1 sources give the rest.
    fn decode_portions(
        &self,
        builder: &mut Builder,
        sources: &[FragmentIndex],
        blocks: &[Vec<Option<Symbol>>],
    ) -> Result<Symbols> {
        let mut stripe = vec![Symbol::ZERO; self.shape().stripe];
        let psi = self.psi().at(sources);
        for c in (0..self.d).rev() {
            let unknown = self.k.min(c + 1);
            let height = if c < self.k { self.d } else { self.k };
            // One of the first k fragments is a row of A, and tells nothing of any other row.
            let tells = |&at: &usize| !(unknown..self.k).contains(&sources[at].get());
            let given = (0..sources.len()).filter(tells);
            let given = given.filter_map(|at| Some((at, blocks[at][c]?)));
            let (used, mut values): (Vec<_>, Symbols) = given.take(unknown).unzip();
            if used.len() < unknown {
                return Err(Error::Singular);
            }
            let rows = psi.select_rows(used);
            let inverse = Matrix::from_fn(unknown, unknown, |i, j| rows.row(i)[j]).inverse()?;
            let solver = inverse.widened_by(&inverse.times(&rows), height);
            values.extend((unknown..height).map(|row| stripe[self.position(row, c)]));
            for (row, symbol) in builder.multiply(&solver, &values).into_iter().enumerate() {
                stripe[self.position(row, c)] = symbol;
            }
        }
        Ok(stripe)
    }
}

impl Construction for Mbr {
    fn shape(&self) -> Shape {
        let stripe = self.k * self.d - self.k * (self.k - 1) / 2;
        Shape {
            stripe,
            block: self.d,
            help: 1,
            kept: 0,
            parts: 1,
        }
    }

    /// Fragment i below k is row i of A, which the stripe has from the diagonal on.
    fn plain_run(&self, fragment: usize, symbol: usize) -> Option<Range<usize>> {
        let diagonal = (fragment < self.k).then(|| self.position(fragment, fragment))?;
        let column = fragment + symbol.checked_sub(diagonal)?;
        (column < self.d).then_some(column..self.d)
    }

    /// Helper j sends ψ_jᵀAψ_f to newcomer f.
    fn help(&self, builder: &mut Builder, sites: &Sites, block: &[Symbol]) -> Vec<Symbols> {
        split(&builder.multiply(&self.psi().at(sites.newcomers), block), 1)
    }

    /// d of those give Aψ_f, which by symmetry is the fragment.
    fn regenerate(
        &self,
        builder: &mut Builder,
        sites: &Sites,
        received: &[Symbols],
    ) -> Result<Vec<Symbols>> {
        sites.lone_newcomer()?;
        let inverse = self.psi().at(sites.helpers).inverse()?;
        Ok(vec![builder.multiply(&inverse, &received.concat())])
    }
}
