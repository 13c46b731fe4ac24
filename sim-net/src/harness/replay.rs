//! Following objects through a trace, on the simulated back end.

use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use planaria_model::{Conditions, Link};
use planaria_report::experiment::LearnedStays;
use planaria_report::trace::Figures;
use planaria_scheme::Design;
use tokio_util::sync::CancellationToken;

use super::{Content, Departures, Trial};
use crate::backend::{Ids, Simulated, measure_on_links};
use crate::trace::Trace;

/// The size of an object where no link gives one. Rates are in files, so it only has to be large
/// enough for every code.
const OBJECT_BYTES: u64 = 64 << 20;
/// Progress is reported this many times at most.
const PROGRESS_STEPS: f64 = 200.0;

impl Trial {
    /// One object on a trace. The μ of `conditions` sets the repair clocks, unless they have links
    /// or a channel for repairs to share. Their timing should be `continuing`.
    pub fn on_trace(
        trace: Arc<Trace>,
        design: Design,
        conditions: Conditions,
        seed: u64,
    ) -> Result<Self> {
        let content = Content::random(conditions.link().map_or(OBJECT_BYTES, Link::object_bytes))?;
        Ok(Self {
            departures: Departures::Trace(trace),
            ..Self::new(design, conditions, content, seed)
        })
    }

    /// Simulates the trial's trace on this thread, and gives what became of one object on average.
    /// It calls `progress` with the share of the trace that is done.
    pub fn replay(&self, progress: impl FnMut(f64)) -> Result<Figures> {
        let never = CancellationToken::new();
        Ok(self.replay_and_learn(&never, progress)?.0)
    }

    /// The same, with what the controller learned of stays. It fails once `stop` is cancelled.
    #[doc(hidden)]
    pub fn replay_and_learn(
        &self,
        stop: &CancellationToken,
        mut progress: impl FnMut(f64),
    ) -> Result<(Figures, Option<LearnedStays>)> {
        let trace = self.trace().context("a replay needs a trace")?;
        let mut reported = 0.0;
        let watch = |_, now: f64| {
            let share = (now / trace.duration() * PROGRESS_STEPS).floor() / PROGRESS_STEPS;
            if share > reported {
                reported = share;
                progress(share);
            }
        };
        let mut cluster = Simulated::new(self, Ids::Drawn)?;
        let outcome =
            futures::executor::block_on(measure_on_links(self, &mut cluster, stop, watch))?;
        ensure!(!stop.is_cancelled(), "interrupted");
        if let Some(failure) = outcome.failure {
            bail!("an object was lost and not counted: {failure}");
        }
        let n = self.design.params().n();
        let figures = outcome.run.figures().with_context(|| {
            format!("the trace never has {n} nodes for long enough to store an object: lower n")
        })?;
        Ok((figures, outcome.run.learned_stays))
    }
}
