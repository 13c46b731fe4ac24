//! `planaria predict`: the model's figures for one (n, k, d).

mod explain;

use anyhow::Result;
use planaria_model::{Choice, Conditions, Mix, Model, ModelError, Regimes, excess_over_formula};
use planaria_report::trace::TraceFacts;
use planaria_scheme::{Design, Params, Scheme};
use planaria_sim_net::trace::Trace;
use serde::Serialize;

use crate::commands::report::ReportFlags;
use crate::exit::bad_arguments;
use crate::flags::{Defaults, SharedFlags, count};
use crate::model_flags::{BurstFlag, MixFlags};
use crate::output::{self, Format};
use crate::predictions::{self, Layout, ObjectSize, Row};
use crate::replays::{self, Replayed};
use crate::trace_flags::{self, ReplayFlags, TraceFlags};

/// With no floor, a replay gets a warning if it has this many times the chain's losses.
const SURPRISE: f64 = 10.0;

#[derive(clap::Args, Debug)]
#[command(
    after_help = "Defaults: --scheme all -n 30 -k 20 -d 25 --tau auto --rho 1e-4 --mu 1 \
    --timing fixed. A list of --rho gives a table for each."
)]
#[command(mut_arg("burst", |flag| flag.requires("nodes")))]
#[command(group(clap::ArgGroup::new("pool").args(["burst", "trace"])))]
pub(crate) struct Args {
    #[command(flatten)]
    shared: SharedFlags,
    #[command(flatten)]
    burst: BurstFlag,
    /// Nodes in the pool that bursts take from; for a trace of outages, all nodes with those that
    /// never fail
    #[arg(long, value_name = "N", value_parser = count::<1_000_000_000>, requires = "pool")]
    #[arg(allow_hyphen_values = true)]
    nodes: Option<usize>,
    #[command(flatten)]
    mix: MixFlags,
    #[command(flatten)]
    trace: TraceFlags,
    #[command(flatten)]
    replay: ReplayFlags,
    #[command(flatten)]
    size: ObjectSize,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    report: ReportFlags,
}

/// The answer under one set of conditions.
struct Section {
    model: Model,
    params: Params,
    rows: Vec<Row>,
    optima: Vec<Optimum>,
    /// What holds across schemes.
    notes: Vec<String>,
    warnings: Vec<String>,
}

/// A scheme's τ* and the reason for it.
#[derive(Serialize)]
struct Optimum {
    scheme: Scheme,
    /// `None` when no threshold meets the floor.
    tau: Option<usize>,
    rho: f64,
    rho_low: Option<f64>,
    rho_high: Option<f64>,
    reason: String,
}

#[derive(Serialize)]
struct Document<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    trace: Option<TraceFacts>,
    rows: Vec<&'a Row>,
    optima: Vec<&'a Optimum>,
    notes: Vec<&'a String>,
    warnings: Vec<&'a String>,
}

pub(crate) fn run(args: Args) -> Result<()> {
    // A formula can be asked about even where no code exists; a warning says so. A replay cannot.
    let defaults = Defaults {
        needs_code: args.trace.trace.is_some(),
        ..Defaults::PAPER
    };
    let params = args.shared.params(defaults.params)?;
    args.mix.check(&args.shared)?;
    let reading = args.trace.read(args.nodes)?;
    let models = match &reading {
        Some(reading) => {
            trace_flags::announce(reading);
            args.models_on(&reading.trace, params.n())?
        }
        None => args.models(params.n())?,
    };
    let replayer = reading.map(|reading| args.replay.replayer(reading.trace, params.n()));

    let (mut sections, mut drawn, mut all_replayed) = (Vec::new(), Vec::new(), Vec::new());
    for model in models {
        let designs = args.shared.designs(&defaults, &model)?;
        let mixes = args.mix.apply(&designs, &args.shared, &model)?;
        let mut section =
            Section::new(&mixes, params, model.clone(), &args).map_err(bad_arguments)?;
        let candidates = Vec::from_iter(mixes.into_iter().map(|mix| (model.clone(), mix)));
        if let Some(replayer) = &replayer {
            let replayed = replayer.run(&candidates)?;
            section.add_replays(&replayed, replayer.describe(), &args);
            all_replayed.extend(replayed);
        }
        sections.push(section);
        drawn.extend(candidates);
    }
    args.report.save(|| {
        let trace = replayer.as_ref().map(|it| it.record(&all_replayed));
        planaria_report::of_mixes_on_trace(&drawn, args.shared.min_mttdl, trace.as_ref())
    })?;
    let document = Document {
        trace: replayer.map(|replayer| replayer.trace.facts()),
        rows: sections.iter().flat_map(|part| &part.rows).collect(),
        optima: sections.iter().flat_map(|part| &part.optima).collect(),
        notes: sections.iter().flat_map(|part| &part.notes).collect(),
        warnings: sections.iter().flat_map(|part| &part.warnings).collect(),
    };
    let rows = document.rows.iter().map(|row| row.flat());
    args.format.print(&document, rows, || {
        let texts: Vec<_> = sections.iter().map(|part| part.text(&args)).collect();
        texts.join("\n\n")
    })?;
    document.warnings.iter().for_each(output::warn);
    Ok(())
}

impl Args {
    /// The model for each value of `--rho`, for designs of `n` fragments.
    fn models(&self, n: usize) -> Result<Vec<Model>> {
        let nodes = self.nodes.unwrap_or(n);
        if nodes < n {
            return Err(bad_arguments(format!(
                "--nodes {nodes} is too few: it must be n = {n} or more"
            )));
        }
        self.burst.models(&self.shared, nodes, self.size.bytes())
    }

    /// The same, with the bursts of a trace.
    fn models_on(&self, trace: &Trace, n: usize) -> Result<Vec<Model>> {
        replays::check_width(trace, n)?;
        let flags = replays::flags_on(trace, &self.shared)?;
        let grace = self.replay.returns.grace.unwrap_or_default();
        let model = |it: Conditions| trace.model(it.with_grace(grace)).map_err(bad_arguments);
        let conditions = flags.conditions(self.size.bytes())?;
        conditions.into_iter().map(model).collect()
    }
}

impl Section {
    fn new(mixes: &[Mix], params: Params, model: Model, args: &Args) -> Result<Self, ModelError> {
        let mut notes = explain::across_schemes(&designs(mixes), params, model.conditions());
        notes.extend(args.mix.is_given().then(|| predictions::ON_MIXING.into()));
        let mut section = Self {
            model,
            params,
            rows: Vec::new(),
            optima: Vec::new(),
            notes,
            warnings: Vec::new(),
        };
        let scheme = |mix: &Mix| mix.prediction.design.scheme();
        for of_one_scheme in mixes.chunk_by(|a, b| scheme(a) == scheme(b)) {
            section.add_scheme(of_one_scheme, args)?;
        }
        Ok(section)
    }

    fn add_scheme(&mut self, mixes: &[Mix], args: &Args) -> Result<(), ModelError> {
        let (designs, conditions) = (designs(mixes), self.model.conditions());
        let (scheme, group, floor) = (
            designs[0].scheme(),
            args.shared.group,
            args.shared.min_mttdl,
        );
        let choose = |floor| {
            self.model
                .choose_threshold(scheme, self.params, group, floor)
        };
        let (choice, cheapest) = (choose(floor)?, choose(None)?.prediction);
        let mut reason = explain::threshold(&choice, &cheapest, conditions);
        let mut best = Mix::from(choice.prediction);
        if args.mix.mixed {
            best = mixes[0].clone();
            reason = explain::mix(&best, &choice.prediction) + &reason;
        }
        for mix in mixes {
            let row = Row::new(
                &mix.prediction,
                conditions,
                floor,
                choice.meets_floor && *mix == best,
            );
            self.rows.push(match args.mix.is_given() {
                true => row.with_chances_of(mix),
                false => row,
            });
        }
        self.optima
            .push(self.optimum(&choice, best.prediction.design, reason));
        if floor.is_none() && mixes.contains(&best) {
            self.warnings.extend(predictions::risk(&cheapest));
        }
        self.warnings.extend(unreachable_formula(&designs));
        Ok(())
    }

    /// Sets each row's replay beside it. `method` says how they were made.
    fn add_replays(&mut self, replayed: &[Replayed], method: String, args: &Args) {
        let floor = args.shared.min_mttdl;
        let with_replay = |(row, replayed): (Row, _)| row.with_replay(replayed, floor);
        self.rows = self.rows.drain(..).zip(replayed).map(with_replay).collect();
        self.notes.insert(0, method);
        // Where the chain expects losses too, the table says enough.
        let surprises = replayed.iter().filter(|it| {
            let (chain, replay) = (it.comparison.chain, it.comparison.replay);
            let breaks =
                |floor| it.mix.prediction.mttdl.meets(floor) && !it.replay_meets(Some(floor));
            floor.map_or(replay.losses > SURPRISE * chain.losses, breaks)
        });
        self.warnings
            .extend(surprises.filter_map(predictions::replay_risk));
        self.warnings
            .extend(replays::assumed_repair_time(&args.shared));
    }

    fn optimum(&self, choice: &Choice, design: Design, reason: String) -> Optimum {
        let regimes = Regimes::of(design.scheme(), self.params);
        Optimum {
            scheme: design.scheme(),
            tau: choice.meets_floor.then_some(design.tau()),
            rho: self.model.conditions().rates().lambda() / choice.prediction.mu,
            rho_low: regimes.and_then(Regimes::low),
            rho_high: regimes.and_then(Regimes::high),
            reason,
        }
    }

    fn text(&self, args: &Args) -> String {
        let floor = args.shared.min_mttdl;
        let mut lines = vec![
            format!(
                "(n,k,d) = {}, {}\n",
                self.params,
                predictions::describe(&self.model, floor)
            ),
            predictions::table(
                &self.rows,
                Layout::Thresholds,
                self.model.conditions(),
                args.size,
            ),
            format!(
                "\n* τ*, the cheapest threshold{}",
                match floor {
                    Some(_) if args.mix.mixed => " or mix that meets the floor   ! below the floor",
                    Some(_) => " that meets the floor   ! below the floor",
                    None => "",
                }
            ),
            match args.trace.trace {
                Some(_) => "τ* is chosen by the burst chain.\n",
                None => "MTTDL lets repair go on through departures; the paper's gives up at the first.\n",
            }
            .into(),
        ];
        let reasons = self.optima.iter();
        lines.extend(reasons.map(|it| output::hang(&format!("{:8}", it.scheme), &it.reason)));
        let notes = self.notes.iter();
        lines.extend(notes.map(|note| format!("\n{}", output::hang("", note))));
        lines.join("\n")
    }
}

fn designs(mixes: &[Mix]) -> Vec<Design> {
    mixes.iter().map(|mix| mix.prediction.design).collect()
}

/// A warning if no code reaches the formula of some of `designs`, which share a scheme.
fn unreachable_formula(designs: &[Design]) -> Option<String> {
    if let Err(refusal) = designs.first()?.has_code() {
        return Some(format!("these figures are a formula only: {refusal}"));
    }
    let excesses: Vec<_> = designs
        .iter()
        .map(|&design| (design.tau(), excess_over_formula(design) - 1.0))
        .filter(|(_, excess)| *excess > 0.0)
        .map(|(tau, excess)| format!("{}% more at τ = {tau}", explain::figure(100.0 * excess)))
        .collect();
    (!excesses.is_empty()).then(|| {
        format!(
            "c-mbmr's formula lies beyond the cut-set bound when n − τ does not divide k, \
             so a real code stores and moves {}",
            excesses.join(", ")
        )
    })
}
