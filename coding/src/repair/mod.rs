//! A repair is a plan, and a plan is data: a graph of steps that any node can run.

mod graph;
mod op;
mod planner;
mod runner;

use std::num::NonZeroU8;

use planaria_scheme::Strategy;
use serde::{Deserialize, Serialize};

use crate::{Code, FragmentIndex, Held};

pub use op::{Op, Transform};
pub use planner::plan;
pub use runner::Runner;

/// What one step may take in or give out for a batch of stripes.
const BATCH_BYTES: usize = 1 << 20;
const MAX_BATCH: usize = 16;

/// How to repair.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Method {
    /// The scheme's own repair, or its fall-back where that is not possible.
    Scheme,
    /// Centralized reconstruction from the first k usable live fragments.
    Reconstruct,
}

/// One output of one step. It carries a block for each stripe, and may feed several steps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Port {
    /// The step's position in its plan.
    pub step: u16,
    /// Which of the step's outputs.
    pub port: u16,
}

/// Where a step gets one of its blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Input {
    /// The fragment that the step's site holds.
    Fragment,
    /// An earlier step, on this site or another.
    Output(Port),
}

/// Says that one of a step's outputs is its site's new fragment.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Store {
    /// Which output.
    pub port: u16,
    /// The fragment that it makes.
    pub held: Held,
}

/// One operation at one site, run once for each stripe.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Step {
    /// The fragment whose holder or newcomer runs the step.
    pub site: FragmentIndex,
    /// The blocks that the operation takes, in order.
    pub inputs: Vec<Input>,
    /// What to compute.
    pub op: Op,
    /// What to keep, if anything.
    pub store: Option<Store>,
}

/// The steps that restore some fragments.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Plan {
    steps: Vec<Step>,
    regenerations: usize,
    reconstructions: usize,
    falls_back: bool,
}

impl Plan {
    /// The steps. Each comes after all that it takes input from.
    pub fn steps(&self) -> &[Step] {
        &self.steps
    }

    /// How many newcomers are restored from parts of d helpers' fragments.
    pub fn regenerations(&self) -> usize {
        self.regenerations
    }

    /// How many are restored from k whole fragments, by themselves or through a leader.
    pub fn reconstructions(&self) -> usize {
        self.reconstructions
    }

    /// Whether the scheme's own repair was asked for and centralized reconstruction had to do.
    pub fn falls_back(&self) -> bool {
        self.falls_back
    }

    /// How many stripes its steps should take at a time. A helper sends only a few KiB of each, and
    /// a packet and a change of thread for every one would cost more than the coding.
    pub fn batch(&self, code: &Code) -> NonZeroU8 {
        let (design, shape) = (code.design(), code.shape());
        let newcomers = self.restored().count();
        let given = match design.scheme().strategy() {
            Strategy::Centralized => newcomers * shape.block,
            _ => newcomers * shape.help,
        };
        let taken = match self.reconstructions {
            0 => design.params().d() * shape.help,
            _ => design.params().k() * shape.block,
        };
        let stripes = BATCH_BYTES / (taken.max(given).max(shape.block) * code.symbol_bytes());
        NonZeroU8::new(stripes.min(MAX_BATCH) as u8).unwrap_or(NonZeroU8::MIN)
    }

    /// The fragments that the plan makes.
    pub fn restored(&self) -> impl Iterator<Item = &Held> {
        self.steps
            .iter()
            .filter_map(|step| Some(&step.store.as_ref()?.held))
    }

    /// The live fragments that the plan reads.
    pub fn helpers(&self) -> impl Iterator<Item = FragmentIndex> {
        let readers = self
            .steps
            .iter()
            .filter(|step| step.inputs.contains(&Input::Fragment));
        readers.map(|step| step.site)
    }
}
