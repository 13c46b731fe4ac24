//! `planaria catalog`: copies of a controller's catalog.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use futures::TryStreamExt;
use planaria::internal::{Destination, is_stdout, request};
use planaria_controller::{CatalogLocation, copy_catalog};
use planaria_files::PRIVATE;
use planaria_model::units::format_size;
use tracing::level_filters::LevelFilter;

use crate::flags::{ClientFlags, keep_off_json};
use crate::output::Json;
use crate::{progress, runtime};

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
    #[command(flatten)]
    format: Json,
}

#[derive(clap::Args, Debug)]
pub(crate) struct Backup {
    /// The file to write, or - for stdout
    path: PathBuf,
    /// Overwrite the file if it exists
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    flags: ClientFlags,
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
    let text =
        format!("Copied the catalog. It lists {versions} objects, packs, buckets and parts.");
    (args.format).print(&serde_json::json!({ "versions": versions }), text)
}

fn backup(Backup { path, force, flags }: Backup) -> Result<()> {
    let is_in_use = path.ends_with("catalog.redb") && path.with_file_name("key").exists();
    ensure!(
        !is_in_use,
        "{path:?} is a controller's own catalog: save the backup elsewhere"
    );
    keep_off_json(&path, flags.format)?;
    let (destination, client) = (Destination::new(&path, force)?, flags.client()?);
    let (size, mut chunks) = request(&client, |api| api.backup())?;
    destination.write(PRIVATE, &progress::monitor(), |write| {
        while let Some(chunk) = request(&client, |_| chunks.try_next())? {
            write(&chunk)?;
        }
        Ok(())
    })?;
    if is_stdout(&path) {
        return Ok(());
    }
    let document = serde_json::json!({ "out": path.to_string_lossy(), "size": size });
    let text = format!("Saved the catalog, {}, as {path:?}.", format_size(size));
    flags.print(&document, text)
}
