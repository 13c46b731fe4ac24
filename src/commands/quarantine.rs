//! `planaria quarantine`: the versions that a controller has set aside.

use anyhow::Result;
use planaria_coding::ObjectId;

use crate::client::{ClientFlags, failure};
use crate::{objects, output, runtime};

#[derive(clap::Subcommand, Debug)]
pub(crate) enum Command {
    /// List the versions that are set aside
    Ls(Flags),
    /// Give a version its name back; the version that has the name now is set aside
    Restore(Version),
    /// Erase a version now, for good
    Rm(Version),
}

#[derive(clap::Args, Debug)]
pub(crate) struct Version {
    /// The version's id, from `planaria quarantine ls`
    id: ObjectId,
    #[command(flatten)]
    flags: Flags,
}

#[derive(clap::Args, Debug)]
pub(crate) struct Flags {
    #[command(flatten)]
    controller: ClientFlags,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(command: Command) -> Result<()> {
    let (Command::Ls(flags)
    | Command::Restore(Version { flags, .. })
    | Command::Rm(Version { flags, .. })) = &command;
    let (client, runtime) = (flags.controller.client()?, runtime::build()?);
    let (done, key, verb, id) = match command {
        Command::Ls(_) => {
            let versions = runtime
                .block_on(client.status(false))
                .map_err(failure)?
                .quarantine;
            return match (flags.json, versions.is_empty()) {
                (true, _) => output::json(&serde_json::json!({ "quarantine": versions })),
                (_, true) => output::line("Nothing is set aside."),
                _ => output::line(objects::quarantine_table(&versions)),
            };
        }
        Command::Restore(Version { id, .. }) => (
            runtime.block_on(client.restore_quarantined(id)),
            "restored",
            "Restored",
            id,
        ),
        Command::Rm(Version { id, .. }) => (
            runtime.block_on(client.erase_quarantined(id)),
            "removed",
            "Erased",
            id,
        ),
    };
    done.map_err(failure)?;
    match flags.json {
        true => output::json(&serde_json::json!({ key: id.to_string() })),
        false => output::line(format_args!("{verb} version {id}.")),
    }
}
