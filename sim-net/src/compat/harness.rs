//! The ways to run a trial that give the released run.

use anyhow::Result;
use futures::{Stream, StreamExt};
use planaria_report::experiment as current;
use planaria_report::results::{Cycle, Run};
use tokio_util::sync::CancellationToken;

use crate::backend::Backend;
use crate::harness::{Cluster, Trial};

#[deprecated(note = "use `planaria_report::experiment::Outcome`")]
#[doc(hidden)]
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome {
    pub run: Run,
    pub cycles: Vec<Cycle>,
    pub failure: Option<String>,
}

fn released(outcome: current::Outcome) -> Outcome {
    Outcome {
        run: outcome.run.into(),
        cycles: outcome.cycles,
        failure: outcome.failure,
    }
}

#[deprecated(note = "use `Trial::measure`")]
#[doc(hidden)]
pub async fn measure<C: Cluster>(
    trial: &Trial,
    cluster: &mut C,
    interrupt: &CancellationToken,
    mut progress: impl FnMut(usize),
) -> Result<Outcome> {
    let outcome = trial.measure(cluster, interrupt, |cycles, _| progress(cycles));
    outcome.await.map(released)
}

impl Backend {
    #[deprecated(note = "use `Backend::run_all`")]
    #[doc(hidden)]
    pub fn sweep<'a>(
        &'a self,
        trials: &'a [Trial],
        jobs: usize,
        interrupt: &'a CancellationToken,
        progress: &'a impl Fn(usize, usize),
    ) -> impl Stream<Item = (usize, Result<Outcome>)> + 'a {
        let outcomes = self.run_all(trials, jobs, interrupt, progress);
        outcomes.map(|(index, outcome)| (index, outcome.map(released)))
    }
}
