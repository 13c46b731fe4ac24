//! A file back from any k of its fragment files.

use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use planaria_coding::{FragmentIndex, ObjectId};
use planaria_files::SHARED;
use planaria_protocol::{Keyring, Label, Part, Space};
use serde::Serialize;

use super::first_few;
use super::folder::FragmentFolder;
use super::packs::{Located, Packed, locate};
use super::parallel::in_order;
use super::survey::{FolderOptions, Found, Skipped, Survey};
use crate::destination::Destination;
use crate::{Error, Monitor, Unit};

/// The options of [`decode`].
#[derive(clap::Args, Clone, Debug, Default)]
#[non_exhaustive]
pub struct DecodeOptions {
    /// Where the fragments are.
    #[command(flatten)]
    pub folder: FolderOptions,
    /// The object's name, if the folder holds several or it is packed; its newest version is taken
    #[arg(long, value_name = "NAME")]
    pub name: Option<String>,
    /// The file to write, or - for stdout
    #[arg(short, long, value_name = "FILE")]
    pub out: PathBuf,
    /// The key of the cluster that stored it, if that encrypts
    #[arg(long, value_name = "PATH", env = "PLANARIA_ENCRYPTION_KEY")]
    pub encryption_key: Option<PathBuf>,
    /// Overwrite the file if it exists
    #[arg(short, long)]
    pub force: bool,
}

/// What [`decode`] did.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
#[allow(missing_docs, reason = "most names say it all")]
pub struct Decoded {
    /// The object's id.
    pub object: String,
    pub name: String,
    pub size: u64,
    /// How many parts it has, or 0 if it is not a multipart object.
    pub parts: usize,
    /// The id of its pack, if it is packed. The fragments that were used are then the pack's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pack: Option<String>,
    pub used: Vec<FragmentIndex>,
    pub skipped: Vec<Skipped>,
}

/// Stored bytes that decode to some of the file: all of it, or one part of a multipart object.
struct Piece {
    folder: FragmentFolder,
    label: Label,
}

/// Gets a file back from a folder of its fragment files, and verifies it.
pub fn decode(options: &DecodeOptions, monitor: &Monitor) -> Result<Decoded, Error> {
    Ok(run(options, &monitor.for_one_call())?)
}

fn run(options: &DecodeOptions, monitor: &Monitor) -> Result<Decoded> {
    let destination = Destination::new(&options.out, options.force)?;
    let keys = options.encryption_key.as_deref().map(Keyring::read);
    let mut survey = Survey::of(&options.folder.dir, keys.transpose()?.as_ref(), monitor)?;
    let (name, mut wanted) = (options.name.as_deref(), options.folder.object);
    if name.is_some() || may_be_packed(&survey, wanted) {
        match locate(&mut survey, name, wanted)? {
            Located::Alone(id) => wanted = Some(id),
            Located::Packed(packed) => return write_packed(*packed, destination, survey),
        }
    }
    let found = choose(&mut survey, wanted)?;
    let (id, label) = (found.manifest.id(), label_of(&found)?);
    let parts = label.index.as_ref().map_or(&[][..], |index| &index.parts);
    let found_parts = parts
        .iter()
        .map(|part| survey.take(Some(part.id), |_| true));
    let found_parts = Vec::from_iter(found_parts);
    if name.is_none() {
        survey.skip_the_rest();
    }

    let folder = FragmentFolder::verify(&mut survey, found)?;
    let used = folder.decoder()?.sources().to_vec();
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
    destination.write(mode, monitor, |write| {
        let task = monitor.task("decoding", Unit::Bytes, Some(label.size));
        let mut write = |content: &[u8]| {
            write(content)?;
            task.advance(content.len());
            monitor.check_cancelled()
        };
        pieces.into_iter().try_for_each(|it| it.decode(&mut write))
    })?;
    Ok(Decoded {
        object: id.to_string(),
        name: label.name.to_string(),
        size: label.size,
        parts: parts.len(),
        pack: None,
        used,
        skipped: survey.skipped,
    })
}

/// Whether the folder has a pack, and no other object that was or could be asked for.
fn may_be_packed(survey: &Survey, wanted: Option<ObjectId>) -> bool {
    let is_pack = |found: &Found| Label::is_pack(&found.manifest);
    let fits =
        |found: &Found| wanted.map_or_else(|| is_a_file(found), |id| id == found.manifest.id());
    survey.objects().any(is_pack) && !survey.objects().any(|found| !is_pack(found) && fits(found))
}

fn write_packed(packed: Packed, destination: Destination, survey: Survey) -> Result<Decoded> {
    destination.write(packed.mode, &survey.monitor, |write| write(&packed.content))?;
    Ok(Decoded {
        object: packed.member.id.to_string(),
        size: packed.member.size(),
        name: packed.member.name,
        parts: 0,
        pack: Some(packed.pack.to_string()),
        used: packed.used,
        skipped: survey.skipped,
    })
}

/// An object whose label cannot be read may be a user's.
fn is_a_file(found: &Found) -> bool {
    let label = found.label.as_ref();
    !label.is_ok_and(|label| label.name.space != Space::Objects)
}

/// Unless it is asked for by its id, a hidden object such as a part is never taken for the file.
fn choose(survey: &mut Survey, wanted: Option<ObjectId>) -> Result<Found> {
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
        survey.monitor.check_cancelled()?;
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

impl Piece {
    fn decode(mut self, mut write: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let (decoder, mut decryptor) = (self.folder.decoder()?, self.label.decryptor());
        let stripes = 0..self.folder.manifest.stripes();
        in_order(
            stripes.map(|stripe| Ok((stripe, self.folder.read_blocks(decoder.sources(), stripe)?))),
            |(stripe, blocks)| Ok(decoder.decode(stripe, &blocks)?),
            |stored| write(&decryptor.push(stored).context("cannot read the object")?),
        )
    }
}
