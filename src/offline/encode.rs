//! A file into a folder of fragment files.

use std::fs;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use bytes::Bytes;
use planaria_coding::{Code, Encoder, FragmentIndex, Held, ManifestBuilder, ObjectId};
use planaria_files::Input;
use planaria_model::units;
use planaria_scheme::{Design, Params, Scheme};
use serde::Serialize;

use super::file_name;
use super::parallel::in_order;
use super::writers::Writers;
use crate::destination::is_taken;
use crate::error::bad_arguments;
use crate::options::Defaults;
use crate::{Error, ModelOptions, Monitor, Schemes, Unit};

/// The options of [`encode`].
#[derive(clap::Args, Clone, Debug, Default)]
#[non_exhaustive]
pub struct EncodeOptions {
    /// The file to encode, or - for stdin
    pub file: PathBuf,
    /// The folder for 000.frag, 001.frag, …; it is made if need be
    #[arg(short, long, value_name = "DIR")]
    pub out: PathBuf,
    /// Replace the fragment files that are already there
    #[arg(short, long)]
    pub force: bool,
    /// The code. The default is d-mbr at (12,6,10).
    #[command(flatten)]
    pub model: ModelOptions,
}

/// What [`encode`] did.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
#[allow(missing_docs, reason = "most names say it all")]
pub struct Encoded {
    /// The object's id.
    pub object: String,
    pub name: String,
    pub size: u64,
    pub scheme: Scheme,
    pub n: usize,
    pub k: usize,
    pub d: usize,
    pub tau: usize,
    pub group: Option<usize>,
    pub construction: String,
    /// Whether a repair gives back the very fragments that were lost.
    pub exact: bool,
    /// The size with its padding.
    pub coded_bytes: u64,
    pub fragment_bytes: u64,
    pub stripe_bytes: usize,
    pub symbol_bytes: usize,
    /// Where the code falls short of its scheme.
    pub caveat: Option<String>,
    #[serde(skip)]
    pub warnings: Vec<String>,
}

/// Cuts a file into n fragment files, of which any k give it back.
pub fn encode(options: &EncodeOptions, monitor: &Monitor) -> Result<Encoded, Error> {
    Ok(run(options, &monitor.for_one_call())?)
}

fn run(options: &EncodeOptions, monitor: &Monitor) -> Result<Encoded> {
    let input = open_input(&options.file)?;
    let size = input.size();
    let code =
        Code::new(choose_design(&options.model, size, monitor)?, size).map_err(bad_arguments)?;
    let limit = code.max_object_bytes();
    if size.is_some_and(|size| size > limit) {
        bail!(
            "{:?} is over the limit of {}: split it",
            options.file,
            units::format_size(limit)
        );
    }
    let design = code.design();
    let n = design.params().n();
    let path_of = |index| options.out.join(file_name(index));
    let old: Vec<_> = FragmentIndex::all(Params::MAX_N)
        .filter(|&index| is_taken(&path_of(index)))
        .collect();
    if let (Some(&index), false) = (old.first(), options.force) {
        bail!(
            "{:?} exists: choose another folder, or add --force to replace its fragments",
            path_of(index)
        );
    }

    let id = ObjectId::from_bytes(rand::random());
    let fragments = FragmentIndex::all(n).map(Held::original);
    let mut writers = Writers::new(&options.out, input.mode(), &code, id, fragments, monitor)?;
    let (encoder, mut manifest) = (Encoder::new(&code, id), ManifestBuilder::new(&code, id));
    let task = monitor.task("encoding", Unit::Bytes, size);
    let stripes = stripes(input, code.stripe_bytes());
    in_order(
        stripes.map(|stripe| stripe.with_context(|| format!("cannot read {:?}", options.file))),
        |(number, data)| {
            task.advance(data.len());
            Ok(encoder.encode(number, data)?)
        },
        |stripe| {
            manifest.push(&stripe);
            writers.each(|_, writer| writer.write_encoded(&stripe))
        },
    )?;
    let name = options
        .file
        .file_name()
        .unwrap_or_default()
        .to_string_lossy();
    let manifest = Arc::new(manifest.finish(name, 0, Vec::new())?);
    writers.commit(&manifest, options.force, || Ok(()))?;
    drop(task);

    // An old object with a larger n leaves fragments that could outnumber the new object's.
    let beyond_n = old.into_iter().filter(|index| index.get() >= n);
    for stale in beyond_n.map(path_of) {
        fs::remove_file(&stale).with_context(|| format!("cannot remove the old {stale:?}"))?;
    }
    code.caveat().iter().for_each(|it| monitor.warn(it));
    Ok(Encoded {
        object: id.to_string(),
        name: manifest.name().into(),
        size: manifest.size(),
        scheme: design.scheme(),
        n,
        k: design.params().k(),
        d: design.params().d(),
        tau: design.tau(),
        group: design.group(),
        construction: code.construction_name().into(),
        exact: code.is_exact(),
        coded_bytes: code.coded_bytes(manifest.size()),
        fragment_bytes: code.fragment_bytes(manifest.size()),
        stripe_bytes: code.stripe_bytes(),
        symbol_bytes: code.symbol_bytes(),
        caveat: code.caveat(),
        warnings: monitor.warnings(),
    })
}

/// Opens a file to read, or stdin for `-`.
pub fn open_input(path: &Path) -> Result<Input> {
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

fn choose_design(options: &ModelOptions, size: Option<u64>, monitor: &Monitor) -> Result<Design> {
    options.check()?;
    let defaults = Defaults {
        schemes: Schemes::Listed(vec![Scheme::DMbr]),
        params: (12, 6, 10),
        ..Defaults::PAPER
    };
    let mut designs = Vec::new();
    for conditions in options.conditions(size.unwrap_or(0).max(1))? {
        designs.extend(options.designs(&defaults, &conditions.into(), monitor)?);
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
