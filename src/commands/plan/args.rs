//! The flags of `plan`.

use anyhow::Result;
use planaria_model::{Conditions, Limits};
use planaria_scheme::Scheme;

use crate::exit::bad_arguments;
use crate::flags::{Schemes, SharedFlags, parse_ratio};
use crate::model_flags::{BurstFlag, MixFlags};
use crate::output::Format;
use crate::predictions::ObjectSize;
use crate::trace_flags::{ReplayFlags, TraceFlags};

/// The flags that name what `plan` is there to find.
const SEARCHED: [&str; 6] = ["n", "k", "d", "tau", "group", "start_chance"];

#[derive(clap::Args, Debug)]
#[command(mut_args = |flag| {
    let searched = SEARCHED.contains(&flag.get_id().as_str());
    flag.hide(searched)
})]
#[command(
    after_help = "With --trace and --returns, plan chooses the grace unless --grace gives it."
)]
pub(crate) struct Args {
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
    #[command(flatten)]
    pub shared: SharedFlags,
    #[command(flatten)]
    pub burst: BurstFlag,
    #[command(flatten)]
    pub mix: MixFlags,
    #[command(flatten)]
    pub trace: TraceFlags,
    #[command(flatten)]
    pub replay: ReplayFlags,
    #[command(flatten)]
    pub size: ObjectSize,
    #[command(flatten)]
    pub format: Format,
}

impl Args {
    /// Refuses the flags that would settle what is to be searched.
    pub(super) fn check(&self) -> Result<()> {
        let flags = &self.shared;
        let sizes = flags.n.or(flags.k).or(flags.d).or(flags.group);
        let refusal = if sizes.is_some() || flags.tau.is_some() {
            "plan searches -n, -k, -d, --tau and --group itself: bound it with --nodes and \
             --max-overhead, or use predict"
        } else if self.mix.start_chance.is_some() {
            "plan searches the start chances itself: add --mixed, or use predict"
        } else if flags.lambda.is_none() && flags.rho.is_empty() && self.trace.trace.is_none() {
            "plan needs the nodes' departure rate: add --lambda, such as --lambda 1/30d, or --trace"
        } else if flags.rho.len() > 1 {
            "plan takes one value of --rho"
        } else {
            return Ok(());
        };
        Err(bad_arguments(refusal))
    }

    pub(super) fn limits(&self, nodes: usize) -> Limits {
        Limits::new(nodes, self.max_overhead, self.shared.min_mttdl)
    }

    pub(super) fn schemes(&self, conditions: &Conditions) -> Result<&[Scheme]> {
        let Some(Schemes::Listed(schemes)) = &self.shared.scheme else {
            return Ok(&Scheme::ALL);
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

fn parse_overhead(text: &str) -> Result<f64, String> {
    let overhead = parse_ratio(text.trim_end_matches(['x', '×'])).ok();
    overhead.filter(|&overhead| overhead > 1.0).ok_or_else(|| {
        format!(
            "{text:?} is out of range: it counts the file too, so it must be above 1, as in 1.5"
        )
    })
}
