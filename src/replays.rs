//! Designs on a trace: the burst chain that the trace gives, and replays to set beside it.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use anyhow::{Context, Result};
use planaria_controller::machine::PlacementRule;
use planaria_model::{Conditions, Load, Margins, Mix, Model, Prediction};
use planaria_report::trace::{Comparison, Figures, TraceRecord, refutes};
use planaria_scheme::Design;
use planaria_sim_net::harness::Trial;
use planaria_sim_net::trace::Trace;

use crate::error::bad_arguments;
use crate::monitor::Task;
use crate::options::refuse_if;
use crate::runtime::cores;
use crate::{LearnedStays, ModelOptions, Monitor, ReplayOptions, Unit, losses, shared_links, text};

/// Where the user names no number of objects, a replay has as many as lose this many fragments
/// between them. So it takes about as long on any trace, and gives the same on any machine.
const FRAGMENTS_LOST: f64 = 4000.0;
const FEWEST_OBJECTS: f64 = 4.0;
const MOST_OBJECTS: f64 = 200.0;
/// A replay never has more objects than this. On shared links they then stand for all the others.
const MOST_REPLAYED: usize = 10_000;
/// The steps of progress in one replay.
const STEPS: usize = 1000;

/// What all the replays of one call share.
#[derive(Clone)]
pub(crate) struct Replayer {
    pub trace: Arc<Trace>,
    returns: bool,
    placement: PlacementRule,
    /// The most objects in a replay, and how many there would be if the user had not said.
    objects: usize,
    default_objects: usize,
    /// The objects that share any links.
    load: Load,
    seed: u64,
    pub monitor: Monitor,
}

/// A design with the burst chain that priced it. The chain's conditions hold the grace.
pub(crate) type Candidate = (Model, Mix);

/// A candidate, and what each method says of it.
#[derive(Clone)]
pub(crate) struct Replayed {
    pub model: Model,
    pub mix: Mix,
    pub comparison: Comparison,
    /// The trace's length.
    pub seconds: f64,
    /// The mean size of its pool.
    pub nodes: usize,
    /// How many objects the replay had.
    pub objects: usize,
    /// The most bytes that the design is confirmed to keep on shared links, where `plan` has looked.
    pub max_bytes: Option<f64>,
    learned_stays: Option<LearnedStays>,
}

impl Replayed {
    /// The trace's length over the replay's losses, which is infinite if it had none.
    pub(crate) fn replay_mttdl(&self) -> f64 {
        self.seconds / self.comparison.replay.losses
    }

    /// Whether `other` has the same design and grace, on whichever trace.
    pub(crate) fn is_design_of(&self, other: &Self) -> bool {
        let key = |it: &Self| (it.mix.prediction.design, it.comparison.grace);
        key(self) == key(other) && self.mix.start_chances == other.mix.start_chances
    }

    /// The replay's traffic as a multiple of the chain's, where objects share links.
    pub(crate) fn traffic(&self) -> f64 {
        (self.model.conditions().load()).map_or(1.0, |load| load.traffic)
    }

    /// Whether any links carry the load, and both the chain and the replay keep the floor.
    pub(crate) fn meets(&self, floor: Option<f64>) -> bool {
        let prediction = &self.mix.prediction;
        self.replay_meets(floor)
            && floor.is_none_or(|floor| prediction.mttdl.meets(floor))
            && (self.model.offered_load(prediction.design)).is_none_or(|share| share < 1.0)
    }

    /// Whether the replay lost objects no more often than the floor allows.
    pub(crate) fn replay_meets(&self, floor: Option<f64>) -> bool {
        floor.is_none_or(|floor| self.replay_mttdl() >= floor)
    }
}

impl Replayer {
    /// What replays designs of up to `n` fragments on `trace`.
    pub(crate) fn new(
        trace: Arc<Trace>,
        n: usize,
        options: &ReplayOptions,
        monitor: &Monitor,
    ) -> Self {
        let lost_by_each = trace.lambda() * trace.duration() * n as f64;
        let objects = (FRAGMENTS_LOST / lost_by_each).clamp(FEWEST_OBJECTS, MOST_OBJECTS);
        let asked = options.objects.unwrap_or(objects as usize);
        Self {
            load: Load::new(asked as f64, trace.mean_present()),
            trace,
            returns: options.returns,
            placement: options.placement.unwrap_or_default(),
            objects: asked.min(MOST_REPLAYED),
            default_objects: objects as usize,
            seed: options.seed.unwrap_or(1),
            monitor: monitor.clone(),
        }
    }

    /// The same, with no more objects than take a usual time to replay.
    pub(crate) fn with_default_objects(&self) -> Self {
        Self {
            objects: self.default_objects,
            ..self.clone()
        }
    }

    /// `conditions`, in which the objects share any links.
    pub(crate) fn load(&self, conditions: Conditions) -> Conditions {
        conditions.with_load(self.load)
    }

    /// The objects in a replay under `conditions`.
    fn objects_under(&self, conditions: &Conditions) -> usize {
        let all = conditions.load().map(|load| load.objects.ceil() as usize);
        all.map_or(self.objects, |all| all.min(self.objects))
    }

    /// The trace's burst chain, under `conditions` that hold the grace.
    pub(crate) fn chain(&self, conditions: Conditions, margins: Margins) -> Result<Model> {
        (self.trace.model_with(conditions, self.returns, margins)).map_err(bad_arguments)
    }

    /// Like [`Replayer::run`], but candidates that differ only in name share one replay. Two copies
    /// are two copies under any scheme, and luck must not rank them.
    pub(crate) fn run_distinct(&self, candidates: &[Candidate]) -> Result<Vec<Replayed>> {
        let (mut distinct, mut places) = (Vec::<Candidate>::new(), Vec::new());
        for candidate in candidates {
            let twin = distinct.iter().position(|it| are_alike(it, candidate));
            places.push(twin.unwrap_or(distinct.len()));
            distinct.extend(twin.is_none().then(|| candidate.clone()));
        }
        let replayed = self.run(&distinct)?;
        let judged = |(candidate, place): (_, usize)| {
            self.judge(candidate, replayed[place].comparison.replay)
        };
        candidates.iter().zip(places).map(judged).collect()
    }

    /// Replays the candidates, one on each core.
    pub(crate) fn run(&self, candidates: &[Candidate]) -> Result<Vec<Replayed>> {
        let name = format!("replaying {}", text::plural(candidates.len(), "design"));
        let steps = (candidates.len() * STEPS) as u64;
        let task = self.monitor.task(name, Unit::Steps, Some(steps));
        let next = AtomicUsize::new(0);
        let work = || {
            let turns = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
            let mine = turns.take_while(|&turn| turn < candidates.len());
            Vec::from_iter(mine.map(|turn| (turn, self.one(&candidates[turn], &task))))
        };
        let mut done = thread::scope(|scope| {
            let workers =
                Vec::from_iter((0..cores().min(candidates.len())).map(|_| scope.spawn(work)));
            let ended = workers.into_iter().map(|worker| worker.join());
            Vec::from_iter(ended.flat_map(|it| it.unwrap_or_else(|e| std::panic::resume_unwind(e))))
        });
        done.sort_by_key(|(turn, _)| *turn);
        done.into_iter().map(|(_, replayed)| replayed).collect()
    }

    fn one(&self, candidate: &Candidate, task: &Task) -> Result<Replayed> {
        let (model, mix) = candidate;
        self.monitor.check_cancelled()?;
        let (conditions, design) = (*model.conditions(), mix.prediction.design);
        let cannot_replay = || format!("cannot replay {}", label(mix));
        // In a replay the controller itself waits out the grace, so the clocks must not.
        let (trace, objects) = (self.trace.clone(), self.objects_under(&conditions));
        let clocks = shared_links::stand_in(conditions.with_grace(0.0), objects)?;
        let mut trial =
            Trial::on_trace(trace, design, clocks, self.seed).with_context(cannot_replay)?;
        (trial.grace, trial.returns) = (conditions.grace(), self.returns);
        (trial.placement, trial.objects) = (self.placement, objects);
        trial.start_chances = mix.start_chances.clone();
        let mut shown = 0;
        let mut progress = |done: f64| {
            let steps = ((done * STEPS as f64) as usize).clamp(shown, STEPS);
            task.advance(steps - std::mem::replace(&mut shown, steps));
        };
        let replayed = trial.replay_and_learn(&self.monitor.stop, &mut progress);
        self.monitor.check_cancelled()?;
        let (counted, learned_stays) = replayed.with_context(cannot_replay)?;
        progress(1.0);
        Ok(Replayed {
            learned_stays,
            ..self.judge(candidate, counted)?
        })
    }

    /// Sets what a replay of a candidate `counted` beside what the two models say of it.
    pub(crate) fn judge(&self, (model, mix): &Candidate, counted: Figures) -> Result<Replayed> {
        let design = mix.prediction.design;
        let model = &shared_links::at_counted_traffic(model, design, counted);
        let mix = &model.predict_mix(design, mix.start_chances.clone())?;
        let (conditions, objects) = (*model.conditions(), self.objects_under(model.conditions()));
        let alone = Model::from(conditions).predict_mix(design, mix.start_chances.clone())?;
        let mut comparison = Comparison::default();
        comparison.paper = self.over_the_trace(&alone.prediction);
        comparison.chain = self.over_the_trace(&mix.prediction);
        comparison.replay = counted;
        (comparison.design, comparison.grace) = (label(mix), conditions.grace());
        comparison.mttdl_refuted = refutes(counted, comparison.chain, objects);
        comparison.loss_cause = (counted.losses > 0.0).then(|| self.loss_cause(model, design));
        Ok(Replayed {
            model: model.clone(),
            mix: mix.clone(),
            comparison,
            seconds: self.trace.duration(),
            nodes: self.load.nodes,
            objects,
            max_bytes: None,
            learned_stays: None,
        })
    }

    pub(crate) fn loss_cause(&self, chain: &Model, design: Design) -> String {
        losses::cause(&self.trace, self.returns, chain, design)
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
        record.learned_stays = replayed.first().and_then(|it| it.learned_stays.clone());
        record
    }

    /// How the replays were made, in a sentence.
    pub(crate) fn describe(&self, has_links: bool) -> String {
        let up_to = if has_links { "up to " } else { "" };
        let returns = match self.returns {
            true => "keeps its data, though both models count it as gone",
            false => "has lost its data",
        };
        format!(
            "Each replay simulates {up_to}{} objects, placed by {}, and a node that returns {returns}. \
             Losses are for one object over the trace. Go by the replay for traffic, and for losses \
             by the worse of it and the chain, whose MTTDL is shown.",
            self.objects, self.placement
        )
    }
}

/// The conditions for each value of `--rho`, with the trace's λ and the one timing that it can have.
pub(crate) fn conditions_on(
    trace: &Trace,
    options: &ModelOptions,
    object_bytes: u64,
) -> Result<Vec<Conditions>> {
    let mut options = options.clone();
    options.require_continuing("in a trace")?;
    options.lambda = Some(trace.lambda());
    options.conditions(object_bytes)
}

/// Refuses designs of `n` fragments if the trace never has nodes enough to store one.
pub(crate) fn check_width(trace: &Trace, n: usize) -> Result<()> {
    let most = trace.most_present();
    let refusal = format!("the trace never has more than {most} nodes: n must be from 2 to {most}");
    refuse_if(most < n, refusal)
}

/// A warning if nothing says how long a repair takes, on which every loss depends.
pub(crate) fn assumed_repair_time(options: &ModelOptions) -> Option<String> {
    (options.mu.is_none() && !options.limits_bandwidth() && options.rho.is_empty()).then(|| {
        "a repair is taken to last 1 s, which flatters every design: give --mu, such as --mu 1/h, \
         or --link"
            .into()
    })
}

/// Whether two candidates store, move and bear the same under the same conditions.
fn are_alike((model, mix): &Candidate, (other_model, other): &Candidate) -> bool {
    let shape = |it: &Mix| {
        let design = it.prediction.design;
        (design.params().n(), design.params().k(), design.tau())
    };
    let figures = |it: &Prediction| [it.alpha, it.cost, it.cycle_time, it.mttdl.seconds()];
    let mut pairs = figures(&mix.prediction)
        .into_iter()
        .zip(figures(&other.prediction));
    model.conditions() == other_model.conditions()
        && (shape(mix), &mix.start_chances) == (shape(other), &other.start_chances)
        && pairs.all(|(a, b)| (a - b).abs() <= 1e-9 * a)
}

fn label(mix: &Mix) -> String {
    let design = mix.prediction.design;
    let (scheme, params, tau) = (design.scheme(), design.params(), design.tau());
    match mix.start_chances.is_empty() {
        true => format!("{scheme} {params} τ={tau}"),
        false => format!("{scheme} {params} τ={tau}+"),
    }
}
