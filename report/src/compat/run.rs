//! The released run. Programs can build one field by field, so it could never gain a field, and
//! release 0.2 kept its additions inside the timeline.

use planaria_model::{Conditions, Model, Prediction, StartChances, Timing};
use planaria_scheme::{Design, Scheme};
use serde::{Deserialize, Serialize};

use crate::experiment::{self as current, Cycle, LearnedStays, Sampling};
use crate::statistics::{Dependence, Estimate};

#[deprecated(note = "use `planaria_report::experiment::Run`")]
#[doc(hidden)]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "current::Run", into = "current::Run")]
pub struct Run {
    pub scheme: Scheme,
    pub n: usize,
    pub k: usize,
    pub d: usize,
    pub tau: usize,
    pub group: Option<usize>,
    pub optimal: Option<bool>,
    pub min_mttdl: Option<f64>,
    pub timing: Timing,
    pub lambda: f64,
    pub mu: f64,
    pub rho: f64,
    pub alpha: Option<f64>,
    pub objects: usize,
    pub nodes: Option<usize>,
    pub churn: Option<String>,
    pub link: Option<f64>,
    pub cycles: u64,
    pub departures: u64,
    pub coded_bytes: u64,
    pub payload_bytes: u64,
    pub wasted_bytes: u64,
    pub wire_bytes: u64,
    pub elapsed: f64,
    pub measured_rate: Option<f64>,
    pub ci95: Option<[f64; 2]>,
    pub predicted_rate: f64,
    pub predicted_cycle_bytes: Option<f64>,
    pub predicted_mttdl: Option<f64>,
    pub measured_repair_time: Option<f64>,
    pub predicted_repair_time: Option<f64>,
    pub visits: Option<u64>,
    pub regenerations: Option<u64>,
    pub reconstructions: Option<u64>,
    pub losses: u64,
    pub verified: bool,
    pub caveat: Option<String>,
    pub timeline: Timeline,
}

#[deprecated(note = "use `planaria_report::experiment::Timeline`")]
#[doc(hidden)]
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Timeline {
    changes: current::Timeline,
    #[serde(skip)]
    extras: Extras,
}

#[deprecated(note = "use the fields of `planaria_report::experiment::Run`")]
#[doc(hidden)]
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Extras {
    pub simulated: bool,
    pub start_chance: StartChances,
    pub grace: Option<f64>,
    pub returns: bool,
    pub unreadable: Option<f64>,
    sampling: Sampling,
    saving: Option<f64>,
    saving_ci95: Option<[f64; 2]>,
    losses_ci95: Option<[f64; 2]>,
    placement: Option<String>,
    learned_stays: Option<LearnedStays>,
    policy: Option<String>,
    repair_every: Option<f64>,
}

/// Converts both ways, given the fields of the released run and those of its extras.
macro_rules! conversions {
    ($($field:ident)*; $($extra:ident)*) => {
        impl From<current::Run> for Run {
            fn from(run: current::Run) -> Self {
                let extras = Extras { $($extra: run.$extra),* };
                let timeline = Timeline { changes: run.timeline, extras };
                let predicted_rate = run.predicted_rate.unwrap_or(f64::NAN);
                Self { $($field: run.$field,)* predicted_rate, timeline }
            }
        }

        impl From<Run> for current::Run {
            #[allow(clippy::needless_update, reason = "the current run may gain fields")]
            fn from(run: Run) -> Self {
                Self {
                    $($field: run.$field,)*
                    $($extra: run.timeline.extras.$extra,)*
                    predicted_rate: Some(run.predicted_rate).filter(|rate| !rate.is_nan()),
                    timeline: run.timeline.changes,
                    ..Self::default()
                }
            }
        }
    };
}

conversions! {
    scheme n k d tau group optimal min_mttdl timing lambda mu rho alpha objects nodes churn
    link cycles departures coded_bytes payload_bytes wasted_bytes wire_bytes elapsed
    measured_rate ci95 predicted_cycle_bytes predicted_mttdl
    measured_repair_time predicted_repair_time visits regenerations reconstructions losses
    verified caveat;
    simulated start_chance grace returns unreadable sampling saving saving_ci95 losses_ci95
    placement learned_stays policy repair_every
}

impl Run {
    pub fn new(
        prediction: &Prediction,
        conditions: &Conditions,
        objects: usize,
        coded_bytes_each: u64,
    ) -> Self {
        current::Run::new(prediction, conditions, objects, coded_bytes_each).into()
    }

    pub fn measure(&mut self, cycles: &[Cycle], dependence: Dependence) {
        let mut run = self.current();
        run.measure(cycles, dependence);
        *self = run.into();
    }

    pub fn extras(&self) -> &Extras {
        &self.timeline.extras
    }

    pub fn extras_mut(&mut self) -> &mut Extras {
        &mut self.timeline.extras
    }

    pub fn rate(&self) -> Option<Estimate> {
        self.current().rate()
    }

    pub fn burst_size(&self) -> Option<usize> {
        self.current().burst_size()
    }

    pub fn prediction(&self) -> Option<Prediction> {
        self.current().prediction()
    }

    pub fn model_inputs(&self) -> Result<(Design, Model), String> {
        self.current().model_inputs()
    }

    pub(super) fn current(&self) -> current::Run {
        self.clone().into()
    }
}

impl Timeline {
    pub fn record(&mut self, time: f64, live: usize) {
        self.changes.record(time, live);
    }

    pub fn points(&self) -> &[(f64, usize)] {
        self.changes.points()
    }
}

impl Extras {
    pub const SIMULATED: &str = current::Run::SIMULATED;
}
