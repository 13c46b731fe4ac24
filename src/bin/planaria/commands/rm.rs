//! `planaria rm`: delete an object from a cluster.

use anyhow::Result;

use crate::flags::ClientFlags;

#[derive(clap::Args, Debug)]
pub(crate) struct Args {
    /// The object's name
    name: String,
    #[command(flatten)]
    flags: ClientFlags,
}

pub(crate) fn run(Args { name, flags }: Args) -> Result<()> {
    flags.client()?.remove(&name)?;
    let document = serde_json::json!({ "removed": name });
    flags.print(&document, format_args!("Removed {name:?}."))
}
