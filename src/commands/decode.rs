//! `planaria decode`: a file back from any k of its fragment files.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use planaria_coding::{Decoder, ObjectId};
use planaria_files::SHARED;
use planaria_gateway::{Label, Part, Space};
use planaria_model::units;
use planaria_wire::Keyring;
use serde_json::json;

use crate::destination::Destination;
use crate::offline::{
    FolderArgs, Found, FragmentFolder, Survey, first_few, fragments, in_order, progress,
};
use crate::output;

#[derive(clap::Args, Debug)]
pub(crate) struct Args {
    #[command(flatten)]
    folder: FolderArgs,
    /// The file to write, or - for stdout
    #[arg(short, long, value_name = "FILE")]
    out: PathBuf,
    /// The key of the cluster that stored it, if that encrypts
    #[arg(long, value_name = "PATH", env = "PLANARIA_ENCRYPTION_KEY")]
    encryption_key: Option<PathBuf>,
    /// Overwrite the file if it exists
    #[arg(short, long)]
    force: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// Stored bytes that decode to some of the file: all of it, or one part of a multipart object.
struct Piece {
    folder: FragmentFolder,
    label: Label,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let out = &args.out;
    let destination = Destination::new(out, args.force, args.json)?;
    let keys = args.encryption_key.as_deref().map(Keyring::read);
    let mut survey = Survey::of(&args.folder.dir, keys.transpose()?.as_ref())?;
    let found = choose(&mut survey, args.folder.object)?;
    let (id, label) = (found.manifest.id(), label_of(&found)?);
    let parts = label.index.as_ref().map_or(&[][..], |index| &index.parts);
    let found_parts = parts
        .iter()
        .map(|part| survey.take(Some(part.id), |_| true));
    let found_parts = Vec::from_iter(found_parts);
    survey.skip_the_rest();

    let folder = FragmentFolder::verify(&mut survey, found)?;
    let used = decoder(&folder)?.sources().to_vec();
    let pieces = match label.index {
        Some(_) => verify_parts(&mut survey, parts, found_parts)?,
        None => vec![Piece {
            folder,
            label: label.clone(),
        }],
    };
    let mode = pieces
        .iter()
        .fold(SHARED, |mode, piece| mode & piece.folder.mode());
    destination.write(mode, |to| {
        let bar = progress("decoding", Some(label.size));
        let mut to = bar.wrap_write(to);
        for piece in pieces {
            piece.decode(&mut to, &destination)?;
        }
        to.flush().with_context(|| destination.cannot_write())
    })?;
    if destination.is_stdout() {
        return Ok(());
    }

    if args.json {
        return output::json(&json!({
            "object": id.to_string(),
            "name": label.name.to_string(),
            "size": label.size,
            "parts": parts.len(),
            "used": used,
            "skipped": survey.skipped,
        }));
    }
    let sources = match parts.len() {
        0 => fragments(used.len()),
        1 => "its one part".into(),
        parts => format!("its {parts} parts"),
    };
    let size = units::format_size(label.size);
    output::line(format_args!(
        "Wrote {out:?}: {size} from {sources}, verified."
    ))
}

/// Unless it is asked for by its id, a hidden object such as a part is never taken for the file.
fn choose(survey: &mut Survey, wanted: Option<ObjectId>) -> Result<Found> {
    let is_a_file = |found: &Found| {
        let label = found.label.as_ref();
        !label.is_ok_and(|label| label.name.space != Space::Objects)
    };
    if let Some(first) = survey.objects().next().filter(|_| wanted.is_none()) {
        // Without the key, an object and its parts look like several objects to choose from.
        if survey.objects().all(|found| found.label.is_err()) {
            label_of(first)?;
        }
        if !survey.objects().any(is_a_file) {
            bail!(
                "{:?} has only hidden objects, such as {:?}: add the fragments of the multipart \
                 object itself, which list its parts, or decode one part with --object {}",
                survey.dir,
                first.name(),
                first.manifest.id()
            );
        }
    }
    survey.take(wanted, is_a_file)
}

fn label_of(found: &Found) -> Result<Label> {
    let label = found.label.clone();
    label.with_context(|| format!("cannot read object {}", found.manifest.id()))
}

/// Checks every part before anything is written, and names all that are missing.
fn verify_parts(
    survey: &mut Survey,
    parts: &[Part],
    found: Vec<Result<Found>>,
) -> Result<Vec<Piece>> {
    let (mut pieces, mut missing) = (Vec::new(), Vec::new());
    for (part, found) in parts.iter().zip(found) {
        let label = found.as_ref().ok().map(label_of).transpose()?;
        let label = label.filter(|label| label.size == part.size && label.index.is_none());
        let folder = found.and_then(|found| FragmentFolder::verify(survey, found));
        match folder.ok().zip(label) {
            Some((folder, label)) => pieces.push(Piece { folder, label }),
            None => missing.push(format!("part {} (object {})", part.number, part.id)),
        }
    }
    if !missing.is_empty() {
        bail!(
            "{:?} has too few good fragments of {}: add those from the nodes, which name their \
             files after the object",
            survey.dir,
            first_few(missing.into_iter(), " and ")
        );
    }
    Ok(pieces)
}

fn decoder(folder: &FragmentFolder) -> Result<Decoder> {
    Ok(Decoder::new(folder.manifest.clone(), &folder.held())?)
}

impl Piece {
    fn decode(mut self, to: &mut impl Write, destination: &Destination) -> Result<()> {
        let (decoder, mut decryptor) = (decoder(&self.folder)?, self.label.decryptor());
        let stripes = 0..self.folder.manifest.stripes();
        in_order(
            stripes.map(|stripe| Ok((stripe, self.folder.read_blocks(decoder.sources(), stripe)?))),
            |(stripe, blocks)| Ok(decoder.decode(stripe, &blocks)?),
            |stored| {
                let content = decryptor.push(stored).context("cannot read the object")?;
                to.write_all(&content)
                    .with_context(|| destination.cannot_write())
            },
        )
    }
}
