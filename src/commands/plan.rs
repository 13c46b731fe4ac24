//! `planaria plan`: the cheapest design for a cluster.

use anyhow::{Result, bail};
use planaria_model::units::{format_duration, format_number};
use planaria_model::{Conditions, Limits, Mix, Model, Prediction, Relaxations};
use planaria_scheme::{Design, Params, Scheme};
use serde::Serialize;

use crate::exit::bad_arguments;
use crate::flags::{Schemes, SharedFlags, parse_ratio};
use crate::model_flags::{BurstFlag, MixFlags};
use crate::output::{self, Format};
use crate::predictions::{self, Layout, ObjectSize, Row};

/// The flags that name what `plan` is there to find.
const SEARCHED: [&str; 6] = ["n", "k", "d", "tau", "group", "start_chance"];

#[derive(clap::Args, Debug)]
#[command(mut_args = |flag| {
    let searched = SEARCHED.contains(&flag.get_id().as_str());
    flag.hide(searched)
})]
pub(crate) struct Args {
    /// Nodes in the cluster: the most fragments that a design may have
    #[arg(long, value_name = "N", value_parser = parse_nodes, allow_hyphen_values = true)]
    nodes: usize,
    /// The most bytes to store for each byte of the file, such as 1.5
    #[arg(long, value_name = "X", value_parser = parse_overhead, allow_hyphen_values = true)]
    max_overhead: Option<f64>,
    #[command(flatten)]
    shared: SharedFlags,
    #[command(flatten)]
    burst: BurstFlag,
    #[command(flatten)]
    mix: MixFlags,
    #[command(flatten)]
    size: ObjectSize,
    #[command(flatten)]
    format: Format,
}

#[derive(Serialize)]
struct Document {
    rows: Vec<Row>,
    /// Eager Reed–Solomon within the same limits.
    baseline: Option<Row>,
    /// The share of the baseline's traffic that the first row saves.
    saving: Option<f64>,
    warnings: Vec<String>,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let model = args.model(args.nodes)?;
    let conditions = model.conditions();
    let (schemes, floor) = (args.schemes(conditions)?, args.shared.min_mttdl);
    let limits = Limits::new(args.nodes, args.max_overhead, floor);
    let plan = model.plan(schemes, &limits).map_err(bad_arguments)?;
    let Some(plain) = plan.ranking.first() else {
        bail!(no_fit(args.relaxations(schemes, limits)?));
    };
    let ranking = match args.mix.mixed {
        true => model.mix_plan(&plan, &limits).map_err(bad_arguments)?,
        false => plan.ranking.iter().copied().map(Mix::from).collect(),
    };
    let row = |mix: &Mix| match Row::new(&mix.prediction, conditions, floor, true) {
        row if args.mix.mixed => row.with_chances_of(mix),
        row => row,
    };
    let (best, baseline) = (&ranking[0], plan.baseline.as_ref());
    let document = Document {
        rows: ranking.iter().map(row).collect(),
        baseline: baseline.map(|it| Row::new(it, conditions, floor, false)),
        saving: baseline.and_then(|baseline| saving(&best.prediction, baseline)),
        warnings: Vec::from_iter(predictions::risk(plain).filter(|_| floor.is_none())),
    };
    args.format
        .print(&document, document.rows.iter().map(Row::flat), || {
            let table = predictions::table(&document.rows, Layout::Designs, conditions, args.size);
            let mut paragraphs = vec![args.heading(&model), table, verdict(best, baseline)];
            if args.mix.mixed {
                paragraphs.push(output::hang("", &plain_alternative(plain)));
            }
            paragraphs.join("\n\n")
        })?;
    document.warnings.iter().for_each(output::warn);
    Ok(())
}

impl Args {
    /// The model of a cluster of so many `nodes`.
    fn model(&self, nodes: usize) -> Result<Model> {
        let flags = &self.shared;
        if flags.n.or(flags.k).or(flags.d).or(flags.group).is_some() || flags.tau.is_some() {
            return Err(bad_arguments(
                "plan searches -n, -k, -d, --tau and --group itself: bound it with --nodes and \
                 --max-overhead, or use predict",
            ));
        }
        if self.mix.start_chance.is_some() {
            return Err(bad_arguments(
                "plan searches the start chances itself: add --mixed, or use predict",
            ));
        }
        if flags.lambda.is_none() && flags.rho.is_empty() {
            return Err(bad_arguments(
                "plan needs the nodes' departure rate: add --lambda, such as --lambda 1/30d",
            ));
        }
        match &self.burst.models(flags, nodes, self.size.bytes())?[..] {
            [model] => Ok(model.clone()),
            _ => Err(bad_arguments("plan takes one value of --rho")),
        }
    }

    fn schemes(&self, conditions: &Conditions) -> Result<&[Scheme]> {
        let Some(Schemes::Listed(schemes)) = &self.shared.scheme else {
            return Ok(&Scheme::ALL);
        };
        for &scheme in schemes {
            conditions.timing().check(scheme).map_err(bad_arguments)?;
        }
        Ok(schemes)
    }

    /// How far each limit must move. More nodes have more bursts, so a larger cluster is tried
    /// again under its own model.
    fn relaxations(&self, schemes: &[Scheme], mut limits: Limits) -> Result<Relaxations> {
        let mut found = self.model(limits.nodes)?.relaxations(schemes, &limits);
        while let Some(nodes) = found.nodes.filter(|&nodes| nodes > limits.nodes)
            && self.burst.burst.is_some()
        {
            limits.nodes = nodes;
            let needed = self.model(nodes)?.relaxations(schemes, &limits).nodes;
            found.nodes = needed.map(|needed| needed.max(nodes));
        }
        Ok(found)
    }

    fn heading(&self, model: &Model) -> String {
        let storage = self.max_overhead.map_or(String::new(), |most| {
            format!(" and {} files of storage", format_number(most, 4))
        });
        format!(
            "The cheapest design of each scheme, on up to {} nodes{storage}\n{}",
            self.nodes.min(Params::MAX_N),
            predictions::describe(model, self.shared.min_mttdl)
        )
    }
}

/// There is none over a baseline that loses the file at each burst, and so never repairs.
fn saving(best: &Prediction, baseline: &Prediction) -> Option<f64> {
    (baseline.rate > 0.0).then(|| 1.0 - best.rate / baseline.rate)
}

fn flags_of(design: Design) -> String {
    let (scheme, params, tau) = (design.scheme(), design.params(), design.tau());
    let (n, k, d) = (params.n(), params.k(), params.d());
    format!("--scheme {scheme} -n {n} -k {k} -d {d} --tau {tau}")
}

/// The three figures by which designs are compared.
fn figures_of(prediction: &Prediction) -> String {
    format!(
        "{} files/s, {} files of storage, MTTDL {}",
        format_number(prediction.rate, 4),
        format_number(prediction.overhead(), 4),
        prediction.mttdl
    )
}

fn verdict(mix: &Mix, baseline: Option<&Prediction>) -> String {
    let best = &mix.prediction;
    let comparison = match baseline.map(|baseline| (baseline, saving(best, baseline))) {
        None => "No eager Reed–Solomon design keeps to these limits.".into(),
        Some((_, None)) => {
            "The cheapest eager Reed–Solomon loses the file before it can repair it.".into()
        }
        Some((baseline, Some(saving))) => format!(
            "That is {:.1}% {} traffic than the best eager Reed–Solomon within the same limits \
             (n = {}, k = {}: {}).",
            100.0 * saving.abs(),
            if saving < 0.0 { "more" } else { "less" },
            baseline.design.params().n(),
            baseline.design.params().k(),
            figures_of(baseline)
        ),
    };
    let mut flags = flags_of(best.design);
    if !mix.start_chances.is_empty() {
        flags += &format!(" --start-chance {:.6}", mix.start_chances);
    }
    let figures = format!("It gives {}. {comparison}", figures_of(best));
    format!("Use {flags}\n{}", output::hang("", &figures))
}

fn plain_alternative(plain: &Prediction) -> String {
    let (flags, figures) = (flags_of(plain.design), figures_of(plain));
    format!(
        "{} The cheapest of those is {flags}, with {figures}.",
        predictions::ON_MIXING
    )
}

/// Each figure is rounded toward the side that works, so that it can be typed as it stands.
fn no_fit(relaxations: Relaxations) -> String {
    let ways: Vec<_> = [
        relaxations.nodes.map(|n| format!("raise --nodes to {n}")),
        relaxations.max_overhead.map(|overhead| {
            let enough = (overhead * 1e3 - 1e-10).ceil() / 1e3;
            format!("raise --max-overhead to {enough}")
        }),
        relaxations.min_mttdl.map(|mttdl| {
            let within_reach = format_duration(mttdl.seconds() * 0.995).replace(' ', "");
            format!("lower --min-mttdl to {within_reach}")
        }),
    ]
    .into_iter()
    .flatten()
    .collect();
    if ways.is_empty() {
        return "no design fits, and no one limit is the cause: raise both --nodes and \
                --max-overhead, and lower --min-mttdl if one is set"
            .into();
    }
    format!("no design fits: {}", ways.join(", or "))
}

fn parse_nodes(text: &str) -> Result<usize, String> {
    let nodes = text.trim().parse().ok().filter(|&nodes| nodes >= 2);
    nodes.ok_or_else(|| format!("{text:?} is out of range: it must be a whole number, 2 or more"))
}

fn parse_overhead(text: &str) -> Result<f64, String> {
    let overhead = parse_ratio(text.trim_end_matches(['x', '×'])).ok();
    overhead.filter(|&overhead| overhead > 1.0).ok_or_else(|| {
        format!(
            "{text:?} is out of range: it counts the file too, so it must be above 1, as in 1.5"
        )
    })
}
