//! `planaria encode`, `planaria decode` and `planaria mend`.

use anyhow::Result;
use planaria::internal::{is_stdout, plural};
use planaria::units::format_size;
use planaria::{DecodeOptions, EncodeOptions, MendOptions};
use serde_json::to_value;

use crate::flags::keep_off_json;
use crate::output::Json;
use crate::progress;

#[derive(clap::Args, Debug)]
#[command(
    after_help = "The default is d-mbr at (12,6,10). Only d-mscr, d-mbcr, c-msmr and c-mbmr \
    are built for one --tau; without it they take the cheapest at the given rates."
)]
// The help lists --json after --force, and before the flags of the code.
#[command(mut_arg("json", |flag| flag.display_order(1)))]
pub(crate) struct EncodeArgs {
    #[command(flatten)]
    options: EncodeOptions,
    #[command(flatten)]
    format: Json,
}

#[derive(clap::Args, Debug)]
pub(crate) struct DecodeArgs {
    #[command(flatten)]
    options: DecodeOptions,
    #[command(flatten)]
    format: Json,
}

#[derive(clap::Args, Debug)]
#[command(
    after_help = "A damaged fragment is replaced. Any other file that has a missing \
    fragment's name is kept, under a new name."
)]
pub(crate) struct MendArgs {
    #[command(flatten)]
    options: MendOptions,
    #[command(flatten)]
    format: Json,
}

pub(crate) fn encode(args: EncodeArgs) -> Result<()> {
    let done = planaria::encode(&args.options, &progress::monitor())?;
    let (scheme, n, k, d, tau) = (done.scheme, done.n, done.k, done.d, done.tau);
    let built_for = match scheme.fixes_threshold() {
        true => format!(", built to repair {} at a time (tau = {tau})", n - tau),
        false => String::new(),
    };
    let text = format!(
        "Wrote {n} fragments of {} to {:?}; any {k} give the file back.\n\
         {scheme} at ({n},{k},{d}), with the {} code{built_for}.",
        format_size(done.fragment_bytes),
        args.options.out,
        done.construction
    );
    args.format.print(&to_value(done)?, text)
}

pub(crate) fn decode(args: DecodeArgs) -> Result<()> {
    let out = &args.options.out;
    keep_off_json(out, args.format)?;
    let done = planaria::decode(&args.options, &progress::monitor())?;
    if is_stdout(out) {
        return Ok(());
    }
    let sources = match done.parts {
        0 => plural(done.used.len(), "fragment"),
        1 => "its one part".into(),
        parts => format!("its {parts} parts"),
    };
    let size = format_size(done.size);
    let text = format!("Wrote {out:?}: {size} from {sources}, verified.");
    args.format.print(&to_value(done)?, text)
}

pub(crate) fn mend(args: MendArgs) -> Result<()> {
    let done = planaria::mend(&args.options, &progress::monitor())?;
    let text = match done.repaired.len() {
        0 => format!("All {} fragments are good.", done.n),
        count => format!(
            "Restored {} ({}): {} regenerated, {} reconstructed.\n\
             The repair moved {}, {:.3} times the coded size.",
            plural(count, "fragment"),
            Vec::from_iter(done.repaired.iter().map(ToString::to_string)).join(", "),
            done.regenerations,
            done.reconstructions,
            format_size(done.payload_bytes),
            done.payload_bytes as f64 / done.coded_bytes.max(1) as f64,
        ),
    };
    args.format.print(&to_value(done)?, text)
}
