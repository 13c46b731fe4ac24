//! A trace in brief, with what each method says of some designs on it. Times are in seconds.

use serde::{Deserialize, Serialize};

/// The figures that sum a trace up.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct TraceFacts {
    /// The nodes that are ever present.
    pub nodes: usize,
    /// How many times one departs.
    pub departures: usize,
    /// Departures over node-time.
    pub lambda: f64,
    /// Its length.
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
    /// The designs that were tried on it.
    pub designs: Vec<Comparison>,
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
    /// The share of time with fewer than k fragments in reach. The models have none.
    pub unreadable: Option<f64>,
}

impl Comparison {
    /// Each method by its name, with its figures if it has any.
    pub(super) fn methods(&self) -> [(&'static str, Option<Figures>); 4] {
        [
            ("the paper's model", Some(self.paper)),
            ("burst chain", Some(self.chain)),
            ("simulated replay", Some(self.replay)),
            ("daemons", self.daemons),
        ]
    }
}
