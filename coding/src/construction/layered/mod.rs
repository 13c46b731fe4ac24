//! The minimum-storage code of Li, Wang, Hu and Ye (2023), which repairs exactly from any d
//! helpers.
//!
//! With s = d − k + 1, the fragments form groups of s members, and a block has a symbol for each
//! layer: a number with one base-s digit for each group. Member b of group a owns the points
//! x(a,b,0…s−1). In layer z it takes part with its own symbol, at the point x(a,b,z_a), and if z_a
//! = b also with its symbols of the layers that differ in that digit, each at the point of its
//! digit. For every p < n − k, the symbols of a layer times the p-th powers of their points sum to
//! zero.
//!
//! Fragments are dealt to the groups in turn. That spreads the parity fragments evenly, which makes
//! encoding cheapest. Members beyond n hold zeros.

mod layers;
mod points;
mod solver;

use planaria_scheme::Params;

use super::{Construction, Shape, Sites, Systematic};
use crate::FragmentIndex;
use crate::algebra::{Builder, Symbol, Symbols};
use crate::error::Result;
pub(super) use layers::Layered;
use layers::MAX_ENCODED_SYMBOLS;
use solver::Solver;

impl Systematic for Layered {
    fn transcode(
        &self,
        builder: &mut Builder,
        sources: &[FragmentIndex],
        blocks: &[Symbols],
        targets: &[FragmentIndex],
    ) -> Vec<Symbols> {
        let mut solver = Solver::new(*self, sources, None);
        for (source, block) in sources.iter().zip(blocks) {
            solver.give(*source, 0..self.layers, block);
        }
        solver.solve(builder, targets)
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

    /// A helper sends some of its symbols as they are.
    fn help(&self, _: &mut Builder, sites: &Sites, block: &[Symbol]) -> Vec<Symbols> {
        let part = |&newcomer| self.repair_layers(newcomer).map(|z| block[z]).collect();
        sites.newcomers.iter().map(part).collect()
    }

    /// The newcomer takes part in each of those layers with s symbols, which are all of its block.
    fn regenerate(
        &self,
        builder: &mut Builder,
        sites: &Sites,
        received: &[Symbols],
    ) -> Result<Vec<Symbols>> {
        let newcomer = sites.lone_newcomer()?;
        let mut solver = Solver::new(*self, sites.helpers, Some(newcomer));
        for (helper, part) in sites.helpers.iter().zip(received) {
            solver.give(*helper, self.repair_layers(newcomer), part);
        }
        Ok(solver.solve(builder, sites.newcomers))
    }

    /// A stripe of about 1 MiB, or as much more as it takes for a symbol to fill a cache line. Only
    /// the very largest codes make do with half a line.
    fn symbol_bytes(&self, _: Params) -> usize {
        let wanted = ((1_usize << 20).div_ceil(64 * self.k * self.layers) | 1) * 64;
        wanted.min(MAX_ENCODED_SYMBOLS / (self.n * self.layers) * 32)
    }
}
