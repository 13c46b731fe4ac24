//! `planaria decode`: a file back from any k of its fragment files.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use planaria_coding::Decoder;
use planaria_model::units;
use serde_json::json;

use crate::exit::bad_arguments;
use crate::offline::{Folder, FolderArgs, Staging, fragments, in_order, is_taken, progress};
use crate::output;

#[derive(clap::Args, Debug)]
pub(crate) struct Args {
    #[command(flatten)]
    folder: FolderArgs,
    /// The file to write, or - for stdout
    #[arg(short, long, value_name = "FILE")]
    out: PathBuf,
    /// Overwrite the file if it exists
    #[arg(short, long)]
    force: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let (out, to_stdout) = (&args.out, args.out == Path::new("-"));
    check_destination(out, args.force, args.json)?;
    let mut folder = Folder::open(&args.folder)?;
    let decoder = Decoder::new(folder.manifest.clone(), &folder.held())?;
    let mut decode = |to: &mut dyn Write| decode(&mut folder, &decoder, to, out);
    if to_stdout {
        return decode(&mut io::stdout().lock()).or_else(unless_the_reader_left);
    }
    write_file(out, args.force, decode)?;

    let (manifest, used) = (&folder.manifest, decoder.sources());
    if args.json {
        return output::json(&json!({
            "object": manifest.id().to_string(),
            "name": manifest.name(),
            "size": manifest.size(),
            "used": used,
            "skipped": folder.skipped,
        }));
    }
    let size = units::format_size(manifest.size());
    output::line(format_args!(
        "Wrote {out:?}: {size} from {}, verified.",
        fragments(used.len())
    ))
}

fn decode(folder: &mut Folder, decoder: &Decoder, to: &mut dyn Write, name: &Path) -> Result<()> {
    let bar = progress("decoding", Some(folder.manifest.size()));
    let mut to = bar.wrap_write(to);
    let cannot_write = || format!("cannot write {name:?}");
    let stripes = 0..folder.manifest.stripes();
    in_order(
        stripes.map(|stripe| Ok((stripe, folder.read_blocks(decoder.sources(), stripe)?))),
        |(stripe, blocks)| Ok(decoder.decode(stripe, &blocks)?),
        |data| to.write_all(&data).with_context(cannot_write),
    )?;
    to.flush().with_context(cannot_write)
}

/// Refuses an `--out` that cannot or must not be written, before any work is done.
pub(super) fn check_destination(out: &Path, force: bool, json: bool) -> Result<()> {
    let to_stdout = out == "-";
    if to_stdout && json {
        return Err(bad_arguments(
            "--json and --out - both need stdout: drop one",
        ));
    } else if !to_stdout && (out.is_dir() || out.to_string_lossy().ends_with('/')) {
        bail!("{out:?} is a folder: give --out the name of a file");
    } else if !to_stdout && is_taken(out) && !force {
        bail!("{out:?} exists: choose another name, or add --force to overwrite it");
    }
    Ok(())
}

/// Replaces a regular file only once the new one is whole. A device or a pipe is written in place.
pub(super) fn write_file(
    path: &Path,
    force: bool,
    write: impl FnOnce(&mut dyn Write) -> Result<()>,
) -> Result<()> {
    if path.metadata().is_ok_and(|found| !found.is_file()) {
        let device = File::options().write(true).open(path);
        return write(&mut device.with_context(|| format!("cannot write {path:?}"))?);
    }
    // A link stays, and what it points to is replaced.
    let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
    let (Some(parent), Some(name)) = (path.parent(), path.file_name()) else {
        bail!("{path:?} is not the name of a file");
    };
    let staging = Staging::new(parent)?;
    let mut file = staging.create(name.as_ref())?;
    if let Ok(old) = path.metadata() {
        file.set_permissions(old.permissions())?;
    }
    write(&mut file)?;
    staging.commit(vec![(name.into(), file)], force, || Ok(()))
}

/// A reader such as `head` closes the pipe when it has all that it wants.
pub(super) fn unless_the_reader_left(error: anyhow::Error) -> Result<()> {
    match error.downcast_ref().map(io::Error::kind) {
        Some(io::ErrorKind::BrokenPipe) => Ok(()),
        _ => Err(error),
    }
}
