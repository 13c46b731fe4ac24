//! `planaria get`: read an object from a cluster.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use planaria::internal::{Destination, is_stdout, refuse_if};
use planaria::{Unit, units};
use planaria_files::SHARED;

use crate::direct::DirectFlags;
use crate::flags::{ClientFlags, keep_off_json};
use crate::{objects, progress};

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
    flags: ClientFlags,
    #[command(flatten)]
    direct: DirectFlags,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let name = &args.name;
    let out = args.out.map_or_else(|| file_named(name), Ok)?;
    keep_off_json(&out, args.flags.format)?;
    let destination = Destination::new(&out, args.force)?;
    let client = args.direct.client(&args.flags)?;
    let (size, mut chunks) = client.get(name)?;
    destination.write(SHARED, &progress::monitor(), |write| {
        let bar = progress::bar("reading", Unit::Bytes, Some(size));
        let cut_short = || format!("{name:?} was cut short (`planaria status` may say why)");
        while let Some(chunk) = chunks.next().transpose().with_context(cut_short)? {
            write(&chunk)?;
            bar.inc(chunk.len() as u64);
        }
        Ok(())
    })?;
    if is_stdout(&out) {
        return Ok(());
    }
    let document = serde_json::json!({ "name": name, "size": size, "out": out.to_string_lossy() });
    let text = format!("Wrote {out:?}: {}.", units::format_size(size));
    args.flags.print(&document, text)
}

/// The default file for an object. Anyone may have chosen the name, so it must not be a path.
fn file_named(name: &str) -> Result<PathBuf> {
    let path = Path::new(name);
    let plain = path.file_name() == Some(name.as_ref()) && objects::for_terminal(name) == name;
    let refusal = format!("{name:?} is not a plain file name: say where to write it with --out");
    refuse_if(!plain || name == "-", refusal)?;
    Ok(path.into())
}
