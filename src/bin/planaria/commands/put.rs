//! `planaria put`: store a file in a cluster.

use std::path::PathBuf;

use anyhow::{Context, Result};
use planaria::internal::{bad_arguments, open_input};
use planaria::{Error, ModelOptions, Thresholds, Unit, units};

use crate::direct::DirectFlags;
use crate::flags::{ClientFlags, hide_channel, put_options};
use crate::{objects, output, progress};

#[derive(clap::Args, Debug)]
#[command(mut_args(hide_channel))]
pub(crate) struct Args {
    /// The file to store, or - for stdin
    file: PathBuf,
    /// The object's name, if not the file's; an object of that name is replaced
    name: Option<String>,
    #[command(flatten)]
    flags: ClientFlags,
    #[command(flatten)]
    direct: DirectFlags,
    #[command(flatten)]
    #[command(next_help_heading = "How to keep it (by default, as the controller was told)")]
    model: ModelOptions,
    /// Be done once this many fragments are stored, from k to n; the rest are made later
    #[arg(long, value_name = "N")]
    min_fragments: Option<usize>,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let options = put_options(&args.model, args.min_fragments)?;
    let input = open_input(&args.file)?;
    let own_name = args.file.file_name().and_then(|name| name.to_str());
    let own_name = own_name.filter(|_| args.file != *"-");
    let name = args.name.as_deref().or(own_name);
    let name = name.ok_or_else(|| bad_arguments("the object needs a name: put FILE NAME"))?;
    let client = args.direct.client(&args.flags)?;
    // A size of 0 is not declared, since files in /proc claim to be empty and are not.
    let size = input.size().filter(|&size| size > 0);
    let bar = progress::bar("storing", Unit::Bytes, size);
    let stored = client.put(name, bar.wrap_read(input), size, &options);
    bar.finish_and_clear();
    if let Err(Error::Input(error)) = stored {
        return Err(error).context(format!("nothing was stored: cannot read {:?}", args.file));
    }
    let Some(object) = stored? else {
        let text = format!("Stored {name:?}, and it has since been removed.");
        return args.flags.print(&serde_json::json!({ "name": name }), text);
    };
    let never_groups = object.scheme.fixes_threshold() && object.tau + 1 == object.n;
    if never_groups && matches!(options.tau, None | Some(Thresholds::Auto)) {
        output::warn(format_args!("τ = {}: {}", object.tau, object.reason));
    }
    if object.live < object.n {
        output::warn(format_args!(
            "{} of its {} fragments are stored so far; the rest are made as nodes can take them",
            object.live, object.n
        ));
    }
    let (size, design) = (units::format_size(object.size), objects::design(&object));
    let tau = object.tau;
    let text = format!("Stored {name:?}: {size} as {design}, repaired at τ = {tau}.");
    args.flags.print(&object, text)
}
