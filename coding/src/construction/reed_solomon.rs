//! Systematic Reed–Solomon: block i is the value at i of the polynomial through the k data blocks.
//!
//! These are the shards of the reed-solomon-erasure crate. For `d-mscr` at d = k a block is cut
//! into one symbol for each newcomer of a group: newcomer i restores symbol i for all of them.

use std::ops::Range;

use planaria_scheme::{Design, Strategy};

use super::{Construction, Shape, Sites, StripeCode, Systematic, points};
use crate::FragmentIndex;
use crate::algebra::{Builder, Matrix, Symbol, Symbols};
use crate::error::Result;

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

impl Systematic for ReedSolomon {
    fn transcode(
        &self,
        builder: &mut Builder,
        sources: &[FragmentIndex],
        blocks: &[Symbols],
        targets: &[FragmentIndex],
    ) -> Vec<Symbols> {
        let matrix = Matrix::interpolation(&points(sources), &points(targets));
        builder.multiply_blocks(&matrix, blocks)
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

    /// At k = 1, every fragment is a replica.
    fn plain_run(&self, fragment: usize, symbol: usize) -> Option<Range<usize>> {
        let block = self.shape().block;
        (self.k == 1 || symbol / block == fragment).then_some(symbol % block..block)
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
