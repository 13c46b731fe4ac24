//! The repair clocks of the model's timings.

use std::collections::HashMap;

use anyhow::Result;
use planaria_controller::machine::RepairDelay;
use planaria_model::{Clocks, predict};

use super::Trial;
use crate::churn::{Churn, Stays};

/// Exp(μ) clocks, from a stream of draws for each object, so that concurrent repairs get the same
/// ones in whichever order they ask.
pub(super) struct RepairClocks {
    trial: Trial,
    mu: f64,
    streams: HashMap<String, Stays>,
}

impl RepairClocks {
    pub(super) fn new(trial: &Trial) -> Result<Self> {
        Ok(Self {
            mu: predict(trial.design, &trial.conditions)?.mu,
            trial: trial.clone(),
            streams: HashMap::new(),
        })
    }
}

impl RepairDelay for RepairClocks {
    fn per_fragment(&self) -> bool {
        self.trial
            .conditions
            .timing()
            .clock_per_fragment(self.trial.design.scheme())
    }

    fn draw(&mut self, object: &str) -> f64 {
        let clocks = match self.per_fragment() {
            true => Clocks::One,
            false => self
                .trial
                .conditions
                .timing()
                .clocks(self.trial.design.scheme()),
        };
        let stream = self.streams.entry(object.into()).or_insert_with(|| {
            Churn::EXP.stays(self.mu, u64::from_le_bytes(self.trial.derive(object, 0)))
        });
        let mut slowest = |clocks| (0..clocks).map(|_| stream.fresh()).fold(0.0, f64::max);
        let newcomers = self.trial.design.newcomers();
        match clocks {
            Clocks::One => slowest(1),
            Clocks::EachNewcomer => slowest(newcomers),
            Clocks::LeaderFirst => slowest(1) + slowest(newcomers - 1),
        }
    }
}
