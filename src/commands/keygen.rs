//! `planaria keygen`: a key for `--encryption-key`.

use std::path::PathBuf;

use anyhow::{Result, bail};
use planaria_wire::Keyring;

use crate::offline::is_taken;
use crate::output;

#[derive(clap::Args, Debug)]
pub(crate) struct Args {
    /// The file to make. One that exists is never overwritten
    path: PathBuf,
    /// Put the keys of this file behind the new one, so that what they encrypted still opens
    #[arg(long, value_name = "OLD")]
    replaces: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(
    Args {
        path,
        replaces,
        json,
    }: Args,
) -> Result<()> {
    if is_taken(&path) {
        bail!("{path:?} exists, and may be all that opens some data: choose another name");
    }
    let keys = match &replaces {
        Some(old) => Keyring::read(old)?.replaced(),
        None => Keyring::generate(),
    };
    keys.write(&path)?;
    if json {
        return output::json(&serde_json::json!({ "path": path.to_string_lossy() }));
    }
    let old = replaces.map(|old| format!(", and the keys of {old:?} behind it"));
    output::line(format_args!(
        "Wrote a new key to {path:?}{}. Give it to the controller with --encryption-key.\n\
         Keep a copy elsewhere: nothing that it encrypts can be read without it.",
        old.unwrap_or_default()
    ))
}
