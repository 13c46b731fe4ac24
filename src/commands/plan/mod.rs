//! `planaria plan`: the cheapest design for a cluster.

mod advice;
mod answer;
mod args;
mod on_model;
mod on_trace;
mod search;

use anyhow::Result;
use planaria_scheme::Params;

pub(crate) use self::args::Args;

pub(crate) fn run(args: Args) -> Result<()> {
    args.check()?;
    match args.trace.read_for_cluster(args.nodes)? {
        Some(reading) => on_trace::run(&args, reading),
        None => on_model::run(&args, args.nodes.unwrap_or(Params::MAX_N)),
    }
}
