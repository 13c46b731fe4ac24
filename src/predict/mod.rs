//! The model's figures for one (n, k, d).

mod explain;
mod periodic;
mod section;

use std::fmt;
use std::path::Path;

use anyhow::Result;
use planaria_model::{Conditions, Margins, Mix, Model, ModelError, units};
use planaria_scheme::{Design, Scheme};
use serde::Serialize;

use self::section::Section;
use crate::error::bad_arguments;
use crate::options::periodic::{self as periods, parse_repair_period};
use crate::options::{
    BURST, CountParser, DEFAULT_SIZE, Defaults, announce, check_pool, check_range, count, refuse_if,
};
use crate::replays::{self, Candidate, Replayer};
use crate::rows::Row;
use crate::{
    Error, MixOptions, ModelOptions, Monitor, ReplayOptions, TraceFacts, TraceOptions, TraceRecord,
    losses, shared_links,
};

const NODES: CountParser = count::<1_000_000_000>;

/// The options of [`predict`]. The default is the paper's example: every scheme at (30,20,25).
#[derive(clap::Args, Clone, Debug, Default)]
#[non_exhaustive]
pub struct PredictOptions {
    /// The code, the threshold and the rates.
    #[command(flatten)]
    pub model: ModelOptions,
    /// Nodes depart this many at a time from the pool of --nodes; implies --timing continuing
    #[arg(long, value_name = "B", value_parser = BURST, allow_hyphen_values = true)]
    #[arg(requires = "nodes")]
    pub burst: Option<usize>,
    /// Nodes in the pool that bursts take from or that objects share [default: n]; for a trace of
    /// outages, all nodes with those that never fail
    #[arg(long, value_name = "N", value_parser = NODES, allow_hyphen_values = true)]
    pub nodes: Option<usize>,
    /// Mixed thresholds.
    #[command(flatten)]
    pub mix: MixOptions,
    /// Repair whatever is missing at this interval, in place of a threshold
    #[arg(long, value_name = "DURATION[,…]", value_parser = parse_repair_period)]
    #[arg(value_delimiter = ',', allow_hyphen_values = true)]
    pub repair_every: Vec<f64>,
    /// Real departures, in place of a rate.
    #[command(flatten)]
    pub trace: TraceOptions,
    /// How the trace is replayed.
    #[command(flatten)]
    pub replay: ReplayOptions,
    /// The object's size, to show traffic in bytes [default with --link: 4MiB]
    #[arg(long, value_parser = units::parse_size, allow_hyphen_values = true)]
    pub size: Option<u64>,
}

/// What [`predict`] found.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Predictions {
    /// The trace, if there was one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trace: Option<TraceFacts>,
    /// One for each ρ, scheme and threshold.
    pub rows: Vec<Row>,
    /// One for each ρ and scheme.
    pub optima: Vec<Optimum>,
    /// What holds across schemes.
    pub notes: Vec<String>,
    /// Warnings about the designs.
    pub warnings: Vec<String>,
    /// Warnings about the options and the trace, which the monitor heard as they arose.
    #[serde(skip)]
    pub input_warnings: Vec<String>,
    #[serde(skip)]
    text: String,
    /// What a report draws: the designs, the floor and the trace.
    #[serde(skip)]
    drawn: (Vec<Candidate>, Option<f64>, Option<TraceRecord>),
}

/// A scheme's τ* and the reason for it.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Optimum {
    /// The scheme.
    pub scheme: Scheme,
    /// τ*, or `None` when no threshold meets the floor.
    pub tau: Option<usize>,
    /// λ/μ.
    pub rho: f64,
    /// Lazy repair wins at any ρ below this.
    pub rho_low: Option<f64>,
    /// Eager repair wins at any ρ above this.
    pub rho_high: Option<f64>,
    /// The reason, in words.
    pub reason: String,
}

/// Predicts each scheme's repair traffic and durability, and finds its cheapest threshold.
pub fn predict(options: &PredictOptions, monitor: &Monitor) -> Result<Predictions, Error> {
    let (mut options, monitor) = (options.clone(), &monitor.for_one_call());
    options.check()?;
    periods::settle(&options.repair_every, &mut options.model, &options.mix)?;
    options.model.warn_if_mu_ignored(monitor);
    (options.trace).warn_if_ignored(&options.replay.flags(&options.model), monitor);
    // A formula can be asked about even where no code exists; a warning says so. A replay cannot.
    let defaults = Defaults {
        needs_code: options.trace.path.is_some(),
        ..Defaults::PAPER
    };
    options.model.fit_to_nodes(&defaults, options.nodes);
    let params = options.model.params(&defaults)?;
    options.mix.check(&options.model)?;
    let reading = options.trace.read(options.nodes, false, monitor)?;
    reading.iter().for_each(|it| announce(it, monitor));
    let replayer =
        reading.map(|it| Replayer::new(it.trace.into(), params.n(), &options.replay, monitor));
    let models = options.models(replayer.as_ref(), params.n())?;

    let (mut all, mut drawn, mut all_replayed) = (Predictions::default(), Vec::new(), Vec::new());
    let mut texts = Vec::new();
    for model in models {
        monitor.check_cancelled()?;
        let designs = options.model.designs(&defaults, &model, monitor)?;
        let mixes = options.figures(&designs, &model)?;
        let mut section = Section::new(&mixes, params, &model, &options).map_err(bad_arguments)?;
        let candidates = Vec::from_iter(mixes.into_iter().map(|mix| (model.clone(), mix)));
        if let Some(replayer) = &replayer {
            let replayed = replayer.run(&candidates)?;
            section.add_replays(
                &replayed,
                replayer.describe(options.model.limits_bandwidth()),
            );
            all_replayed.extend(replayed);
        }
        texts.push(section.text());
        all.rows.extend(section.rows);
        all.optima.extend(section.optima);
        all.notes.extend(section.notes);
        all.warnings.extend(section.warnings);
        drawn.extend(candidates);
    }
    let mut leading = losses::warnings(&all_replayed);
    leading.extend(shared_links::overload(all.rows.iter().map(Into::into)));
    all.text = losses::lead(&leading, &texts.join("\n\n"));
    all.warnings.splice(..0, leading);
    all.trace = replayer.as_ref().map(|it| it.trace.facts());
    let record = replayer.map(|it| it.record(&all_replayed));
    all.drawn = (drawn, options.model.min_mttdl, record);
    all.input_warnings = monitor.warnings();
    Ok(all)
}

impl PredictOptions {
    fn check(&self) -> Result<()> {
        check_range("--nodes", self.nodes, NODES)?;
        self.model.check()?;
        self.trace.check(&self.model, self.burst)?;
        let is_shared = self.model.limits_bandwidth() && self.burst.is_none();
        let is_paired =
            self.trace.path.is_some() || is_shared || self.burst.is_some() == self.nodes.is_some();
        refuse_if(!is_paired, "--burst and --nodes need each other")?;
        let has_bursts = self.trace.path.is_some() || self.burst.is_some();
        refuse_if(
            has_bursts && !self.repair_every.is_empty(),
            ModelError::PeriodicBursts,
        )?;
        self.replay.check()
    }

    /// The figures of each design: at its threshold, mixed as asked, or at each period.
    fn figures(&self, designs: &[Design], model: &Model) -> Result<Vec<Mix>> {
        if self.repair_every.is_empty() {
            return self.mix.apply(designs, &self.model, model);
        }
        let predict = |(design, period): (Design, f64)| {
            let prediction = model.predict_periodic(design.scheme(), design.params(), period);
            prediction.map(Mix::from).map_err(bad_arguments)
        };
        let pairs = periods::expand(&self.repair_every, designs, &self.model)?;
        pairs.into_iter().map(predict).collect()
    }

    /// The model for each value of `--rho`, for designs of `n` fragments.
    fn models(&self, replayer: Option<&Replayer>, n: usize) -> Result<Vec<Model>> {
        let (nodes, size) = (self.nodes.unwrap_or(n), self.size.unwrap_or(DEFAULT_SIZE));
        let Some(replayer) = replayer else {
            check_pool(nodes, n)?;
            let shared = |model: &Model| model.shared_by(self.replay.objects.unwrap_or(1), nodes);
            return Ok(self
                .model
                .models(self.burst, nodes, size)?
                .iter()
                .map(shared)
                .collect());
        };
        replays::check_width(&replayer.trace, n)?;
        let grace = self.replay.grace.unwrap_or_default();
        let model = |it: Conditions| {
            replayer.chain(replayer.load(it.with_grace(grace)), Margins::default())
        };
        let conditions = replays::conditions_on(&replayer.trace, &self.model, size)?;
        conditions.into_iter().map(model).collect()
    }
}

impl Predictions {
    /// Writes an HTML report with plots. Only `force` replaces a file that planaria did not draw.
    pub fn save_report(&self, path: &Path, force: bool) -> Result<(), Error> {
        Ok(self.page().save(path, force).map_err(anyhow::Error::from)?)
    }

    /// The page of that report.
    #[doc(hidden)]
    pub fn page(&self) -> planaria_report::Page {
        let (designs, floor, trace) = &self.drawn;
        planaria_report::Page::of_predictions(designs, *floor, trace.as_ref())
    }
}

impl fmt::Display for Predictions {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.text)
    }
}
