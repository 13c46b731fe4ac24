//! The minimum-storage code of Li, Wang, Hu and Ye (2023), which repairs exactly from any d helpers.
//!
//! With s = d − k + 1, the fragments form groups of s members, and a block has a symbol for each
//! layer: a number with one base-s digit for each group. Member b of group a owns the points
//! x(a,b,0…s−1). In layer z it takes part with its own symbol, at the point x(a,b,z_a), and if z_a = b
//! also with its symbols of the layers that differ in that digit, each at the point of its digit.
//! For every p < n − k, the symbols of a layer times the p-th powers of their points sum to zero.
//!
//! Fragments are dealt to the groups in turn. That spreads the parity fragments evenly, which makes
//! encoding cheapest. Members beyond n hold zeros.

mod layers;
mod points;
mod solver;

use planaria_scheme::Params;

use super::{Cast, Construction, Shape, indices, split};
use crate::algebra::{Builder, Symbol, Symbols};
use crate::error::{Result, ensure};
use crate::{FragmentIndex, Held};
pub(super) use layers::Layered;
use solver::Solver;

impl Layered {
    /// Any fragments' blocks from any k others'.
    fn transcode(
        &self,
        circuit: &mut Builder,
        sources: &[FragmentIndex],
        blocks: &[Symbols],
        targets: &[FragmentIndex],
    ) -> Vec<Symbols> {
        let mut solver = Solver::new(*self, sources, None);
        for (source, block) in sources.iter().zip(blocks) {
            solver.give(*source, 0..self.layers, block);
        }
        solver.solve(circuit, targets)
    }

    fn systematic(&self) -> Vec<FragmentIndex> {
        FragmentIndex::all(self.k).collect()
    }
}

impl Construction for Layered {
    fn shape(&self) -> Shape {
        Shape {
            stripe: self.k * self.layers,
            block: self.layers,
            help: self.layers / self.members,
            kept: 0,
            parts: 1,
        }
    }

    fn encode(
        &self,
        circuit: &mut Builder,
        stripe: &[Symbol],
        targets: &[FragmentIndex],
    ) -> Vec<Symbols> {
        let data = split(stripe, self.layers);
        self.transcode(circuit, &self.systematic(), &data, targets)
    }

    fn decode(
        &self,
        circuit: &mut Builder,
        sources: &[Held],
        blocks: &[Symbols],
    ) -> Result<Symbols> {
        let data = self.transcode(circuit, &indices(sources), blocks, &self.systematic());
        Ok(data.concat())
    }

    fn reconstruct(
        &self,
        circuit: &mut Builder,
        cast: &Cast,
        blocks: &[Symbols],
    ) -> Result<Vec<Symbols>> {
        Ok(self.transcode(circuit, cast.helpers, blocks, cast.newcomers))
    }

    /// A helper sends some of its symbols as they are.
    fn help(&self, _: &mut Builder, cast: &Cast, block: &[Symbol]) -> Vec<Symbols> {
        let part = |&newcomer| self.repair_layers(newcomer).map(|z| block[z]).collect();
        cast.newcomers.iter().map(part).collect()
    }

    /// The newcomer takes part in each of those layers with s symbols, which are all of its block.
    fn regenerate(
        &self,
        circuit: &mut Builder,
        cast: &Cast,
        received: &[Symbols],
    ) -> Result<Vec<Symbols>> {
        ensure(
            cast.newcomers.len() == 1,
            "this code regenerates one fragment a step",
        )?;
        let newcomer = cast.newcomers[0];
        let mut solver = Solver::new(*self, cast.helpers, Some(newcomer));
        for (helper, part) in cast.helpers.iter().zip(received) {
            solver.give(*helper, self.repair_layers(newcomer), part);
        }
        Ok(solver.solve(circuit, cast.newcomers))
    }

    /// A stripe of about 1 MiB, or as much more as it takes for a symbol to fill a cache line. Only
    /// the very largest codes make do with half a line.
    fn symbol_bytes(&self, _: Params) -> usize {
        let wanted = ((1_usize << 20).div_ceil(64 * self.k * self.layers) | 1) * 64;
        wanted.min(MAX_ENCODED_SYMBOLS / (self.n * self.layers) * 32)
    }
}
