//! `planaria trace`: the arrivals and departures of a running cluster or of a file, as plain events.

use std::path::PathBuf;

use anyhow::Result;
use planaria::internal::{Destination, is_stdout, read_stays, request};
use planaria::{Client, ClientOptions, TraceOptions};
use planaria_files::SHARED;
use planaria_sim_net::trace::{Change, Event};
use serde::Serialize;

use crate::{output, progress};

#[derive(clap::Args, Debug)]
// The flags that --trace rules out elsewhere do not exist here.
#[command(mut_arg("trace", |flag| flag
    .conflicts_with(clap::builder::Resettable::Reset)
    .help("Write the stays that this file gives, and not a cluster's")))]
pub(crate) struct Args {
    /// The file to write, or - for stdout
    #[arg(long, value_name = "PATH", default_value = "-")]
    out: PathBuf,
    /// Overwrite the file if it exists
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    controller: ClientOptions,
    #[command(flatten)]
    file: TraceOptions,
    /// Write JSON and not CSV
    #[arg(long)]
    json: bool,
}

/// An event of a file. Nodes are numbered as they first arrive.
#[derive(Serialize)]
struct Row {
    /// In milliseconds.
    time: f64,
    event: &'static str,
    node: usize,
}

impl From<&Event> for Row {
    fn from(event: &Event) -> Self {
        Self {
            time: (event.time * 1e9).round() / 1e6,
            event: match event.change {
                Change::Add => "add",
                Change::Remove => "remove",
            },
            node: event.node,
        }
    }
}

pub(crate) fn run(args: Args) -> Result<()> {
    let destination = Destination::new(&args.out, args.force)?;
    if let Some(trace) = read_stays(&args.file, &progress::monitor())? {
        return write(
            &args,
            &destination,
            &Vec::from_iter(trace.events().iter().map(Row::from)),
        );
    }
    let rows = request(&Client::new(&args.controller)?, |api| api.trace())?;
    write(&args, &destination, &rows)
}

fn write(args: &Args, destination: &Destination, rows: &[impl Serialize]) -> Result<()> {
    let bytes = match args.json {
        true => output::to_json(&rows)?,
        false => output::to_csv(rows)?,
    };
    destination.write(SHARED, &progress::monitor(), |write| write(&bytes))?;
    if !is_stdout(&args.out) {
        let (count, out) = (rows.len(), &args.out);
        output::log(format_args!("Wrote {count} events to {out:?}."));
    }
    Ok(())
}
