//! A trace in brief, with what each method says of some designs on it. Times are in seconds.

use serde::{Deserialize, Serialize};

use super::area::AreaRecord;
use crate::experiment::LearnedStays;

/// The figures that sum a trace up.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct TraceFacts {
    /// The nodes that are ever present.
    pub nodes: usize,
    /// How many departures there are.
    pub departures: usize,
    /// Departures over node-time.
    pub lambda: f64,
    /// The length of the trace.
    pub seconds: f64,
}

/// All that a report shows of a trace.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct TraceRecord {
    /// The figures that sum it up.
    #[serde(flatten)]
    pub facts: TraceFacts,
    /// Times, each with the nodes present from then on. A long trace keeps its peaks and troughs.
    pub pool: Vec<(f64, usize)>,
    /// Each size of burst, with how many there were.
    pub bursts: Vec<(usize, usize)>,
    /// Lengths of stay, each with the share of stays that last longer.
    pub stays: Vec<(f64, f64)>,
    /// The area and some tracks, if the trace was cut from positions.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub area: Option<AreaRecord>,
    /// The designs that were tried on it.
    pub designs: Vec<Comparison>,
    /// What the controller of the first replay learned of stays. In an experiment each run has its own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub learned_stays: Option<LearnedStays>,
}

/// One design on a trace, by each method.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Comparison {
    /// The design in a few words.
    pub design: String,
    /// The grace that the controller gives.
    pub grace: f64,
    /// The model of the paper, in which nodes depart alone.
    pub paper: Figures,
    /// The burst chain.
    pub chain: Figures,
    /// The simulated replay.
    pub replay: Figures,
    /// Real daemons, if any ran.
    pub daemons: Option<Figures>,
    /// Whether the replay lost so much more than the chain expects that its MTTDL must be wrong.
    pub mttdl_refuted: bool,
    /// The likely cause of the replay's losses, if it had any.
    pub loss_cause: Option<String>,
}

/// What one method says of one object on a trace.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Figures {
    /// Repair traffic, in files a second.
    pub rate: f64,
    /// Its 95% interval, where it was counted over enough cycles.
    pub ci95: Option<[f64; 2]>,
    /// Losses over the whole trace.
    pub losses: f64,
    /// Where they were counted, a 95% interval for their mean over other stretches of the same churn
    /// that are as long. Objects that are lost together count as one piece of evidence.
    pub losses_ci95: Option<[f64; 2]>,
    /// The share of time with fewer than k fragments in reach. The models have none.
    pub unreadable: Option<f64>,
    /// The mean seconds from reaching τ to the end of a cycle, where they were measured.
    pub repair_time: Option<f64>,
    /// The traffic of repairs that were given up, in files a second. It is not part of `rate`.
    pub wasted_rate: Option<f64>,
    /// The share of the channel's capacity that all of the objects used, if there was a channel.
    pub channel_load: Option<f64>,
}

impl Comparison {
    /// Each method by its name, with its figures if it has any.
    pub(super) fn methods(&self) -> [(&'static str, Option<Figures>); 4] {
        [
            ("daemons", self.daemons),
            ("simulated replay", Some(self.replay)),
            ("burst chain", Some(self.chain)),
            ("the paper's model", Some(self.paper)),
        ]
    }
}
