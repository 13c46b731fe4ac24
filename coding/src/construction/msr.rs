//! The product-matrix minimum-storage code of Rashmi, Shah and Kumar (2011), for d ≥ 2k − 2.
//!
//! The parent code has d = 2α and k = α + 1. Its node at the point x holds φ(x)ᵀS + x^α·φ(x)ᵀT, for
//! symmetric α×α matrices S and T. Here its first d − 2k + 2 nodes hold zeros and are not stored,
//! and the next k hold the stripe. φ is the Lagrange basis of its first α points.

use planaria_scheme::Params;

use super::{Construction, Shape, Sites, Systematic, column, split};
use crate::FragmentIndex;
use crate::algebra::{Builder, Matrix, Symbol, Symbols, div, exp, mul};
use crate::error::Result;

pub(super) struct Msr {
    k: usize,
    alpha: usize,
}

impl Msr {
    /// Whether GF(2^8) has a point for each node of the parent code, all with distinct α-th powers.
    pub(super) fn exists(params: Params) -> bool {
        let alpha = params.d() - params.k() + 1;
        let Some(zeros) = (alpha + 1).checked_sub(params.k()) else {
            return false;
        };
        (1..params.n() + zeros).all(|node| !(node * alpha).is_multiple_of(255))
    }

    pub(super) fn new(params: Params) -> Self {
        Self {
            k: params.k(),
            alpha: params.d() - params.k() + 1,
        }
    }

    /// How many nodes of the parent code hold zeros.
    fn zeros(&self) -> usize {
        self.alpha + 1 - self.k
    }

    fn points(&self, fragments: &[FragmentIndex]) -> Vec<u8> {
        fragments
            .iter()
            .map(|index| exp(2, self.zeros() + index.get()))
            .collect()
    }

    /// The points of the nodes that hold zeros, and then of `fragments`.
    fn parent_points(&self, fragments: &[FragmentIndex]) -> Vec<u8> {
        [powers_of_two(self.zeros()), self.points(fragments)].concat()
    }

    fn phi(&self, points: &[u8]) -> Matrix {
        Matrix::interpolation(&powers_of_two(self.alpha), points)
    }

    /// For a row v of `left` and its point x: the row [v, x^α·v].
    fn doubled(&self, left: &Matrix, points: &[u8]) -> Matrix {
        let lambdas: Vec<u8> = points.iter().map(|&x| exp(x, self.alpha)).collect();
        Matrix::from_fn(points.len(), 2 * self.alpha, |row, column| {
            let factor = if column < self.alpha { 1 } else { lambdas[row] };
            mul(factor, left.row(row)[column % self.alpha])
        })
    }

    /// ΦSΦᵀ and ΦTΦᵀ over the first α of α + 1 nodes, from their blocks.
    fn separate(
        &self,
        builder: &mut Builder,
        points: &[u8],
        blocks: &[Symbols],
    ) -> [Vec<Symbols>; 2] {
        let phi = builder.gate(&self.phi(points));
        let sums: Vec<_> = blocks
            .iter()
            .map(|block| builder.apply(phi, block))
            .collect();
        // sums[i][j] = P_ij + λ_i·Q_ij, and P and Q are symmetric: two equations off the diagonal.
        let lambdas: Vec<u8> = points.iter().map(|&x| exp(x, self.alpha)).collect();
        let mut p = vec![vec![Symbol::ZERO; points.len()]; points.len()];
        let mut q = p.clone();
        for i in 0..points.len() {
            for j in 0..i {
                let solve = [lambdas[j], lambdas[i], 1, 1].map(|x| div(x, lambdas[i] ^ lambdas[j]));
                let pair =
                    builder.multiply(&Matrix::new(2, solve.to_vec()), &[sums[i][j], sums[j][i]]);
                (p[i][j], p[j][i], q[i][j], q[j][i]) = (pair[0], pair[0], pair[1], pair[1]);
            }
        }
        // A row is a polynomial of degree below α, so its α other entries give the diagonal one.
        for i in 0..self.alpha {
            let diagonal =
                builder.gate(&Matrix::interpolation(&without(points, i), &points[i..=i]));
            for matrix in [&mut p, &mut q] {
                matrix[i][i] = builder.apply(diagonal, &without(&matrix[i], i))[0];
            }
        }
        [p, q].map(|matrix| {
            matrix[..self.alpha]
                .iter()
                .map(|row| row[..self.alpha].to_vec())
                .collect()
        })
    }
}

impl Systematic for Msr {
    /// This never forms S and T.
    fn transcode(
        &self,
        builder: &mut Builder,
        sources: &[FragmentIndex],
        blocks: &[Symbols],
        targets: &[FragmentIndex],
    ) -> Vec<Symbols> {
        let points = self.parent_points(sources);
        let zeros = vec![vec![Symbol::ZERO; self.alpha]; self.zeros()];
        let halves = self
            .separate(builder, &points, &[&zeros, blocks].concat())
            .concat();

        let (known, wanted) = (&points[..self.alpha], self.points(targets));
        let spread = self.doubled(&Matrix::interpolation(known, &wanted), &wanted);
        let values = builder.multiply_blocks(&spread, &halves);
        let rebase = builder.gate(&Matrix::interpolation(known, &powers_of_two(self.alpha)));
        let block = |(target, values): (&FragmentIndex, Symbols)| {
            let source = sources.iter().position(|source| source == target);
            source.map_or_else(|| builder.apply(rebase, &values), |at| blocks[at].clone())
        };
        targets.iter().zip(values).map(block).collect()
    }
}

impl Construction for Msr {
    fn shape(&self) -> Shape {
        Shape {
            stripe: self.k * self.alpha,
            block: self.alpha,
            help: 1,
            kept: 0,
            parts: 1,
        }
    }

    /// A helper sends its block times φ_f to newcomer f.
    fn help(&self, builder: &mut Builder, sites: &Sites, block: &[Symbol]) -> Vec<Symbols> {
        split(
            &builder.multiply(&self.phi(&self.points(sites.newcomers)), block),
            1,
        )
    }

    /// With the zeros that the unstored nodes would send, those give Sφ_f and Tφ_f.
    fn regenerate(
        &self,
        builder: &mut Builder,
        sites: &Sites,
        received: &[Symbols],
    ) -> Result<Vec<Symbols>> {
        let newcomer = sites.lone_newcomer()?;
        let points = self.parent_points(sites.helpers);
        let inverse = self.doubled(&self.phi(&points), &points).inverse()?;
        let lambda = exp(self.points(&[newcomer])[0], self.alpha);
        let matrix = Matrix::from_fn(self.alpha, sites.helpers.len(), |row, helper| {
            let entry = |row| inverse.row(row)[self.zeros() + helper];
            entry(row) ^ mul(lambda, entry(self.alpha + row))
        });
        Ok(vec![builder.multiply(&matrix, &column(received, 0))])
    }
}

/// The points of the parent code's first nodes. 2 generates the field's multiplicative group.
fn powers_of_two(count: usize) -> Vec<u8> {
    (0..count).map(|power| exp(2, power)).collect()
}

fn without<T: Copy>(items: &[T], position: usize) -> Vec<T> {
    [&items[..position], &items[position + 1..]].concat()
}
