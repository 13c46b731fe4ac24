//! `planaria decode`: a file back from any k of its fragment files.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result};
use planaria_coding::Decoder;
use planaria_model::units;
use serde_json::json;

use crate::destination::Destination;
use crate::offline::{FolderArgs, FragmentFolder, fragments, in_order, progress};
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
    let out = &args.out;
    let destination = Destination::new(out, args.force, args.json)?;
    let mut folder = FragmentFolder::open(&args.folder)?;
    let decoder = Decoder::new(folder.manifest.clone(), &folder.held())?;
    destination.write(folder.mode(), |to| {
        decode(&mut folder, &decoder, to, &destination)
    })?;
    if destination.is_stdout() {
        return Ok(());
    }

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

fn decode(
    folder: &mut FragmentFolder,
    decoder: &Decoder,
    to: &mut dyn Write,
    destination: &Destination,
) -> Result<()> {
    let bar = progress("decoding", Some(folder.manifest.size()));
    let mut to = bar.wrap_write(to);
    let cannot_write = || destination.cannot_write();
    let stripes = 0..folder.manifest.stripes();
    in_order(
        stripes.map(|stripe| Ok((stripe, folder.read_blocks(decoder.sources(), stripe)?))),
        |(stripe, blocks)| Ok(decoder.decode(stripe, &blocks)?),
        |data| to.write_all(&data).with_context(cannot_write),
    )?;
    to.flush().with_context(cannot_write)
}
