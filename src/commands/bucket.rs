//! `planaria bucket`: buckets, and how each keeps its objects.

use anyhow::Result;
use planaria_controller::Bucket;

use crate::client::{ReportFlags, failure};
use crate::flags::SharedFlags;
use crate::{objects, output, runtime};

#[derive(clap::Subcommand, Debug)]
#[allow(clippy::large_enum_variant, reason = "there is one value, made once")]
pub(crate) enum Command {
    /// Make a bucket, or replace all of its settings. Objects that it has stay as they are
    Set {
        /// The bucket's name
        name: String,
        #[command(flatten)]
        flags: ReportFlags,
        #[command(flatten)]
        #[command(
            next_help_heading = "How to keep its new objects (by default, as the controller was told)"
        )]
        shared: SharedFlags,
        /// Acknowledge a put once this many fragments are stored, and make the rest later
        #[arg(long, value_name = "N")]
        min_fragments: Option<usize>,
    },
    /// List the buckets and their settings
    Ls(ReportFlags),
}

pub(crate) fn run(command: Command) -> Result<()> {
    let runtime = runtime::build()?;
    match command {
        Command::Set {
            name,
            flags,
            shared,
            min_fragments,
        } => {
            let (mut options, client) = (shared.options()?, flags.controller.client()?);
            options.min_fragments = min_fragments;
            let bucket = runtime.block_on(client.set_bucket(&name, &options));
            let bucket = bucket.map_err(failure)?;
            let text = format!("New objects in {name} get {}.", settings(&bucket));
            flags.print(&bucket, text)
        }
        Command::Ls(flags) => {
            let client = flags.controller.client()?;
            let buckets = runtime.block_on(client.buckets()).map_err(failure)?;
            let cells =
                |bucket: &Bucket| vec![objects::for_terminal(&bucket.name), settings(bucket)];
            let table = output::table(&["bucket", "new objects get"], buckets.iter().map(cells));
            flags.print(&serde_json::json!({ "buckets": buckets }), table)
        }
    }
}

/// As the flags that would set them again.
fn settings(bucket: &Bucket) -> String {
    let flags = bucket.options.iter().map(|(name, value)| match name.len() {
        1 => format!("-{name} {value}"),
        _ => format!("--{name} {value}"),
    });
    match flags.reduce(|all, next| format!("{all} {next}")) {
        Some(flags) => objects::for_terminal(&flags),
        None => "the controller's defaults".into(),
    }
}
