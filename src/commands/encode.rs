//! `planaria encode`: a file into a folder of fragment files.

use std::fs;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use bytes::Bytes;
use planaria_coding::{Code, Encoder, FragmentIndex, Held, Manifest, ManifestBuilder, ObjectId};
use planaria_files::Input;
use planaria_model::{Thresholds, units};
use planaria_scheme::{Design, Params, Scheme};
use serde_json::json;

use crate::exit::bad_arguments;
use crate::flags::{Defaults, Schemes, SharedFlags};
use crate::offline::{Writers, file_name, in_order, is_taken, progress};
use crate::output;

#[derive(clap::Args, Debug)]
#[command(
    after_help = "The default is d-mbr at (12,6,10). Only d-mscr, d-mbcr, c-msmr and c-mbmr \
    are built for one --tau; without it they take the cheapest at the given rates."
)]
pub(crate) struct Args {
    /// The file to encode, or - for stdin
    file: PathBuf,
    /// The folder for 000.frag, 001.frag, …; it is made if need be
    #[arg(short, long, value_name = "DIR")]
    out: PathBuf,
    /// Replace the fragment files that are already there
    #[arg(short, long)]
    force: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    shared: SharedFlags,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let input = open(&args.file)?;
    let size = input.size();
    let code = Code::new(design(&args.shared, size)?, size).map_err(bad_arguments)?;
    let limit = code.max_object_bytes();
    if size.is_some_and(|size| size > limit) {
        bail!(
            "{:?} is over the limit of {}: split it",
            args.file,
            units::format_size(limit)
        );
    }
    let n = code.design().params().n();
    let path_of = |index| args.out.join(file_name(index));
    let old: Vec<_> = FragmentIndex::all(Params::MAX_N)
        .filter(|&index| is_taken(&path_of(index)))
        .collect();
    if let (Some(&index), false) = (old.first(), args.force) {
        bail!(
            "{:?} exists: choose another folder, or add --force to replace its fragments",
            path_of(index)
        );
    }

    let id = ObjectId::from_bytes(rand::random());
    let mut writers = Writers::new(
        &args.out,
        input.mode(),
        &code,
        id,
        FragmentIndex::all(n).map(Held::original),
    )?;
    let (encoder, mut manifest) = (Encoder::new(&code, id), ManifestBuilder::new(&code, id));
    let bar = progress("encoding", size);
    let stripes = stripes(bar.wrap_read(input), code.stripe_bytes());
    in_order(
        stripes.map(|stripe| stripe.with_context(|| format!("cannot read {:?}", args.file))),
        |(number, data)| Ok(encoder.encode(number, data)?),
        |stripe| {
            manifest.push(&stripe);
            writers.each(|_, writer| writer.write_encoded(&stripe))
        },
    )?;
    let name = args.file.file_name().unwrap_or_default().to_string_lossy();
    let manifest = Arc::new(manifest.finish(name, 0, Vec::new())?);
    writers.commit(&manifest, args.force, || Ok(()))?;
    drop(bar);

    // An old object with a larger n leaves fragments that could outnumber the new object's.
    for stale in old
        .into_iter()
        .filter(|index| index.get() >= n)
        .map(path_of)
    {
        fs::remove_file(&stale).with_context(|| format!("cannot remove the old {stale:?}"))?;
    }
    print_summary(&args, &manifest)
}

/// Opens a file to read, or stdin for `-`.
pub(super) fn open(path: &Path) -> Result<Input> {
    let input = match path == "-" {
        true => Input::stdin(),
        false => Input::open(path),
    };
    match input {
        Err(error) if error.kind() == io::ErrorKind::IsADirectory => {
            bail!("{path:?} is a folder: give a file, or pipe an archive of it to -")
        }
        input => input.with_context(|| format!("cannot read {path:?}")),
    }
}

fn design(flags: &SharedFlags, size: Option<u64>) -> Result<Design> {
    let (n, k) = (flags.n.unwrap_or(12), flags.k.unwrap_or(6));
    let defaults = Defaults {
        schemes: Schemes::Listed(vec![Scheme::DMbr]),
        // The default d is fitted between k and n, since some schemes have no use for it.
        params: (n, k, n.saturating_sub(1).min(10).max(k)),
        tau: Thresholds::Auto,
        needs_code: true,
    };
    let mut designs = Vec::new();
    for conditions in flags.conditions(size.unwrap_or(0).max(1))? {
        designs.extend(flags.designs(&defaults, &conditions.into())?);
    }
    match designs[..] {
        [design] => Ok(design),
        _ => Err(bad_arguments(
            "a file is encoded in one way: give one --scheme, one --tau and at most one --rho",
        )),
    }
}

/// The numbered stripes of the input. Nothing is read after a short one, which is the last.
fn stripes(mut input: impl Read, full: usize) -> impl Iterator<Item = io::Result<(u64, Bytes)>> {
    let mut ended = false;
    (0..).map_while(move |number| {
        if ended {
            return None;
        }
        let mut data = Vec::with_capacity(full);
        let read = input.by_ref().take(full as u64).read_to_end(&mut data);
        ended = data.len() < full;
        read.map(|length| (length > 0).then(|| (number, data.into())))
            .transpose()
    })
}

fn print_summary(args: &Args, manifest: &Manifest) -> Result<()> {
    let (code, size) = (manifest.code(), manifest.size());
    let design = code.design();
    let (scheme, params) = (design.scheme(), design.params());
    if let Some(caveat) = code.caveat() {
        output::warn(caveat);
    }
    if args.json {
        return output::json(&json!({
            "object": manifest.id().to_string(),
            "name": manifest.name(),
            "size": size,
            "scheme": scheme,
            "n": params.n(),
            "k": params.k(),
            "d": params.d(),
            "tau": design.tau(),
            "group": design.group(),
            "construction": code.construction_name(),
            "exact": code.is_exact(),
            "coded_bytes": code.coded_bytes(size),
            "fragment_bytes": code.fragment_bytes(size),
            "stripe_bytes": code.stripe_bytes(),
            "symbol_bytes": code.symbol_bytes(),
            "caveat": code.caveat(),
        }));
    }
    output::line(format_args!(
        "Wrote {} fragments of {} to {:?}; any {} give the file back.",
        params.n(),
        units::format_size(code.fragment_bytes(size)),
        args.out,
        params.k(),
    ))?;
    let built_for = match scheme.fixes_threshold() {
        true => format!(
            ", built to repair {} at a time (tau = {})",
            design.newcomers(),
            design.tau()
        ),
        false => String::new(),
    };
    output::line(format_args!(
        "{scheme} at {params}, with the {} code{built_for}.",
        code.construction_name()
    ))
}
