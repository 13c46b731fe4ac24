//! Following objects through a trace, on the simulated back end.

use std::sync::Arc;

use anyhow::{Context, Result, bail};
use planaria_controller::machine::PlacementRule;
use planaria_model::{Conditions, Link, StartChances};
use planaria_scheme::Design;
use serde::Serialize;
use tokio_util::sync::CancellationToken;

use crate::backend::{Ids, Simulated};
use crate::harness::{self, Content, Departures, Trial};
use crate::trace::Trace;

/// The size of an object where no link gives one. Rates are in files, so it only has to be large
/// enough for every code.
const OBJECT_BYTES: u64 = 64 << 20;
/// Progress is told this many times at most.
const PROGRESS_STEPS: f64 = 200.0;

/// A design and the trace to try it on. Start from [`Replay::new`] and change what differs.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Replay {
    /// When nodes come and go.
    pub trace: Arc<Trace>,
    /// The design, with its threshold.
    pub design: Design,
    /// The chances that a repair starts above that threshold.
    pub start_chances: StartChances,
    /// Its μ or its link sets the repair clocks. The timing should be `continuing`.
    pub conditions: Conditions,
    /// The controller's grace, in seconds.
    pub grace: f64,
    /// Whether a node that is added again keeps its data.
    pub returns: bool,
    /// How the controller chooses nodes.
    pub placement: PlacementRule,
    /// How many objects to follow.
    pub objects: usize,
    /// The seed of placement and of the repair clocks.
    pub seed: u64,
}

/// What became of one object in a replay, on average.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Replayed {
    /// The repair traffic, in files a second.
    pub rate: f64,
    /// Its 95% interval, unless nothing moved.
    pub ci95: Option<[f64; 2]>,
    /// How often it was lost for good over the trace. A lost object is stored again.
    pub losses: f64,
    /// The share of time for which it had fewer than k live fragments.
    pub unreadable: f64,
}

impl Replay {
    /// A hundred objects, placed by age, with no grace and no returns.
    pub fn new(trace: Arc<Trace>, design: Design, conditions: Conditions) -> Self {
        Self {
            trace,
            design,
            start_chances: StartChances::default(),
            conditions,
            grace: 0.0,
            returns: false,
            placement: PlacementRule::default(),
            objects: 100,
            seed: 1,
        }
    }
}

/// Runs a replay on this thread, and tells `progress` the share of the trace that is done.
pub fn replay(replay: &Replay, mut progress: impl FnMut(f64)) -> Result<Replayed> {
    let size = replay.conditions.link();
    let content = Content::random(size.map_or(OBJECT_BYTES, Link::object_bytes))?;
    let mut trial = Trial::new(replay.design, replay.conditions, content, replay.seed);
    trial.departures = Departures::Trace(replay.trace.clone());
    trial.start_chances = replay.start_chances.clone();
    (trial.grace, trial.returns) = (replay.grace, replay.returns);
    (trial.placement, trial.objects) = (replay.placement, replay.objects.max(1));

    let mut told = 0.0;
    let watch = |_, now: f64| {
        let share = (now / replay.trace.duration() * PROGRESS_STEPS).floor() / PROGRESS_STEPS;
        if share > told {
            told = share;
            progress(share);
        }
    };
    let (mut cluster, never) = (
        Simulated::new(&trial, Ids::Drawn)?,
        CancellationToken::new(),
    );
    let outcome = harness::measure_in_time(&trial, &mut cluster, &never, watch);
    let outcome = futures::executor::block_on(outcome)?;
    if let Some(failure) = outcome.failure {
        bail!("an object was lost and not counted: {failure}");
    }
    let (run, n) = (outcome.run, replay.design.params().n());
    let rate = run.rate().with_context(|| {
        format!("the trace never has {n} nodes for long enough to store an object: lower n")
    })?;
    let in_files = |bytes: f64| bytes / run.coded_bytes as f64;
    Ok(Replayed {
        rate: in_files(rate.value),
        ci95: rate.ci95.map(|ends| ends.map(in_files)),
        losses: run.losses as f64 / run.objects as f64,
        unreadable: run.extras().unreadable.unwrap_or(0.0),
    })
}
