//! The released replay, which repeats some fields of a trial.

use std::sync::Arc;

use anyhow::Result;
use planaria_controller::machine::PlacementRule;
use planaria_model::{Conditions, StartChances};
use planaria_scheme::Design;
use serde::Serialize;

use crate::harness::Trial;
use crate::trace::Trace;

#[deprecated(note = "use `Trial::on_trace`")]
#[doc(hidden)]
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Replay {
    pub trace: Arc<Trace>,
    pub design: Design,
    pub start_chances: StartChances,
    pub conditions: Conditions,
    pub grace: f64,
    pub returns: bool,
    pub placement: PlacementRule,
    pub objects: usize,
    pub seed: u64,
}

#[deprecated(note = "use `planaria_report::trace::Figures`")]
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Replayed {
    pub rate: f64,
    pub ci95: Option<[f64; 2]>,
    pub losses: f64,
    pub unreadable: f64,
}

impl Replay {
    pub fn new(trace: Arc<Trace>, design: Design, conditions: Conditions) -> Self {
        Self {
            trace,
            design,
            start_chances: StartChances::default(),
            conditions,
            grace: 0.0,
            returns: false,
            placement: PlacementRule::Age,
            objects: 100,
            seed: 1,
        }
    }
}

#[deprecated(note = "use `Trial::replay`")]
#[doc(hidden)]
pub fn replay(replay: &Replay, progress: impl FnMut(f64)) -> Result<Replayed> {
    let trace = replay.trace.clone();
    let trial = Trial {
        start_chances: replay.start_chances.clone(),
        grace: replay.grace,
        returns: replay.returns,
        placement: replay.placement,
        objects: replay.objects.max(1),
        ..Trial::on_trace(trace, replay.design, replay.conditions, replay.seed)?
    };
    let figures = trial.replay(progress)?;
    Ok(Replayed {
        rate: figures.rate,
        ci95: figures.ci95,
        losses: figures.losses,
        unreadable: figures.unreadable.unwrap_or(0.0),
    })
}

#[cfg(test)]
mod tests {
    use planaria_model::{Rates, Timing};
    use planaria_scheme::{Params, Scheme};

    use super::*;
    use crate::trace::{Reading, TraceOptions};

    #[test]
    fn a_released_replay_passes_its_options_on() {
        let rows = "0,add,a\n0,add,b\n0,add,c\n100,remove,a\n100,remove,b\n300,add,a\n1000,add,z\n";
        let options = TraceOptions {
            unit: "s".parse().ok(),
            ..TraceOptions::default()
        };
        let trace = Reading::of_bytes(rows.as_bytes(), &options).unwrap().trace;
        let design = Design::new(Scheme::DRs, Params::new(3, 2, 2).unwrap(), 2, None).unwrap();
        let conditions = Conditions::new(Rates::new(1e-3, 1e6).unwrap(), Timing::Continuing);
        let mut asked = Replay::new(trace.into(), design, conditions);
        asked.objects = 0;
        assert_eq!(replay(&asked, drop).unwrap().losses, 1.0);
        asked.returns = true;
        let found = replay(&asked, drop).unwrap();
        assert!(found.losses == 0.0 && (found.unreadable - 0.2).abs() < 1e-6);
    }
}
