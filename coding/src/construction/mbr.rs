//! The product-matrix minimum-bandwidth code of Rashmi, Shah and Kumar (2011).
//!
//! The stripe fills the upper triangle of a symmetric d×d matrix A, row by row, leaving its lower
//! right corner zero. Fragment i holds ψ_iᵀA.

use planaria_scheme::Params;

use super::corner::Polynomials;
use super::{Construction, Shape, Sites, column, indices, split};
use crate::algebra::{Builder, Symbol, Symbols};
use crate::error::{Result, ensure};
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
        Polynomials {
            k: self.k,
            size: self.d,
        }
    }

    /// Where in the stripe an entry of A lies.
    fn position(&self, row: usize, column: usize) -> usize {
        let (row, column) = (row.min(column), row.max(column));
        row * self.d - row * (row + 1) / 2 + column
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
        ensure(
            sites.newcomers.len() == 1,
            "this code regenerates one fragment a step",
        )?;
        let inverse = self.psi().at(sites.helpers).inverse()?;
        Ok(vec![builder.multiply(&inverse, &received.concat())])
    }
}
