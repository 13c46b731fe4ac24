//! `planaria ls`: a cluster's objects.

use anyhow::Result;
use planaria::{Client, ClientOptions, ListOptions};

use crate::objects;
use crate::output::{self, Format};

#[derive(clap::Args, Debug)]
pub(crate) struct Args {
    #[command(flatten)]
    options: ListOptions,
    #[command(flatten)]
    controller: ClientOptions,
    #[command(flatten)]
    format: Format,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let all = Client::new(&args.controller)?.list(&args.options)?;
    let rows = all.objects.iter().map(objects::row);
    let text = std::fmt::from_fn(|formatter| formatter.write_str(&objects::table(&all.objects)));
    args.format.print(&all, rows, text)?;
    if let Some(next) = all.next.filter(|_| !args.format.json) {
        output::log(format_args!("There are more: go on with --after {next:?}"));
    }
    if let Some(locked) = objects::locked(all.locked) {
        output::warn(locked);
    }
    Ok(())
}
