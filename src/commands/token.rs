//! `planaria token`: the API token that a client here would use, for curl, for the dashboard, or to
//! get it out of a container.

use anyhow::Result;

use crate::client::ClientFlags;
use crate::output;

#[derive(clap::Args, Debug)]
pub(crate) struct Args {
    #[command(flatten)]
    controller: ClientFlags,
}

pub(crate) fn run(args: Args) -> Result<()> {
    output::line(args.controller.token()?.reveal())
}
