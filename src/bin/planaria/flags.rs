//! What several commands do with their flags.

use std::fmt::Display;
use std::path::Path;

use anyhow::Result;
use planaria::internal::{bad_arguments, is_stdout, refuse_if};
use planaria::{Client, ClientOptions, ModelOptions, PutOptions, Schemes};
use serde::Serialize;

use crate::output::Json;

/// The flags of a client command that reports in words or as JSON.
#[derive(clap::Args, Debug)]
pub(crate) struct ClientFlags {
    #[command(flatten)]
    controller: ClientOptions,
    #[command(flatten)]
    pub format: Json,
}

impl ClientFlags {
    pub(crate) fn client(&self) -> Result<Client> {
        Ok(Client::new(&self.controller)?)
    }

    pub(crate) fn print(&self, document: &impl Serialize, text: impl Display) -> Result<()> {
        self.format.print(document, text)
    }
}

/// Leaves out of a command's help the flag that [`put_options`] refuses.
pub(crate) fn hide_channel(flag: clap::Arg) -> clap::Arg {
    match flag.get_id() == "channel" {
        true => flag.hide(true),
        false => flag,
    }
}

/// How a cluster is to keep an object. What the user left out stays out, for the controller
/// to fill in.
pub(crate) fn put_options(
    flags: &ModelOptions,
    min_fragments: Option<usize>,
) -> Result<PutOptions> {
    fn one<T: Copy>(flag: &str, values: &[T]) -> Result<Option<T>> {
        match values {
            [] | [_] => Ok(values.first().copied()),
            _ => Err(bad_arguments(format!("{flag} takes one value here"))),
        }
    }
    let mut options = PutOptions::default();
    let schemes = flags.scheme.as_ref().map_or(&[][..], Schemes::as_slice);
    (options.scheme, options.rho) = (one("--scheme", schemes)?, one("--rho", &flags.rho)?);
    [options.n, options.k, options.d] = flags.given_params()?;
    (options.tau, options.group) = (flags.tau.clone(), flags.group);
    refuse_if(
        flags.channel.is_some(),
        "--channel is for predict, plan and experiment: give a cluster --link, or --mu",
    )?;
    (options.lambda, options.mu) = (flags.lambda, flags.mu);
    options.link = flags.link.map(|rates| rates.slowest());
    (options.timing, options.min_mttdl) = (flags.timing, flags.min_mttdl);
    options.min_fragments = min_fragments;
    Ok(options)
}

/// Refuses to mix data at `path`, where `-` is stdout, with JSON on stdout.
pub(crate) fn keep_off_json(path: &Path, format: Json) -> Result<()> {
    refuse_stdout(format.json && is_stdout(path), "--json", path)
}

/// Refuses to mix a file with what else the command prints on stdout. Here `-` is a plain name.
pub(crate) fn keep_off_stdout(path: &Path, other_output: &str) -> Result<()> {
    refuse_stdout(path != "-" && is_stdout(path), other_output, path)
}

fn refuse_stdout(is_mixed: bool, other_output: &str, path: &Path) -> Result<()> {
    let refusal = format!("{other_output} and {path:?} both need stdout: write to a file");
    refuse_if(is_mixed, refusal)
}
