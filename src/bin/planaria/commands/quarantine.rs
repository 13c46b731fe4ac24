//! `planaria quarantine`: the versions that a controller has set aside.

use anyhow::Result;
use planaria::ObjectId;
use planaria::internal::request;

use crate::flags::ClientFlags;
use crate::{objects, output};

#[derive(clap::Subcommand, Debug)]
pub(crate) enum Command {
    /// List the versions that are set aside
    Ls(ClientFlags),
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
    flags: ClientFlags,
}

pub(crate) fn run(command: Command) -> Result<()> {
    match command {
        Command::Ls(flags) => {
            let status = request(&flags.client()?, |api| api.status(false))?;
            if status.catching_up {
                output::warn(objects::CATCHING_UP);
            }
            let versions = status.quarantine;
            let text = match versions.is_empty() {
                true => "Nothing is set aside.".into(),
                false => objects::quarantine_table(&versions),
            };
            flags.print(&serde_json::json!({ "quarantine": versions }), text)
        }
        Command::Restore(Version { id, flags }) => {
            request(&flags.client()?, |api| api.restore_quarantined(id))?;
            let document = serde_json::json!({ "restored": id.to_string() });
            flags.print(&document, format_args!("Restored version {id}."))
        }
        Command::Rm(Version { id, flags }) => {
            request(&flags.client()?, |api| api.erase_quarantined(id))?;
            let document = serde_json::json!({ "removed": id.to_string() });
            flags.print(&document, format_args!("Erased version {id}."))
        }
    }
}
