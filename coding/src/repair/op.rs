//! What a step computes: a few bytes on the wire, and a circuit once prepared.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::algebra::{Builder, Circuit, Symbols};
use crate::construction::Sites;
use crate::error::{Result, ensure};
use crate::{Code, FragmentIndex};

/// Names a linear map from input blocks to output blocks.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Op(pub(super) Option<Task>);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Task {
    pub(super) role: Role,
    pub(super) helpers: Vec<FragmentIndex>,
    pub(super) newcomers: Vec<FragmentIndex>,
    pub(super) seed: u64,
}

/// A role runs the construction's method of the same name. It has a port for each newcomer, unless
/// its comment says otherwise.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Role {
    /// With `whole`, one more port at the end carries the helper's block unchanged.
    Help {
        whole: bool,
        seats: Vec<u8>,
    },
    Reconstruct,
    Regenerate,
    Exchange {
        own: u8,
    },
    /// This role has one port.
    Combine {
        own: u8,
    },
}

impl Op {
    /// The identity, with one input and one port.
    pub fn pass() -> Self {
        Self(None)
    }

    /// How many bytes each of its inputs carries, over all stripes of an object of `size` bytes.
    pub fn input_bytes(&self, code: &Code, size: u64) -> Result<Vec<u64>> {
        let Some(task) = &self.0 else {
            return Ok(vec![code.fragment_bytes(size)]);
        };
        let each = code.bytes_per_symbol(size) / code.shape().parts as u64;
        let symbols = task.input_symbols(code)?.into_iter();
        Ok(symbols.map(|symbols| symbols as u64 * each).collect())
    }

    /// Checks the operation against the code and does its matrix work, once for all stripes.
    pub fn prepare(&self, code: &Code) -> Result<Transform> {
        Ok(Transform {
            circuit: self.0.as_ref().map(|task| task.circuit(code)).transpose()?,
            code: code.clone(),
        })
    }
}

impl Task {
    /// The number of symbols in each input, if the task makes sense for the code.
    fn input_symbols(&self, code: &Code) -> Result<Vec<usize>> {
        let (design, shape) = (code.design(), code.shape());
        let (k, d) = (design.params().k(), design.params().d());
        let everyone = self.helpers.iter().chain(&self.newcomers).copied();
        FragmentIndex::check_distinct(everyone, design.params().n())?;
        let (helpers, newcomers) = (self.helpers.len(), self.newcomers.len());
        let cooperates = |own| {
            shape.kept > 0
                && helpers == d
                && newcomers == design.group_size()
                && usize::from(own) < newcomers
        };
        let (fits, inputs) = match self.role {
            Role::Help { ref seats, .. } => {
                let seated = seats.len() == if shape.kept > 0 { newcomers } else { 0 }
                    && seats
                        .iter()
                        .all(|&seat| usize::from(seat) < design.group_size());
                (shape.help > 0 && helpers == 1 && seated, vec![shape.block])
            }
            // A network code that has lost rank needs a few more than k.
            Role::Reconstruct => (
                helpers == k || ((k..=2 * k).contains(&helpers) && !code.is_exact()),
                vec![shape.block; helpers],
            ),
            Role::Regenerate => (shape.help > 0 && helpers == d, vec![shape.help; d]),
            Role::Exchange { own } => (cooperates(own), vec![shape.help; d]),
            Role::Combine { own } => {
                let from = |fellow| {
                    if fellow == usize::from(own) {
                        shape.kept
                    } else {
                        1
                    }
                };
                (cooperates(own), (0..newcomers).map(from).collect())
            }
        };
        ensure(
            fits && newcomers > 0,
            "the repair step does not fit the code",
        )?;
        Ok(inputs
            .into_iter()
            .map(|symbols| symbols * shape.parts)
            .collect())
    }

    fn circuit(&self, code: &Code) -> Result<Circuit> {
        let (mut builder, inputs) = Builder::new(self.input_symbols(code)?);
        let (circuit, construction) = (&mut builder, code.construction());
        let sites = |own: u8| Sites {
            helpers: &self.helpers,
            newcomers: &self.newcomers,
            own: own.into(),
            seats: &[],
            seed: self.seed,
        };
        let outputs: Vec<Symbols> = match self.role {
            Role::Help { whole, ref seats } => {
                let mut ports =
                    construction.help(circuit, &Sites { seats, ..sites(0) }, &inputs[0]);
                ports.extend(whole.then(|| inputs[0].clone()));
                ports
            }
            Role::Reconstruct => construction.reconstruct(circuit, &sites(0), &inputs)?,
            Role::Regenerate => construction.regenerate(circuit, &sites(0), &inputs)?,
            Role::Exchange { own } => construction.exchange(circuit, &sites(own), &inputs)?,
            Role::Combine { own } => {
                vec![construction.combine(circuit, &sites(own), &inputs)?]
            }
        };
        Ok(builder.finish(outputs))
    }
}

/// An operation that is ready to run.
pub struct Transform {
    /// None for the identity.
    circuit: Option<Circuit>,
    code: Code,
}

impl Transform {
    /// The number of ports.
    pub fn outputs(&self) -> usize {
        self.circuit.as_ref().map_or(1, Circuit::outputs)
    }

    /// One block for each port, from one stripe's input blocks.
    pub fn apply(&self, inputs: &[Bytes]) -> Result<Vec<Bytes>> {
        let fits = match &self.circuit {
            Some(circuit) => {
                circuit.symbol_bytes(inputs)? * self.code.shape().parts <= self.code.symbol_bytes()
            }
            None => {
                matches!(inputs, [block] if (1..=self.code.max_transfer_bytes()).contains(&block.len()))
            }
        };
        ensure(fits, "the lengths of the blocks do not fit the code")?;
        self.apply_to_any_size(inputs)
    }

    /// Coefficients go through a plan as blocks do, but their rows may be longer than a symbol.
    pub(super) fn apply_to_any_size(&self, inputs: &[Bytes]) -> Result<Vec<Bytes>> {
        match &self.circuit {
            Some(circuit) => circuit.run(inputs),
            None => Ok(inputs.to_vec()),
        }
    }
}
