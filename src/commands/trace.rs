//! `planaria trace`: a running cluster's own arrivals and departures, as a trace.

use std::path::PathBuf;

use anyhow::{Context, Result};
use planaria_files::SHARED;

use crate::client::{ClientFlags, failure};
use crate::destination::Destination;
use crate::{output, runtime};

#[derive(clap::Args, Debug)]
pub(crate) struct Args {
    /// The file to write, or - for stdout
    #[arg(long, value_name = "PATH", default_value = "-")]
    out: PathBuf,
    /// Overwrite the file if it exists
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    controller: ClientFlags,
    /// Write JSON and not CSV
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let destination = Destination::new(&args.out, args.force, false)?;
    let client = args.controller.client()?;
    let rows = runtime::build()?
        .block_on(client.trace())
        .map_err(failure)?;
    let bytes = match args.json {
        true => format!("{}\n", serde_json::to_string_pretty(&rows)?).into(),
        false => output::to_csv(&rows)?,
    };
    destination.write(SHARED, |to| {
        to.write_all(&bytes)
            .with_context(|| destination.cannot_write())
    })?;
    if !destination.is_stdout() {
        output::log(format_args!(
            "Wrote {} events to {:?}.",
            rows.len(),
            args.out
        ));
    }
    Ok(())
}
