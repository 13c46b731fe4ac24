//! Designs on a trace: the burst chain that the trace gives, and replays to set beside it.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use anyhow::{Context, Result};
use indicatif::ProgressBar;
use planaria_controller::machine::PlacementRule;
use planaria_model::{Conditions, Mix, Model, Prediction, Timing};
use planaria_report::trace::{Comparison, Figures, TraceRecord};
use planaria_sim_net::trace::Trace;
use planaria_sim_net::{Replay, replay};

use crate::exit::bad_arguments;
use crate::flags::SharedFlags;
use crate::output;

/// Where the user names no number of objects, a replay has as many as lose this many fragments
/// between them. So it takes about as long on any trace, and gives the same on any machine.
const FRAGMENTS_LOST: f64 = 4000.0;
const FEWEST_OBJECTS: f64 = 4.0;
const MOST_OBJECTS: f64 = 200.0;
/// The steps of the progress bar in one replay.
const STEPS: u64 = 1000;

/// What all the replays of one command share.
pub(crate) struct Replayer {
    pub trace: Arc<Trace>,
    pub returns: bool,
    pub placement: PlacementRule,
    pub objects: usize,
    pub seed: u64,
}

/// A design with the burst chain that priced it. The chain's conditions hold the grace.
pub(crate) type Candidate = (Model, Mix);

/// A candidate, and what each method says of it.
#[derive(Clone)]
pub(crate) struct Replayed {
    pub model: Model,
    pub mix: Mix,
    pub comparison: Comparison,
    /// The trace's length over the replay's losses, which is infinite if it had none.
    replay_mttdl: f64,
}

impl Replayed {
    /// Whether the replay lost objects no more often than the floor allows.
    pub(crate) fn replay_meets(&self, floor: Option<f64>) -> bool {
        floor.is_none_or(|floor| self.replay_mttdl >= floor)
    }
}

impl Replayer {
    /// How many objects of `n` fragments to replay, where the user has not said.
    pub(crate) fn default_objects(trace: &Trace, n: usize) -> usize {
        let lost_by_each = trace.lambda() * trace.duration() * n as f64;
        (FRAGMENTS_LOST / lost_by_each).clamp(FEWEST_OBJECTS, MOST_OBJECTS) as usize
    }

    /// Replays the candidates, one on each core, under a progress bar.
    pub(crate) fn run(&self, candidates: &[Candidate]) -> Result<Vec<Replayed>> {
        let bar = ProgressBar::new(candidates.len() as u64 * STEPS)
            .with_style(output::bar_style("{prefix} {wide_bar} {percent}%"))
            .with_prefix(format!("replaying {} designs", candidates.len()));
        let next = AtomicUsize::new(0);
        let work = || {
            let turns = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
            let mine = turns.take_while(|&turn| turn < candidates.len());
            Vec::from_iter(mine.map(|turn| (turn, self.one(&candidates[turn], &bar))))
        };
        let cores = thread::available_parallelism().map_or(1, usize::from);
        let mut done = thread::scope(|scope| {
            let workers =
                Vec::from_iter((0..cores.min(candidates.len())).map(|_| scope.spawn(work)));
            let ended = workers.into_iter().map(|worker| worker.join());
            Vec::from_iter(ended.flat_map(|it| it.unwrap_or_else(|e| std::panic::resume_unwind(e))))
        });
        bar.finish_and_clear();
        done.sort_by_key(|(turn, _)| *turn);
        done.into_iter().map(|(_, replayed)| replayed).collect()
    }

    fn one(&self, (model, mix): &Candidate, bar: &ProgressBar) -> Result<Replayed> {
        let (conditions, design) = (*model.conditions(), mix.prediction.design);
        // In a replay the controller itself waits out the grace, so the clocks must not.
        let mut settings = Replay::new(self.trace.clone(), design, conditions.with_grace(0.0));
        (settings.grace, settings.returns) = (conditions.grace(), self.returns);
        (settings.placement, settings.objects) = (self.placement, self.objects);
        (settings.start_chances, settings.seed) = (mix.start_chances.clone(), self.seed);
        let mut shown = 0;
        let mut progress = |done: f64| {
            let steps = ((done * STEPS as f64) as u64).clamp(shown, STEPS);
            bar.inc(steps - std::mem::replace(&mut shown, steps));
        };
        let counted = replay(&settings, &mut progress)
            .with_context(|| format!("cannot replay {}", label(mix)))?;
        progress(1.0);

        let mut comparison = self.predictions(model, mix)?;
        let figures = &mut comparison.replay;
        (figures.rate, figures.ci95) = (counted.rate, counted.ci95);
        (figures.losses, figures.unreadable) = (counted.losses, Some(counted.unreadable));
        Ok(Replayed {
            model: model.clone(),
            mix: mix.clone(),
            comparison,
            replay_mttdl: self.trace.duration() / counted.losses,
        })
    }

    /// What the two models say of a candidate.
    pub(crate) fn predictions(&self, model: &Model, mix: &Mix) -> Result<Comparison> {
        let (conditions, design) = (*model.conditions(), mix.prediction.design);
        let alone = Model::from(conditions).predict_mix(design, mix.start_chances.clone())?;
        let mut comparison = Comparison::default();
        comparison.paper = self.over_the_trace(&alone.prediction);
        comparison.chain = self.over_the_trace(&mix.prediction);
        (comparison.design, comparison.grace) = (label(mix), conditions.grace());
        Ok(comparison)
    }

    fn over_the_trace(&self, prediction: &Prediction) -> Figures {
        let mut figures = Figures::default();
        figures.rate = prediction.rate;
        figures.losses = self.trace.duration() / prediction.mttdl.seconds();
        figures
    }

    /// The trace and the designs that were replayed on it, for a report.
    pub(crate) fn record(&self, replayed: &[Replayed]) -> TraceRecord {
        let conditions = replayed.first().map(|it| it.model.conditions());
        let mut record = (self.trace).record(conditions.map_or(0.0, Conditions::burst_window));
        record.designs = replayed.iter().map(|it| it.comparison.clone()).collect();
        record
    }

    /// How the replays were made, in a sentence.
    pub(crate) fn describe(&self) -> String {
        let returns = match self.returns {
            true => "keeps its data, which neither model allows for",
            false => "has lost its data",
        };
        format!(
            "Each replay simulates {} objects, and a node that returns {returns}. Losses are for \
             one object over the trace. Go by the replay for traffic, and for losses by the worse \
             of it and the chain, whose MTTDL is shown.",
            self.objects
        )
    }
}

/// The flags with the trace's λ, and the one timing that a trace can have.
pub(crate) fn flags_on(trace: &Trace, flags: &SharedFlags) -> Result<SharedFlags> {
    let mut flags = flags.clone();
    let timing = *flags.timing.get_or_insert(Timing::Continuing);
    if timing != Timing::Continuing {
        return Err(bad_arguments(format!(
            "departures in a trace do not pause for a repair, so the timing must be continuing, \
             not {timing}"
        )));
    }
    flags.lambda = Some(trace.lambda());
    Ok(flags)
}

/// Refuses designs of `n` fragments if the trace never has nodes enough to store one.
pub(crate) fn check_width(trace: &Trace, n: usize) -> Result<()> {
    match trace.most_present() {
        most if most < n => Err(bad_arguments(format!(
            "the trace never has more than {most} nodes: n must be from 2 to {most}"
        ))),
        _ => Ok(()),
    }
}

/// A warning if nothing says how long a repair takes, on which every loss depends.
pub(crate) fn assumed_repair_time(flags: &SharedFlags) -> Option<String> {
    (flags.mu.or(flags.link).is_none() && flags.rho.is_empty()).then(|| {
        "a repair is taken to last 1 s, which flatters every design: give --mu, such as --mu 1/h, \
         or --link"
            .into()
    })
}

fn label(mix: &Mix) -> String {
    let design = mix.prediction.design;
    let mixed = if mix.start_chances.is_empty() {
        ""
    } else {
        "+"
    };
    format!(
        "{} {} τ={}{mixed}",
        design.scheme(),
        design.params(),
        design.tau()
    )
}
