//! `planaria keygen`: a key for `--encryption-key`.

use std::path::PathBuf;

use anyhow::{Result, bail};
use planaria::internal::is_taken;
use planaria_protocol::Keyring;

use crate::output::Json;

#[derive(clap::Args, Debug)]
pub(crate) struct Args {
    /// The file to make. One that exists is never overwritten
    path: PathBuf,
    /// Put the keys of this file behind the new one, so that what they encrypted still opens
    #[arg(long, value_name = "OLD")]
    replaces: Option<PathBuf>,
    #[command(flatten)]
    format: Json,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let (path, replaces) = (args.path, args.replaces);
    if is_taken(&path) {
        bail!("{path:?} exists, and may be all that opens some data: choose another name");
    }
    let keys = match &replaces {
        Some(old) => Keyring::read(old)?.replaced(),
        None => Keyring::generate(),
    };
    keys.write(&path)?;
    let old = replaces.map(|old| format!(", and the keys of {old:?} behind it"));
    let text = format!(
        "Wrote a new key to {path:?}{}. Give it to the controller with --encryption-key.\n\
         Keep a copy elsewhere: nothing that it encrypts can be read without it.",
        old.unwrap_or_default()
    );
    (args.format).print(&serde_json::json!({ "path": path.to_string_lossy() }), text)
}
