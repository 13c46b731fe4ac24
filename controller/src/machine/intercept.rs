//! Holding repairs back on their way to the nodes, for an experiment that models the network.

use planaria_protocol::{Instruction, NodeId};

use super::messages::Action;
use super::state::Machine;

/// What a machine has held back, and where that leaves it.
pub struct HeldBack {
    /// The orders of repairs and their cancellations, oldest first.
    pub instructions: Vec<(NodeId, Instruction)>,
    /// How many repairs it takes to be under way.
    pub repairs_in_flight: usize,
    /// When it next wants a tick.
    pub next_deadline: Option<f64>,
}

impl Machine {
    /// Gives the instructions that have been held back. From the first call on, the orders of
    /// repairs come this way and are no longer among the actions.
    pub fn take_held(&mut self) -> HeldBack {
        self.clocks.held.get_or_insert_default();
        self.hold_back();
        HeldBack {
            instructions: self.clocks.held.replace(Vec::new()).unwrap_or_default(),
            repairs_in_flight: self.repairs_in_flight(),
            next_deadline: self.next_deadline(),
        }
    }

    /// How many attempts at a repair have ended, well or not.
    pub(crate) fn repairs_ended(&self) -> u64 {
        self.jobs.totals.finished + self.jobs.totals.failed
    }

    pub(super) fn hold_back(&mut self) {
        let Some(held) = &mut self.clocks.held else {
            return;
        };
        let is_held = |action: &mut Action| {
            matches!(
                action,
                Action::Send(_, Instruction::Run(_) | Instruction::Cancel(_))
            )
        };
        for action in self.actions.decided.extract_if(.., is_held) {
            if let Action::Send(node, instruction) = action {
                held.push((node, instruction));
            }
        }
    }
}
