//! `planaria put`: store a file in a cluster.

use std::io::{self, Read};
use std::path::PathBuf;

use anyhow::{Context, Result};
use bytes::Bytes;
use futures::{Stream, stream};
use planaria_controller::ObjectStatus;
use planaria_model::{Thresholds, units};
use tokio::sync::{mpsc, oneshot};

use super::encode::open;
use crate::client::{ClientFlags, failure};
use crate::exit::bad_arguments;
use crate::flags::SharedFlags;
use crate::offline::progress;
use crate::{objects, output, runtime};

const CHUNK_BYTES: usize = 256 << 10;

#[derive(clap::Args, Debug)]
pub(crate) struct Args {
    /// The file to store, or - for stdin
    file: PathBuf,
    /// The object's name, if not the file's; an object of that name is replaced
    name: Option<String>,
    #[command(flatten)]
    controller: ClientFlags,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    #[command(next_help_heading = "How to keep it (by default, as the controller was told)")]
    shared: SharedFlags,
    /// Be done once this many fragments are stored, from k to n; the rest are made later
    #[arg(long, value_name = "N")]
    min_fragments: Option<usize>,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let mut options = args.shared.options()?;
    options.min_fragments = args.min_fragments;
    let input = open(&args.file)?;
    let own_name = args.file.file_name().and_then(|name| name.to_str());
    let name = args
        .name
        .as_deref()
        .or(own_name.filter(|_| args.file != *"-"));
    let name = name.ok_or_else(|| bad_arguments("the object needs a name: put FILE NAME"))?;
    let client = args.controller.client()?;
    // A size of 0 is not declared, since files in /proc claim to be empty and are not.
    let size = input.size().filter(|&size| size > 0);
    let bar = progress("storing", size);
    let (chunks, mut read_error) = chunks(bar.wrap_read(input));
    let stored = runtime::build()?.block_on(client.put(name, &options, size, chunks));
    bar.finish_and_clear();
    if let (Err(_), Ok(error)) = (&stored, read_error.try_recv()) {
        return Err(error).context(format!("nothing was stored: cannot read {:?}", args.file));
    }
    let stored = stored.map_err(failure)?;
    let never_groups = |o: &&ObjectStatus| o.scheme.fixes_threshold() && o.tau + 1 == o.n;
    if let Some(object) = stored.as_ref().filter(never_groups).filter(|_| {
        options
            .tau
            .as_ref()
            .is_none_or(|tau| *tau == Thresholds::Auto)
    }) {
        output::warn(format_args!("τ = {}: {}", object.tau, object.reason));
    }
    if let Some(object) = stored.as_ref().filter(|object| object.live < object.n) {
        output::warn(format_args!(
            "{} of its {} fragments are stored so far; the rest are made as nodes can take them",
            object.live, object.n
        ));
    }
    match stored {
        Some(object) if args.json => output::json(&object),
        None if args.json => output::json(&serde_json::json!({ "name": name })),
        Some(object) => output::line(format_args!(
            "Stored {name:?}: {} as {}, repaired at τ = {}.",
            units::format_size(object.size),
            objects::design(&object),
            object.tau
        )),
        None => output::line(format_args!(
            "Stored {name:?}, and it has since been removed."
        )),
    }
}

/// Reads on a thread of its own, since a pipe may block for ever. An error ends the chunks, which
/// aborts the put, and also arrives on the second channel.
fn chunks(
    mut input: impl Read + Send + 'static,
) -> (
    impl Stream<Item = io::Result<Bytes>>,
    oneshot::Receiver<io::Error>,
) {
    let ((sender, mut receiver), (failed, read_error)) = (mpsc::channel(2), oneshot::channel());
    std::thread::spawn(move || {
        loop {
            let mut chunk = vec![0; CHUNK_BYTES];
            let chunk = match input.read(&mut chunk) {
                Ok(0) => break,
                Ok(length) => Bytes::from(chunk).slice(..length),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => {
                    let kind = error.kind();
                    let _ = failed.send(error);
                    let _ = sender.blocking_send(Err(kind.into()));
                    break;
                }
            };
            if sender.blocking_send(Ok(chunk)).is_err() {
                break;
            }
        }
    });
    (
        stream::poll_fn(move |context| receiver.poll_recv(context)),
        read_error,
    )
}
