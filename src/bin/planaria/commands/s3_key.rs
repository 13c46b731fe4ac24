//! `planaria s3-key`: the keys that sign S3 requests.

use anyhow::Result;
use planaria::internal::{request, table};
use planaria_controller::ListedKey;
use planaria_model::units;

use crate::flags::ClientFlags;
use crate::s3_welcome;

#[derive(clap::Subcommand, Debug)]
pub(crate) enum Command {
    /// Make a key, and print its secret this once
    Create {
        /// Let it reach only this bucket
        #[arg(long, value_name = "NAME")]
        bucket: Option<String>,
        /// Let it change nothing
        #[arg(long)]
        read_only: bool,
        #[command(flatten)]
        flags: ClientFlags,
    },
    /// List the keys, without their secrets
    Ls(ClientFlags),
    /// Revoke a key at once, and with it the URLs that it has signed
    Rm {
        /// The key, from `planaria s3-key ls`
        access_key: String,
        #[command(flatten)]
        flags: ClientFlags,
    },
}

pub(crate) fn run(command: Command) -> Result<()> {
    let (Command::Create { flags, .. } | Command::Ls(flags) | Command::Rm { flags, .. }) = &command;
    let client = flags.client()?;
    match &command {
        Command::Create {
            bucket, read_only, ..
        } => {
            let bucket = bucket.as_deref();
            let key = request(&client, |api| api.create_access_key(bucket, *read_only))?;
            flags.print(&key, s3_welcome::exports(&key))
        }
        Command::Ls(_) => {
            let keys = request(&client, |api| api.access_keys())?;
            flags.print(&serde_json::json!({ "keys": keys }), key_table(&keys))
        }
        Command::Rm { access_key, .. } => {
            request(&client, |api| api.remove_access_key(access_key))?;
            let document = serde_json::json!({ "removed": access_key });
            flags.print(&document, format_args!("Revoked {access_key}."))
        }
    }
}

fn key_table(keys: &[ListedKey]) -> String {
    if keys.is_empty() {
        return "There is no access key. `planaria s3-key create` makes one.".into();
    }
    let now = std::time::UNIX_EPOCH
        .elapsed()
        .unwrap_or_default()
        .as_secs();
    let cells = |key: &ListedKey| {
        vec![
            key.access_key.clone(),
            key.bucket.clone().unwrap_or_else(|| "(all)".into()),
            if key.read_only { "read" } else { "read, write" }.into(),
            units::format_duration(now.saturating_sub(key.created) as f64),
        ]
    };
    let headings = ["access key", "bucket", "may", "age"];
    table(&headings, keys.iter().map(cells))
}
