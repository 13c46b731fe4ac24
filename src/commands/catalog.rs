//! `planaria catalog`: copies of a controller's catalog.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use futures::TryStreamExt;
use planaria_files::PRIVATE;
use planaria_model::units::format_size;

use crate::client::{ClientFlags, failure};
use crate::destination::Destination;
use crate::{output, runtime};

#[derive(clap::Subcommand, Debug)]
pub(crate) enum Command {
    /// Save a running controller's catalog as it is at one moment
    ///
    /// To restore it, stop the controller, copy the file over catalog.redb in its data folder, and
    /// start it again.
    Backup(Backup),
}

#[derive(clap::Args, Debug)]
pub(crate) struct Backup {
    /// The file to write, or - for stdout
    path: PathBuf,
    /// Overwrite the file if it exists
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    controller: ClientFlags,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(Command::Backup(args): Command) -> Result<()> {
    let is_in_use = args.path.ends_with("catalog.redb") && args.path.with_file_name("key").exists();
    ensure!(
        !is_in_use,
        "{:?} is a controller's own catalog: save the backup elsewhere",
        args.path
    );
    let destination = Destination::new(&args.path, args.force, args.json)?;
    let (client, runtime) = (args.controller.client()?, runtime::build()?);
    let (size, mut chunks) = runtime.block_on(client.backup()).map_err(failure)?;
    destination.write(PRIVATE, |to| {
        while let Some(chunk) = runtime.block_on(chunks.try_next())? {
            to.write_all(&chunk)
                .with_context(|| destination.cannot_write())?;
        }
        Ok(())
    })?;
    match (destination.is_stdout(), args.json) {
        (true, _) => Ok(()),
        (_, true) => {
            output::json(&serde_json::json!({ "out": args.path.to_string_lossy(), "size": size }))
        }
        _ => output::line(format_args!(
            "Saved the catalog, {}, as {:?}.",
            format_size(size),
            args.path
        )),
    }
}
