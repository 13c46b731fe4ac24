//! A controller under the warp clock, with the repair clocks of the model's timings.

use std::collections::HashMap;
use std::time::Duration;

use anyhow::Result;
use planaria_controller::Clock;
use planaria_controller::machine::{RepairDelay, Settings};
use planaria_model::{Clocks, Model};

use super::Trial;
use super::strata::Strata;
use crate::churn::{Churn, Stays};

/// Under the warp clock a departure always closes its sockets, so silence can only mean that the
/// machine is overloaded. Taking that for a departure would spoil the run.
const WARP_SILENCE: Duration = Duration::from_secs(600);

impl Trial {
    /// The settings of a controller under the warp clock: the trial's grace, and the repair clocks
    /// that the timing calls for.
    pub fn warp_settings(&self) -> Result<Settings> {
        let mut settings = Settings::default();
        (settings.grace, settings.placement) = (self.grace, self.placement);
        // A trial's floor is for one object.
        settings.store_floor = Some(0.0);
        // In model time, it waits as long for returning nodes as a deployed controller does.
        settings.wait_unit = Some(settings.heartbeat.silence.as_secs_f64());
        settings.heartbeat.silence = WARP_SILENCE;
        settings.learns = false;
        settings.policy = self.supervisor();
        settings.seed = self.derive("controller", 0);
        settings.mark = settings.seed;
        settings.delay = Some(Box::new(RepairClocks {
            mu: Model::from(self.conditions).predict(self.design)?.mu,
            trial: self.clone(),
            streams: HashMap::new(),
            strata: Strata::of_repairs(self, Clock::Warp),
        }));
        Ok(settings)
    }
}

/// Exp(μ) clocks, from a stream of draws for each object, so that concurrent repairs get the same
/// ones in whichever order they ask.
struct RepairClocks {
    trial: Trial,
    mu: f64,
    streams: HashMap<String, Stays>,
    /// What takes the place of the one object's stream, if the waits are stratified.
    strata: Option<Strata>,
}

impl RepairDelay for RepairClocks {
    fn per_fragment(&self) -> bool {
        let timing = self.trial.conditions.timing();
        timing.clock_per_fragment(self.trial.design.scheme())
    }

    fn draw(&mut self, object: &str) -> f64 {
        if let Some(strata) = &mut self.strata {
            return strata.next_cycle().iter().sum();
        }
        let timing = self.trial.conditions.timing();
        let clocks = match self.per_fragment() {
            true => Clocks::One,
            false => timing.clocks(self.trial.design.scheme()),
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
