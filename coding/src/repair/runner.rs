//! Running a whole plan in one process.

use std::collections::BTreeMap;

use bytes::Bytes;

use super::{Input, Plan, Step, Transform};
use crate::error::{Error, Result};
use crate::{Code, FragmentIndex};

/// Runs a plan a stripe at a time, and counts the bytes that arrive at one site from another.
pub struct Runner {
    steps: Vec<(Step, Transform)>,
    traffic: BTreeMap<(FragmentIndex, FragmentIndex), u64>,
}

impl Runner {
    /// Prepares every step.
    pub fn new(code: &Code, plan: &Plan) -> Result<Self> {
        let prepare = |step: &Step| Ok((step.clone(), step.op.prepare(code)?));
        let steps = plan.steps().iter().map(prepare).collect::<Result<_>>()?;
        Ok(Self {
            steps,
            traffic: BTreeMap::new(),
        })
    }

    /// Repairs one stripe. `block_of` gives that stripe's block of each of [`Plan::helpers`], and
    /// the new blocks come back in the order of [`Plan::restored`].
    pub fn run(
        &mut self,
        block_of: impl FnMut(FragmentIndex) -> Option<Bytes>,
    ) -> Result<Vec<(FragmentIndex, Bytes)>> {
        self.run_with(block_of, Transform::apply)
    }

    /// The bytes that have crossed between sites so far.
    pub fn payload_bytes(&self) -> u64 {
        self.traffic.values().sum()
    }

    /// The same bytes, by (sender, receiver).
    pub fn traffic(&self) -> &BTreeMap<(FragmentIndex, FragmentIndex), u64> {
        &self.traffic
    }

    pub(super) fn run_with(
        &mut self,
        mut block_of: impl FnMut(FragmentIndex) -> Option<Bytes>,
        apply: impl Fn(&Transform, &[Bytes]) -> Result<Vec<Bytes>>,
    ) -> Result<Vec<(FragmentIndex, Bytes)>> {
        let mut ports: Vec<Vec<Bytes>> = Vec::with_capacity(self.steps.len());
        let mut restored = Vec::new();
        for (step, transform) in &self.steps {
            let receive = |input: &Input| match *input {
                Input::Fragment => {
                    block_of(step.site).ok_or(Error::Invalid("a helper's block is missing"))
                }
                Input::Output(from) => {
                    let sender = self.steps[usize::from(from.step)].0.site;
                    let block = ports[usize::from(from.step)][usize::from(from.port)].clone();
                    if sender != step.site {
                        *self.traffic.entry((sender, step.site)).or_default() += block.len() as u64;
                    }
                    Ok(block)
                }
            };
            let inputs = step
                .inputs
                .iter()
                .map(receive)
                .collect::<Result<Vec<_>>>()?;
            let outputs = apply(transform, &inputs)?;
            if let Some(store) = &step.store {
                restored.push((step.site, outputs[usize::from(store.port)].clone()));
            }
            ports.push(outputs);
        }
        Ok(restored)
    }
}
