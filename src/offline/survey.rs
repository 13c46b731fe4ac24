//! Which objects a folder has fragments of, by the files' headers alone.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use planaria_coding::{FragmentError, FragmentReader, Held, Manifest, ObjectId};
use planaria_protocol::{Keyring, Label, LabelError};
use serde::Serialize;

use crate::Monitor;

/// Where the fragments are.
#[derive(clap::Args, Clone, Debug, Default)]
#[non_exhaustive]
pub struct FolderOptions {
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
    /// The skipped files that failed a check, as opposed to being duplicates or another object's.
    pub damaged: Vec<PathBuf>,
    pub monitor: Monitor,
}

/// The files that have one manifest.
pub(crate) struct Found {
    pub manifest: Arc<Manifest>,
    pub label: Result<Label, LabelError>,
    pub files: Vec<(PathBuf, Held)>,
}

/// A `.frag` file that is not used, and why.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Skipped {
    /// The file's path.
    pub file: String,
    /// Why it is not used.
    pub reason: String,
}

impl Survey {
    /// Reads the header of every `.frag` file, and warns of each one that it cannot.
    pub(crate) fn of(dir: &Path, keys: Option<&Keyring>, monitor: &Monitor) -> Result<Self> {
        let mut survey = Self {
            dir: dir.into(),
            objects: BTreeMap::new(),
            skipped: Vec::new(),
            damaged: Vec::new(),
            monitor: monitor.clone(),
        };
        for path in fragment_files(dir)? {
            let header = match open(&path) {
                Ok(reader) => reader.header().clone(),
                Err(error) => {
                    survey.skip_failed(path, &error);
                    continue;
                }
            };
            let (manifest, file) = (header.manifest, (path, header.held));
            let namesakes = survey.objects.entry(manifest.id()).or_default();
            match namesakes.iter_mut().find(|it| it.manifest == manifest) {
                Some(found) => found.files.push(file),
                None => namesakes.push(Found {
                    label: Label::read(&manifest, keys),
                    manifest,
                    files: vec![file],
                }),
            }
        }
        Ok(survey)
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

    /// Takes every object that is `wanted`.
    pub(crate) fn take_all(&mut self, wanted: impl Fn(&Found) -> bool) -> Vec<Found> {
        let namesakes = self.objects.values_mut();
        Vec::from_iter(namesakes.flat_map(|all| all.extract_if(.., |found| wanted(found))))
    }

    /// Warns of the files of all objects that have not been taken.
    pub(crate) fn skip_the_rest(&mut self) {
        let mut files = Vec::new();
        for found in std::mem::take(&mut self.objects).into_values().flatten() {
            let reason = format!("foreign: it belongs to {}", found.describe());
            let paths = found.files.into_iter().map(|(path, _)| path);
            files.extend(paths.map(|path| (path, reason.clone())));
        }
        files.sort();
        for (path, reason) in files {
            self.skip(&path, reason);
        }
    }

    pub(super) fn skip(&mut self, path: &Path, reason: String) {
        self.monitor.warn(format!("skipped {path:?}: {reason}"));
        let file = path.display().to_string();
        self.skipped.push(Skipped { file, reason });
    }

    pub(super) fn skip_failed(&mut self, path: PathBuf, error: &FragmentError) {
        self.skip(&path, error.to_string());
        if let FragmentError::Damaged(_) | FragmentError::WrongContent(_) = error {
            self.damaged.push(path);
        }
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

pub(super) fn open(path: &Path) -> Result<FragmentReader<File>, FragmentError> {
    FragmentReader::open(File::open(path)?)
}

fn fragment_files(dir: &Path) -> Result<Vec<PathBuf>> {
    let paths = files_ending_in(dir, "frag")?;
    if paths.is_empty() {
        bail!("{dir:?} has no .frag files: give the folder that `planaria encode` wrote");
    }
    Ok(paths)
}

/// The files that have this extension, in order of name.
pub(super) fn files_ending_in(dir: &Path, extension: &str) -> Result<Vec<PathBuf>> {
    let entries =
        fs::read_dir(dir).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<_> = entries.with_context(|| format!("cannot read the folder {dir:?}"))?;
    // Opening a named pipe would block.
    paths.retain(|path| {
        path.extension().is_some_and(|ending| ending == extension) && path.is_file()
    });
    paths.sort();
    Ok(paths)
}
