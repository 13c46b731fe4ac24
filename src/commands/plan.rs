//! `planaria plan`: the cheapest design for a cluster.

use anyhow::{Result, bail};
use planaria_model::units::{format_duration, format_number};
use planaria_model::{Conditions, Limits, Plan, Prediction, Relaxations, plan, relaxations};
use planaria_scheme::{Params, Scheme};
use serde::Serialize;

use crate::exit::bad_arguments;
use crate::flags::{Schemes, SharedFlags, parse_ratio};
use crate::output::{self, Format};
use crate::predictions::{self, Layout, ObjectSize, Row};

/// The shared flags that name what `plan` is there to find.
const SEARCHED: [&str; 5] = ["n", "k", "d", "tau", "group"];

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
    let conditions = args.conditions()?;
    let schemes = args.schemes(&conditions)?;
    let floor = args.shared.min_mttdl;
    let limits = Limits::new(args.nodes, args.max_overhead, floor);
    let Plan {
        ranking, baseline, ..
    } = plan(schemes, &conditions, &limits).map_err(bad_arguments)?;
    let Some(best) = ranking.first() else {
        bail!(no_fit(relaxations(schemes, &conditions, &limits)));
    };
    let row = |prediction, optimal| Row::new(prediction, &conditions, floor, optimal);
    let document = Document {
        rows: ranking.iter().map(|it| row(it, true)).collect(),
        baseline: baseline.as_ref().map(|it| row(it, false)),
        saving: baseline.map(|baseline| 1.0 - best.rate / baseline.rate),
        warnings: Vec::from_iter(predictions::risk(best).filter(|_| floor.is_none())),
    };
    args.format.print(&document, &document.rows, || {
        let table = predictions::table(&document.rows, Layout::Designs, &conditions, args.size);
        let verdict = verdict(best, baseline.as_ref());
        format!("{}\n\n{table}\n\n{verdict}", args.heading(&conditions))
    })?;
    document.warnings.iter().for_each(output::warn);
    Ok(())
}

impl Args {
    fn conditions(&self) -> Result<Conditions> {
        let flags = &self.shared;
        if flags.n.or(flags.k).or(flags.d).or(flags.group).is_some() || flags.tau.is_some() {
            return Err(bad_arguments(
                "plan searches -n, -k, -d, --tau and --group itself: bound it with --nodes and \
                 --max-overhead, or use predict",
            ));
        }
        if flags.lambda.is_none() && flags.rho.is_empty() {
            return Err(bad_arguments(
                "plan needs the nodes' departure rate: add --lambda, such as --lambda 1/30d",
            ));
        }
        match flags.conditions(self.size.bytes())?[..] {
            [conditions] => Ok(conditions),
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

    fn heading(&self, conditions: &Conditions) -> String {
        let storage = self.max_overhead.map_or(String::new(), |most| {
            format!(" and {} files of storage", format_number(most, 4))
        });
        format!(
            "The cheapest design of each scheme, on up to {} nodes{storage}\n{}",
            self.nodes.min(Params::MAX_N),
            predictions::describe(conditions, self.shared.min_mttdl)
        )
    }
}

fn verdict(best: &Prediction, baseline: Option<&Prediction>) -> String {
    let (design, params) = (best.design, best.design.params());
    let comparison = match baseline {
        None => "No eager Reed–Solomon design keeps to these limits.".into(),
        Some(baseline) => {
            let saving = 100.0 * (1.0 - best.rate / baseline.rate);
            format!(
                "That is {:.1}% {} traffic than the best eager Reed–Solomon within the same limits \
                 (n = {}, k = {}: {} files/s, {} files of storage, MTTDL {}).",
                saving.abs(),
                if saving < 0.0 { "more" } else { "less" },
                baseline.design.params().n(),
                baseline.design.params().k(),
                format_number(baseline.rate, 4),
                format_number(baseline.overhead(), 4),
                baseline.mttdl
            )
        }
    };
    format!(
        "Use --scheme {} -n {} -k {} -d {} --tau {}\n{}",
        design.scheme(),
        params.n(),
        params.k(),
        params.d(),
        design.tau(),
        output::hang("", &comparison)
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
