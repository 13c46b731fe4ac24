//! `planaria token`: the API token that a client here would use, for curl, for the dashboard, or to
//! get it out of a container.

use anyhow::Result;
use planaria::ClientOptions;
use planaria::internal::api_token;

use crate::output;

#[derive(clap::Args, Debug)]
pub(crate) struct Args {
    #[command(flatten)]
    controller: ClientOptions,
}

pub(crate) fn run(args: Args) -> Result<()> {
    output::line(api_token(&args.controller)?.reveal())
}
