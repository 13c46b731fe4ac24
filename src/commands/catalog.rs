//! `planaria catalog`: copies of a controller's catalog.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use futures::TryStreamExt;
use planaria_controller::{CatalogLocation, copy_catalog};
use planaria_files::PRIVATE;
use planaria_model::units::format_size;
use tracing::level_filters::LevelFilter;

use crate::client::{ClientFlags, failure};
use crate::destination::Destination;
use crate::{output, runtime};

#[derive(clap::Subcommand, Debug)]
pub(crate) enum Command {
    /// Save a running controller's catalog as it is at one moment
    ///
    /// To restore it, stop the controller, copy the file over catalog.redb in its data folder, and
    /// start it again. With PostgreSQL, stop all controllers and use `planaria catalog copy`.
    Backup(Backup),
    /// Copy a catalog that no controller is using, between a data folder, a file and PostgreSQL
    ///
    /// Between a data folder and a database, the cluster's key and tokens go with it.
    Copy(Copy),
}

#[derive(clap::Args, Debug)]
pub(crate) struct Copy {
    /// A controller's data folder, a catalog file such as a backup, or postgres://…
    #[arg(long, value_name = "PATH|URL")]
    from: CatalogLocation,
    /// The same; a new path is a data folder unless it ends in .redb
    #[arg(long, value_name = "PATH|URL")]
    to: CatalogLocation,
    /// Replace the catalog that is there
    #[arg(long)]
    force: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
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

pub(crate) fn run(command: Command) -> Result<()> {
    match command {
        Command::Backup(args) => backup(args),
        Command::Copy(args) => copy(args),
    }
}

fn copy(args: Copy) -> Result<()> {
    let versions = runtime::run(LevelFilter::WARN, async |stop| {
        let copied = stop.run_until_cancelled(copy_catalog(&args.from, &args.to, args.force));
        Ok(copied
            .await
            .context("stopped before the copy was complete")??)
    })?;
    match args.json {
        true => output::json(&serde_json::json!({ "versions": versions })),
        false => output::line(format_args!(
            "Copied the catalog. It lists {versions} objects, buckets and parts."
        )),
    }
}

fn backup(args: Backup) -> Result<()> {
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
