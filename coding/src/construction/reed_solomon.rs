//! Systematic Reed–Solomon: block i is the value at i of the polynomial through the k data blocks.
//!
//! These are the shards of the reed-solomon-erasure crate. For `d-mscr` at d = k a block is cut
//! into one symbol for each newcomer of a group: newcomer i restores symbol i for all of them.

use planaria_scheme::{Design, Strategy};

use super::{Construction, Shape, Sites, first_points, indices, points, split};
use crate::algebra::{Builder, Matrix, Symbol, Symbols};
use crate::error::Result;
use crate::{FragmentIndex, Held};

pub(super) struct ReedSolomon {
    k: usize,
    /// The size of a cooperating group, if newcomers cooperate.
    group: Option<usize>,
}

impl ReedSolomon {
    pub(super) fn new(design: Design) -> Self {
        let cooperative = design.scheme().strategy() == Strategy::Cooperative;
        Self {
            k: design.params().k(),
            group: cooperative.then(|| design.group_size()),
        }
    }
}

impl Construction for ReedSolomon {
    fn shape(&self) -> Shape {
        let (block, cooperative) = (self.group.unwrap_or(1), usize::from(self.group.is_some()));
        Shape {
            stripe: self.k * block,
            block,
            help: cooperative,
            kept: cooperative,
            parts: 1,
        }
    }

    fn encode(
        &self,
        builder: &mut Builder,
        stripe: &[Symbol],
        targets: &[FragmentIndex],
    ) -> Vec<Symbols> {
        let matrix = Matrix::interpolation(&first_points(self.k), &points(targets));
        builder.multiply_blocks(&matrix, &split(stripe, self.shape().block))
    }

    fn decode(
        &self,
        builder: &mut Builder,
        sources: &[Held],
        blocks: &[Symbols],
    ) -> Result<Symbols> {
        let matrix = Matrix::interpolation(&points(&indices(sources)), &first_points(self.k));
        Ok(builder.multiply_blocks(&matrix, blocks).concat())
    }

    fn reconstruct(
        &self,
        builder: &mut Builder,
        sites: &Sites,
        blocks: &[Symbols],
    ) -> Result<Vec<Symbols>> {
        let matrix = Matrix::interpolation(&points(sites.helpers), &points(sites.newcomers));
        Ok(builder.multiply_blocks(&matrix, blocks))
    }

    fn help(&self, _: &mut Builder, sites: &Sites, block: &[Symbol]) -> Vec<Symbols> {
        sites
            .seats
            .iter()
            .map(|&seat| vec![block[usize::from(seat)]])
            .collect()
    }

    fn exchange(
        &self,
        builder: &mut Builder,
        sites: &Sites,
        received: &[Symbols],
    ) -> Result<Vec<Symbols>> {
        self.reconstruct(builder, sites, received)
    }

    fn combine(&self, _: &mut Builder, _: &Sites, received: &[Symbols]) -> Result<Symbols> {
        Ok(received.concat())
    }
}
