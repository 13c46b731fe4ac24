//! Which objects a folder has fragments of, by the files' headers alone.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use planaria_coding::{FragmentError, FragmentReader, Held, Manifest, ObjectId};
use planaria_gateway::{Label, LabelError};
use planaria_wire::Keyring;
use serde::Serialize;

use crate::output;

/// Where the fragments are.
#[derive(clap::Args, Debug)]
#[command(about = None, long_about = None)]
pub(crate) struct FolderArgs {
    /// The folder of .frag files
    pub dir: PathBuf,
    /// The object's id, if the folder holds several [default: the one with the most fragments]
    #[arg(long, value_name = "ID")]
    pub object: Option<ObjectId>,
}

/// A folder that may hold anything. It keeps no file open, since there may be thousands.
pub(crate) struct Survey {
    pub dir: PathBuf,
    /// The objects that have not been taken, by id. Files may give one id to several manifests.
    objects: BTreeMap<ObjectId, Vec<Found>>,
    pub skipped: Vec<Skipped>,
}

/// The files that have one manifest.
pub(crate) struct Found {
    pub manifest: Arc<Manifest>,
    pub label: Result<Label, LabelError>,
    pub files: Vec<(PathBuf, Held)>,
}

/// A `.frag` file that is not used, and why.
#[derive(Serialize)]
pub(crate) struct Skipped {
    file: String,
    reason: String,
    #[serde(skip)]
    path: PathBuf,
    /// Whether it failed a check, as opposed to being a duplicate or another object's.
    #[serde(skip)]
    damaged: bool,
}

impl Survey {
    /// Reads the header of every `.frag` file, and warns of each one that it cannot.
    pub(crate) fn of(dir: &Path, keys: Option<&Keyring>) -> Result<Self> {
        let (mut objects, mut skipped) = (BTreeMap::<_, Vec<Found>>::new(), Vec::new());
        for path in fragment_files(dir)? {
            let header = match open(&path) {
                Ok(reader) => reader.header().clone(),
                Err(error) => {
                    skipped.push(Skipped::failed(path, &error));
                    continue;
                }
            };
            let (manifest, file) = (header.manifest, (path, header.held));
            let namesakes = objects.entry(manifest.id()).or_default();
            match namesakes
                .iter_mut()
                .find(|found| found.manifest == manifest)
            {
                Some(found) => found.files.push(file),
                None => namesakes.push(Found {
                    label: Label::read(&manifest, keys),
                    manifest,
                    files: vec![file],
                }),
            }
        }
        Ok(Self {
            dir: dir.into(),
            objects,
            skipped,
        })
    }

    pub(crate) fn objects(&self) -> impl Iterator<Item = &Found> {
        self.objects.values().flatten()
    }

    /// Takes the object that has this id or, with none, the `eligible` one that has the most
    /// fragments. It never guesses between two that could both be read.
    pub(crate) fn take(
        &mut self,
        wanted: Option<ObjectId>,
        eligible: impl Fn(&Found) -> bool,
    ) -> Result<Found> {
        let candidates = match wanted {
            Some(id) => Vec::from_iter(self.objects.get(&id).into_iter().flatten()),
            None => Vec::from_iter(self.objects().filter(|found| eligible(found))),
        };
        let most = candidates.iter().map(|found| found.count()).max();
        let (readable, others): (Vec<_>, Vec<_>) = (candidates.into_iter())
            .filter(|found| Some(found.count()) == most)
            .partition(|found| found.k() <= found.count());
        let dir = &self.dir;
        let manifest = match (&readable[..], &others[..], wanted) {
            ([only], _, _) | ([], [only, ..], _) => only.manifest.clone(),
            ([], [], None) => bail!("{dir:?} has no readable fragment"),
            ([], [], Some(id)) => bail!("{dir:?} has no readable fragment of object {id}"),
            (several, _, _) => {
                let names = several.iter().map(|found| found.describe());
                let names = super::first_few(names, " and ");
                bail!("{dir:?} holds {names}: choose one with --object")
            }
        };
        let namesakes = self.objects.entry(manifest.id()).or_default();
        let mut taken = namesakes.extract_if(.., |found| found.manifest == manifest);
        taken.next().context("the object is gone")
    }

    /// Warns of the files of all objects that have not been taken.
    pub(crate) fn skip_the_rest(&mut self) {
        let mut files = Vec::new();
        for found in std::mem::take(&mut self.objects).into_values().flatten() {
            let reason = format!("foreign: it belongs to {}", found.describe());
            files.extend(
                found
                    .files
                    .into_iter()
                    .map(|(path, _)| (path, reason.clone())),
            );
        }
        files.sort();
        let files = files.into_iter();
        (self.skipped).extend(files.map(|(path, reason)| Skipped::new(path, reason)));
    }

    /// Whether the file failed its checks.
    pub(crate) fn is_damaged(&self, path: &Path) -> bool {
        self.skipped
            .iter()
            .any(|file| file.damaged && file.path == path)
    }
}

impl Found {
    /// Its name, or the one that stands in where that cannot be read.
    pub(crate) fn name(&self) -> String {
        match &self.label {
            Ok(label) => label.name.to_string(),
            Err(_) => Label::stand_in(self.manifest.id()),
        }
    }

    pub(crate) fn k(&self) -> usize {
        self.manifest.code().design().params().k()
    }

    fn count(&self) -> usize {
        BTreeSet::from_iter(self.files.iter().map(|(_, held)| held.index)).len()
    }

    fn describe(&self) -> String {
        format!("{:?} (object {})", self.name(), self.manifest.id())
    }
}

impl Skipped {
    pub(super) fn new(path: PathBuf, reason: impl Display) -> Self {
        output::warn(format_args!("skipped {path:?}: {reason}"));
        Self {
            file: path.display().to_string(),
            reason: reason.to_string(),
            path,
            damaged: false,
        }
    }

    pub(super) fn failed(path: PathBuf, error: &FragmentError) -> Self {
        let damaged = matches!(
            error,
            FragmentError::Damaged(_) | FragmentError::WrongContent(_)
        );
        Self {
            damaged,
            ..Self::new(path, error)
        }
    }
}

pub(super) fn open(path: &Path) -> Result<FragmentReader<File>, FragmentError> {
    FragmentReader::open(File::open(path)?)
}

fn fragment_files(dir: &Path) -> Result<Vec<PathBuf>> {
    let entries =
        fs::read_dir(dir).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<_> = entries.with_context(|| format!("cannot read the folder {dir:?}"))?;
    // Opening a named pipe would block.
    paths.retain(|path| path.extension().is_some_and(|ending| ending == "frag") && path.is_file());
    if paths.is_empty() {
        bail!("{dir:?} has no .frag files: give the folder that `planaria encode` wrote");
    }
    paths.sort();
    Ok(paths)
}
