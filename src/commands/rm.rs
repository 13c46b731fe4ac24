//! `planaria rm`: delete an object from a cluster.

use anyhow::Result;

use crate::client::{ClientFlags, failure};
use crate::{output, runtime};

#[derive(clap::Args, Debug)]
pub(crate) struct Args {
    /// The object's name
    name: String,
    #[command(flatten)]
    controller: ClientFlags,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(
    Args {
        name,
        controller,
        json,
    }: Args,
) -> Result<()> {
    let client = controller.client()?;
    runtime::build()?
        .block_on(client.remove(&name))
        .map_err(failure)?;
    match json {
        true => output::json(&serde_json::json!({ "removed": name })),
        false => output::line(format_args!("Removed {name:?}.")),
    }
}
