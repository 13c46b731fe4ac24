//! The minimum-bandwidth cooperative code of Wang and Zhang (2013), for groups of g newcomers.
//!
//! The stripe fills a d×(d+g) matrix B, row by row, leaving its lower right corner zero. That is
//! the polynomial F(X,Y) = ψ(X)ᵀBφ(Y). Fragment i holds its "row" F(i,Y) = ψ_iᵀB and then its
//! "column" F(X,i) = Bφ_i. Both give F(i,i), so one symbol of the column is left out.

use std::ops::Range;

use planaria_scheme::Design;

use super::corner::Polynomials;
use super::{Construction, Shape, Sites, StripeCode, column, indices};
use crate::algebra::{Builder, Matrix, Symbol, Symbols, div};
use crate::error::{Error, Result};
use crate::{FragmentIndex, Held};

pub(super) struct Mbcr {
    k: usize,
    d: usize,
    /// d + g, the length of a row.
    width: usize,
}

impl Mbcr {
    pub(super) fn new(design: Design) -> Self {
        let (k, d) = (design.params().k(), design.params().d());
        Self {
            k,
            d,
            width: d + design.group_size(),
        }
    }

    fn psi(&self) -> Polynomials {
        Polynomials::new(self.k, self.d)
    }

    fn phi(&self) -> Polynomials {
        Polynomials::new(self.k, self.width)
    }

    /// The symbol of its column that a fragment leaves out: one below k where ψ_i is not zero.
    fn omitted(&self, fragment: FragmentIndex) -> usize {
        if fragment.get() < self.k {
            fragment.get()
        } else {
            0
        }
    }

    fn block(&self, fragment: FragmentIndex, row: &[Symbol], column: &[Symbol]) -> Symbols {
        let omitted = self.omitted(fragment);
        [row, &column[..omitted], &column[omitted + 1..]].concat()
    }

    /// Where a block has the top k − 1 symbols of its column, which follow from k rows.
    fn column_top(&self) -> Range<usize> {
        self.width..self.width + self.k - 1
    }

    /// The stripe, without reading any block's [`Self::column_top`]. `known` may give the top k
    /// symbols of one of the first k columns of B, which saves solving for them.
    fn solve(
        &self,
        builder: &mut Builder,
        sources: &[FragmentIndex],
        blocks: &[Symbols],
        known: impl Fn(usize) -> Option<Symbols>,
    ) -> Symbols {
        let solver = self.psi().solver(builder, sources);
        let bottom = solver.cut_columns(builder, blocks, self.column_top().end..self.shape().block);
        let top_of = |j| {
            known(j).unwrap_or_else(|| solver.top(builder, &column(blocks, j), &column(&bottom, j)))
        };
        let mut top: Vec<Symbols> = (0..self.k).map(top_of).collect();
        top.extend(solver.cut_columns(builder, blocks, self.k..self.width));
        let top_rows = (0..self.k).flat_map(|row| column(&top, row));
        top_rows.chain(bottom.concat()).collect()
    }

    /// A fragment's whole column, by solving row·φ_i = ψ_i·column for the omitted symbol.
    fn whole_column(
        &self,
        builder: &mut Builder,
        fragment: FragmentIndex,
        block: &[Symbol],
    ) -> Symbols {
        let omitted = self.omitted(fragment);
        let mut psi = self.psi().at(&[fragment]).row(0).to_vec();
        let lead = psi.remove(omitted);
        let phi = self.phi().at(&[fragment]);
        let factors = phi
            .row(0)
            .iter()
            .chain(&psi)
            .map(|&factor| div(factor, lead));
        let solved = builder.multiply(&Matrix::new(block.len(), factors.collect()), block);
        let mut column = block[self.width..].to_vec();
        column.insert(omitted, solved[0]);
        column
    }
}

impl StripeCode for Mbcr {
    fn encode(
        &self,
        builder: &mut Builder,
        stripe: &[Symbol],
        targets: &[FragmentIndex],
    ) -> Vec<Symbols> {
        let (top, bottom) = stripe.split_at(self.k * self.width);
        let b_rows = top.chunks(self.width).chain(bottom.chunks(self.k));
        let b_rows: Vec<Symbols> = b_rows.map(<[_]>::to_vec).collect();
        let b_columns: Vec<Symbols> = (0..self.width)
            .map(|j| {
                b_rows
                    .iter()
                    .filter_map(|row| row.get(j).copied())
                    .collect()
            })
            .collect();
        let rows = self.psi().evaluate(builder, &b_columns, targets);
        let columns = self.phi().evaluate(builder, &b_rows, targets);
        (0..targets.len())
            .map(|i| self.block(targets[i], &rows[i], &columns[i]))
            .collect()
    }

    fn decode(
        &self,
        builder: &mut Builder,
        sources: &[Held],
        blocks: &[Symbols],
    ) -> Result<Symbols> {
        let sources = indices(sources);
        // One of the first k fragments holds its column of B as it is.
        let own_column = |j| {
            let source = sources.iter().position(|source| source.get() == j)?;
            let (row, rest) = blocks[source].split_at(self.width);
            Some([&rest[..j], &row[j..=j], &rest[j..self.k - 1]].concat())
        };
        Ok(self.solve(builder, &sources, blocks, own_column))
    }

    fn omissions(&self, sources: &[FragmentIndex]) -> Option<Vec<Range<usize>>> {
        Some(vec![self.column_top(); sources.len()])
    }

    fn decode_portions(
        &self,
        builder: &mut Builder,
        sources: &[FragmentIndex],
        blocks: &[Vec<Option<Symbol>>],
    ) -> Result<Symbols> {
        let fill = |(at, symbol): (usize, &Option<Symbol>)| {
            symbol.or(self.column_top().contains(&at).then_some(Symbol::ZERO))
        };
        let blocks = blocks
            .iter()
            .map(|b| b.iter().enumerate().map(fill).collect());
        let blocks: Vec<Symbols> = blocks.collect::<Option<_>>().ok_or(Error::Singular)?;
        Ok(self.solve(builder, sources, &blocks, |_| None))
    }
}

impl Construction for Mbcr {
    fn shape(&self) -> Shape {
        Shape {
            stripe: self.k * (self.d + self.width - self.k),
            block: self.d + self.width - 1,
            help: 2,
            kept: 2 * self.d,
            parts: 1,
        }
    }

    /// Fragment i below k has row i of B, and at the end of its block the rest of column i.
    fn plain_run(&self, fragment: usize, symbol: usize) -> Option<Range<usize>> {
        let Some(below) = symbol.checked_sub(self.k * self.width) else {
            return (symbol / self.width == fragment).then_some(symbol % self.width..self.width);
        };
        let place = self.column_top().end + below / self.k;
        (below % self.k == fragment).then_some(place..place + 1)
    }

    /// Helper j sends F(j,i) and F(i,j) to newcomer i.
    fn help(&self, builder: &mut Builder, sites: &Sites, block: &[Symbol]) -> Vec<Symbols> {
        let column = self.whole_column(builder, sites.helpers[0], block);
        let of_row = builder.multiply(&self.phi().at(sites.newcomers), &block[..self.width]);
        let of_column = builder.multiply(&self.psi().at(sites.newcomers), &column);
        of_row
            .into_iter()
            .zip(of_column)
            .map(|(a, b)| vec![a, b])
            .collect()
    }

    /// The d values F(j,i) fix the column, which gives each fellow i′ the value F(i′,i).
    fn exchange(
        &self,
        builder: &mut Builder,
        sites: &Sites,
        received: &[Symbols],
    ) -> Result<Vec<Symbols>> {
        let inverse = self.psi().at(sites.helpers).inverse()?;
        let own_column = builder.multiply(&inverse, &column(received, 0));
        let values = builder.multiply(&self.psi().at(sites.newcomers), &own_column);
        let mut ports = super::split(&values, 1);
        ports[sites.own] = [own_column, column(received, 1)].concat();
        Ok(ports)
    }

    /// The row is now known at the d helpers and at the g newcomers, which fixes it.
    fn combine(
        &self,
        builder: &mut Builder,
        sites: &Sites,
        received: &[Symbols],
    ) -> Result<Symbols> {
        let own = sites.newcomers[sites.own];
        let (own_column, at_helpers) = received[sites.own].split_at(self.d);
        let mut at_newcomers = column(received, 0);
        at_newcomers[sites.own] = builder.multiply(&self.psi().at(&[own]), own_column)[0];
        let inverse = self
            .phi()
            .at(&[sites.helpers, sites.newcomers].concat())
            .inverse()?;
        let row = builder.multiply(&inverse, &[at_helpers, &at_newcomers].concat());
        Ok(self.block(own, &row, own_column))
    }
}
