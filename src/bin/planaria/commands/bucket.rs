//! `planaria bucket`: buckets, and how each keeps its objects.

use anyhow::Result;
use planaria::ModelOptions;
use planaria::internal::{request, table};
use planaria_controller::Bucket;

use crate::flags::{ClientFlags, hide_channel, put_options};
use crate::objects;

#[derive(clap::Subcommand, Debug)]
#[allow(clippy::large_enum_variant, reason = "there is one value, made once")]
pub(crate) enum Command {
    /// Make a bucket, or replace all of its settings. Objects that it has stay as they are
    #[command(mut_args(hide_channel))]
    Set {
        /// The bucket's name
        name: String,
        #[command(flatten)]
        flags: ClientFlags,
        #[command(flatten)]
        #[command(
            next_help_heading = "How to keep its new objects (by default, as the controller was told)"
        )]
        model: ModelOptions,
        /// Acknowledge a put once this many fragments are stored, and make the rest later
        #[arg(long, value_name = "N")]
        min_fragments: Option<usize>,
    },
    /// List the buckets and their settings
    Ls(ClientFlags),
}

pub(crate) fn run(command: Command) -> Result<()> {
    match command {
        Command::Set {
            name,
            flags,
            model,
            min_fragments,
        } => {
            let options = put_options(&model, min_fragments)?;
            let bucket = request(&flags.client()?, |api| api.set_bucket(&name, &options))?;
            let text = format!("New objects in {name} get {}.", settings(&bucket));
            flags.print(&bucket, text)
        }
        Command::Ls(flags) => {
            let buckets = request(&flags.client()?, |api| api.buckets())?;
            let cells =
                |bucket: &Bucket| vec![objects::for_terminal(&bucket.name), settings(bucket)];
            let table = table(&["bucket", "new objects get"], buckets.iter().map(cells));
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
