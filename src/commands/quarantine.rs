//! `planaria quarantine`: the versions that a controller has set aside.

use anyhow::Result;
use planaria_coding::ObjectId;

use crate::client::{ReportFlags, failure};
use crate::{objects, runtime};

#[derive(clap::Subcommand, Debug)]
pub(crate) enum Command {
    /// List the versions that are set aside
    Ls(ReportFlags),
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
    flags: ReportFlags,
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
            let text = match versions.is_empty() {
                true => "Nothing is set aside.".into(),
                false => objects::quarantine_table(&versions),
            };
            return flags.print(&serde_json::json!({ "quarantine": versions }), text);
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
    let document = serde_json::json!({ key: id.to_string() });
    flags.print(&document, format_args!("{verb} version {id}."))
}
