//! The options of `plan`.

use anyhow::Result;
use planaria_model::{Conditions, Limits, Margins, units};
use planaria_scheme::Scheme;

use crate::error::bad_arguments;
use crate::options::{BURST, check_range, parse_ratio};
use crate::{MixOptions, ModelOptions, ReplayOptions, Schemes, TraceOptions};

/// Both margins on a trace, where the user gives none.
const DEFAULT_MARGIN: f64 = 0.25;
/// The flags that name what `plan` is there to find.
const SEARCHED: [&str; 6] = ["n", "k", "d", "tau", "group", "start_chance"];

/// The options of [`plan`](crate::plan()). Give `nodes` and `model.lambda`, or a trace.
#[derive(clap::Args, Clone, Debug, Default)]
#[command(mut_args = |flag| {
    let searched = SEARCHED.contains(&flag.get_id().as_str());
    flag.hide(searched)
})]
#[non_exhaustive]
pub struct PlanOptions {
    /// Nodes in the cluster: the most fragments that a design may have. For a trace of outages,
    /// count those that never fail too
    #[arg(long, value_name = "N", value_parser = parse_nodes, allow_hyphen_values = true)]
    #[arg(required_unless_present = "trace")]
    pub nodes: Option<usize>,
    /// The most fragments that a design may have [default: 30 with --trace]
    #[arg(long, value_name = "N", value_parser = parse_nodes, allow_hyphen_values = true)]
    #[arg(requires = "trace")]
    pub max_fragments: Option<usize>,
    /// The most bytes to store for each byte of the file, such as 1.5
    #[arg(long, value_name = "X", value_parser = parse_overhead, allow_hyphen_values = true)]
    pub max_overhead: Option<f64>,
    /// The design must also hold on a pool that is so much smaller [default: 25% with --trace]
    #[arg(long, value_name = "SHARE", value_parser = parse_share::<90>, allow_hyphen_values = true)]
    pub pool_margin: Option<f64>,
    /// The design must also bear a burst so much larger than the largest [default: 25% with --trace]
    #[arg(long, value_name = "SHARE", value_parser = parse_share::<1000>)]
    #[arg(allow_hyphen_values = true)]
    pub burst_margin: Option<f64>,
    /// The schemes, the rates and the floor. The search chooses n, k, d, τ and the group.
    #[command(flatten)]
    pub model: ModelOptions,
    /// Nodes depart this many at a time from the pool of --nodes; implies --timing continuing
    #[arg(long, value_name = "B", value_parser = BURST, allow_hyphen_values = true)]
    pub burst: Option<usize>,
    /// Mixed thresholds.
    #[command(flatten)]
    pub mix: MixOptions,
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

impl PlanOptions {
    /// Refuses values out of range, and options that would settle what is to be searched.
    pub(super) fn check(&self) -> Result<()> {
        check_range("--nodes", self.nodes, parse_nodes)?;
        check_range("--max-fragments", self.max_fragments, parse_nodes)?;
        check_range("--max-overhead", self.max_overhead, parse_overhead)?;
        check_range("--pool-margin", self.pool_margin, parse_share::<90>)?;
        check_range("--burst-margin", self.burst_margin, parse_share::<1000>)?;
        self.model.check()?;
        self.trace.check(&self.model, self.burst)?;
        self.replay.check()?;
        let model = &self.model;
        let sizes = model.n.or(model.k).or(model.d).or(model.group);
        let refusal = if sizes.is_some() || model.tau.is_some() {
            "plan searches -n, -k, -d, --tau and --group itself: bound it with --nodes and \
             --max-overhead, or use predict"
        } else if self.mix.start_chance.is_some() {
            "plan searches the start chances itself: add --mixed, or use predict"
        } else if model.lambda.is_none() && model.rho.is_empty() && self.trace.path.is_none() {
            "plan needs the nodes' departure rate: add --lambda, such as --lambda 1/30d, or --trace"
        } else if self.mix.mixed && self.ranks_by_bytes() {
            "--mixed with --channel needs to be told how much to keep: add --objects"
        } else if model.rho.len() > 1 {
            "plan takes one value of --rho"
        } else if self.nodes.is_none() && self.trace.path.is_none() {
            "plan needs --nodes or --trace"
        } else {
            return self.mix.check(model);
        };
        Err(bad_arguments(refusal))
    }

    /// Whether the best design is the one that keeps the most, and not the cheapest.
    pub(super) fn ranks_by_bytes(&self) -> bool {
        self.model.channel.is_some() && self.replay.objects.is_none()
    }

    /// A trace is one sample of its churn, so it gets margins unasked. Rates and `--nodes` are what
    /// the user has chosen to plan for.
    pub(super) fn margins(&self) -> Margins {
        let default = self.trace.path.as_ref().map_or(0.0, |_| DEFAULT_MARGIN);
        Margins::new(
            self.pool_margin.unwrap_or(default),
            self.burst_margin.unwrap_or(default),
        )
    }

    pub(super) fn limits(&self, nodes: usize) -> Limits {
        let mut limits = Limits::new(nodes, self.max_overhead, self.model.min_mttdl);
        limits.only_replicas = self.model.scheme == Some(Schemes::Replicas);
        limits
    }

    pub(super) fn schemes(&self, conditions: &Conditions) -> Result<&[Scheme]> {
        let schemes = match &self.model.scheme {
            Some(schemes) if self.model.names_schemes() => schemes.as_slice(),
            _ => return Ok(&Scheme::ALL),
        };
        for &scheme in schemes {
            conditions.timing().check(scheme).map_err(bad_arguments)?;
        }
        Ok(schemes)
    }
}

fn parse_nodes(text: &str) -> Result<usize, String> {
    let nodes = text.trim().parse().ok().filter(|&nodes| nodes >= 2);
    nodes.ok_or_else(|| format!("{text:?} is out of range: it must be a whole number, 2 or more"))
}

/// A share from 0 to `MOST` percent, written as `25%` or `0.25`.
fn parse_share<const MOST: u16>(text: &str) -> Result<f64, String> {
    let share = match text.trim().strip_suffix('%') {
        Some(percent) => percent.trim().parse().map(|percent: f64| percent / 100.0),
        None => text.trim().parse(),
    };
    let range = 0.0..=f64::from(MOST) / 100.0;
    (share.ok().filter(|share| range.contains(share))).ok_or_else(|| {
        format!("{text:?} is out of range: it must be from 0% to {MOST}%, such as 25% or 0.25")
    })
}

fn parse_overhead(text: &str) -> Result<f64, String> {
    let overhead = parse_ratio(text.trim_end_matches(['x', '×'])).ok();
    overhead.filter(|&overhead| overhead > 1.0).ok_or_else(|| {
        format!(
            "{text:?} is out of range: it counts the file too, so it must be above 1, as in 1.5"
        )
    })
}
