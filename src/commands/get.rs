//! `planaria get`: read an object from a cluster.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use futures::TryStreamExt;
use planaria_files::SHARED;
use planaria_model::units;

use crate::client::{ClientFlags, failure};
use crate::destination::Destination;
use crate::exit::bad_arguments;
use crate::offline::progress;
use crate::{objects, output, runtime};

#[derive(clap::Args, Debug)]
pub(crate) struct Args {
    /// The object's name
    name: String,
    /// The file to write, or - for stdout; by default NAME, in this folder
    #[arg(short, long, value_name = "PATH")]
    out: Option<PathBuf>,
    /// Overwrite the file if it exists
    #[arg(short, long)]
    force: bool,
    #[command(flatten)]
    controller: ClientFlags,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let name = &args.name;
    let out = args.out.map_or_else(|| file_named(name), Ok)?;
    let destination = Destination::new(&out, args.force, args.json)?;
    let (client, runtime) = (args.controller.client()?, runtime::build()?);
    let (size, mut chunks) = runtime.block_on(client.get(name)).map_err(failure)?;
    let copy = |to: &mut dyn Write| {
        let bar = progress("reading", Some(size));
        let mut to = bar.wrap_write(to);
        let cannot_write = || destination.cannot_write();
        let cut_short = || format!("{name:?} was cut short (`planaria status` may say why)");
        while let Some(chunk) = runtime
            .block_on(chunks.try_next())
            .with_context(cut_short)?
        {
            to.write_all(&chunk).with_context(cannot_write)?;
        }
        to.flush().with_context(cannot_write)
    };
    destination.write(SHARED, copy)?;
    if destination.is_stdout() {
        return Ok(());
    }
    if args.json {
        let out = out.to_string_lossy();
        return output::json(&serde_json::json!({ "name": name, "size": size, "out": out }));
    }
    output::line(format_args!("Wrote {out:?}: {}.", units::format_size(size)))
}

/// The default file for an object. Anyone may have chosen the name, so it must not be a path.
fn file_named(name: &str) -> Result<PathBuf> {
    let path = Path::new(name);
    let plain = path.file_name() == Some(name.as_ref()) && objects::for_terminal(name) == name;
    if !plain || name == "-" {
        return Err(bad_arguments(format!(
            "{name:?} is not a plain file name: say where to write it with --out"
        )));
    }
    Ok(path.into())
}
