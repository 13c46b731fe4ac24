//! `planaria ls`: a cluster's objects.

use std::num::NonZeroUsize;

use anyhow::Result;
use planaria_controller::{Client, ClientError, ObjectPage};

use crate::client::{ClientFlags, failure};
use crate::output::{self, Format};
use crate::{objects, runtime};

#[derive(clap::Args, Debug)]
pub(crate) struct Args {
    /// Only names that start with this, such as BUCKET/
    prefix: Option<String>,
    /// Only names that sort after this
    #[arg(long, value_name = "NAME", allow_hyphen_values = true)]
    after: Option<String>,
    /// Stop after this many
    #[arg(long, value_name = "N")]
    limit: Option<NonZeroUsize>,
    /// How many to ask the controller for at a time
    #[arg(long, value_name = "N", default_value_t = ObjectPage::MAX_OBJECTS)]
    page_size: usize,
    #[command(flatten)]
    controller: ClientFlags,
    #[command(flatten)]
    format: Format,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let client = args.controller.client()?;
    let all = runtime::build()?.block_on(list(&client, &args));
    let all = all.map_err(failure)?;
    let rows = all.objects.iter().map(objects::row);
    (args.format).print(&all, rows, || objects::table(&all.objects))?;
    if let Some(next) = all.next.filter(|_| !args.format.json) {
        output::log(format_args!("There are more: go on with --after {next:?}"));
    }
    if let Some(locked) = objects::locked(all.locked) {
        output::warn(locked);
    }
    Ok(())
}

/// A page at a time, so that a long listing never holds the controller up.
async fn list(client: &Client, args: &Args) -> Result<ObjectPage, ClientError> {
    let prefix = args.prefix.as_deref().unwrap_or_default();
    let mut left = args.limit.map_or(usize::MAX, NonZeroUsize::get);
    let mut all = ObjectPage::default();
    all.next = Some(args.after.clone().unwrap_or_default());
    while let Some(after) = all.next.as_deref().filter(|_| left > 0) {
        let limit = left.min(args.page_size);
        let page = client.list_page(prefix, after, limit).await?;
        left = left.saturating_sub(page.objects.len());
        all.objects.extend(page.objects);
        (all.next, all.locked) = (page.next, page.locked);
    }
    Ok(all)
}
