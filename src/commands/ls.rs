//! `planaria ls`: a cluster's objects.

use anyhow::Result;

use crate::client::{ClientFlags, failure};
use crate::output::Format;
use crate::{objects, runtime};

#[derive(clap::Args, Debug)]
pub(crate) struct Args {
    #[command(flatten)]
    controller: ClientFlags,
    #[command(flatten)]
    format: Format,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let client = args.controller.client()?;
    let list = runtime::build()?.block_on(client.list()).map_err(failure)?;
    let document = serde_json::json!({ "objects": list });
    let rows = list.iter().map(objects::row);
    args.format.print(&document, rows, || objects::table(&list))
}
