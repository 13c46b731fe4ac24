//! Finding one object's good fragments in a folder that may hold anything.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::fs::{self, File};
use std::ops::ControlFlow;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use bytes::Bytes;
use planaria_coding::{FragmentError, FragmentIndex, FragmentReader, Held, Manifest, ObjectId};
use planaria_files::{PRIVATE, SHARED};
use serde::Serialize;

use super::{file_name, fragments, in_order, progress};
use crate::output;

/// Where the fragments are.
#[derive(clap::Args, Debug)]
#[command(about = None, long_about = None)]
pub(crate) struct FolderArgs {
    /// The folder of .frag files
    pub dir: PathBuf,
    /// The object's id, if the folder holds several [default: the one with the most fragments]
    #[arg(long, value_name = "ID")]
    object: Option<ObjectId>,
}

/// An open fragment file.
pub(crate) struct FragmentFile {
    pub path: PathBuf,
    reader: FragmentReader<File>,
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

/// At least k fragments of one object, each verified in full against its manifest.
pub(crate) struct FragmentFolder {
    pub manifest: Arc<Manifest>,
    pub good: BTreeMap<FragmentIndex, FragmentFile>,
    pub skipped: Vec<Skipped>,
}

impl FragmentFolder {
    /// Reads every `.frag` file, and warns of each one that it skips.
    pub(crate) fn open(FolderArgs { dir, object }: &FolderArgs) -> Result<Self> {
        let (mut opened, mut skipped) = (Vec::new(), Vec::new());
        for path in fragment_files(dir)? {
            match File::open(&path)
                .map_err(FragmentError::from)
                .and_then(FragmentReader::open)
            {
                Ok(reader) => opened.push(FragmentFile { path, reader }),
                Err(error) => skipped.push(Skipped::failed(path, &error)),
            }
        }
        let manifest = choose_object(dir, &opened, *object)?;
        let (ours, foreign): (Vec<_>, _) = opened
            .into_iter()
            .partition(|file| *file.manifest() == manifest);
        for file in foreign {
            let reason = format!("foreign: it belongs to {}", describe(file.manifest()));
            skipped.push(Skipped::new(file.path, reason));
        }
        let mut folder = Self {
            manifest,
            good: BTreeMap::new(),
            skipped,
        };
        folder.verify(ours)?;

        let (have, need) = (
            folder.good.len(),
            folder.manifest.code().design().params().k(),
        );
        if have < need {
            bail!(
                "{} missing: {:?} needs {need} good ones, and {dir:?} has {have}",
                fragments(need - have),
                folder.manifest.name(),
            );
        }
        Ok(folder)
    }

    /// The good fragments, lowest index first.
    pub(crate) fn held(&self) -> Vec<Held> {
        self.good.values().map(|file| file.held().clone()).collect()
    }

    /// The permissions for a new file with this object's data: no wider than any good fragment's.
    pub(crate) fn mode(&self) -> u32 {
        let files = self.good.values().flat_map(|file| file.path.metadata());
        files.fold(SHARED, |mode, file| mode & file.mode()) | PRIVATE
    }

    /// One stripe's block of each of these good fragments.
    pub(crate) fn read_blocks(
        &mut self,
        indices: &[FragmentIndex],
        stripe: u64,
    ) -> Result<Vec<Bytes>> {
        let read = |index| {
            let FragmentFile { path, reader } =
                self.good.get_mut(index).context("no such fragment")?;
            reader
                .read_block(stripe)
                .with_context(|| format!("{path:?} was good a moment ago; try again"))
        };
        indices.iter().map(read).collect()
    }

    /// Whether the file failed its checks.
    pub(crate) fn is_damaged(&self, path: &Path) -> bool {
        self.skipped
            .iter()
            .any(|file| file.damaged && file.path == path)
    }

    fn verify(&mut self, mut files: Vec<FragmentFile>) -> Result<()> {
        // Of two copies of a fragment, the one under its own name is the original.
        files.sort_by_key(|file| !file.path.ends_with(file_name(file.held().index)));
        let each = self.manifest.code().fragment_bytes(self.manifest.size());
        let bar = progress("checking", Some(each * files.len() as u64));
        let check = |mut file: FragmentFile| {
            let verdict = file.reader.verify(|bytes| {
                bar.inc(bytes as u64);
                ControlFlow::Continue(())
            });
            Ok((file, verdict))
        };
        in_order(files.into_iter().map(Ok), check, |(file, verdict)| {
            bar.suspend(|| match (verdict, self.good.get(&file.held().index)) {
                (Err(error), _) => self.skipped.push(Skipped::failed(file.path, &error)),
                (Ok(_), Some(first)) => {
                    let reason = format!(
                        "duplicate: {:?} is fragment {} too",
                        first.path,
                        first.held().index
                    );
                    self.skipped.push(Skipped::new(file.path, reason));
                }
                (Ok(_), None) => _ = self.good.insert(file.held().index, file),
            });
            Ok(())
        })
    }
}

impl FragmentFile {
    fn manifest(&self) -> &Arc<Manifest> {
        &self.reader.header().manifest
    }

    fn held(&self) -> &Held {
        &self.reader.header().held
    }
}

impl Skipped {
    fn new(path: PathBuf, reason: impl Display) -> Self {
        output::warn(format_args!("skipped {path:?}: {reason}"));
        Self {
            file: path.display().to_string(),
            reason: reason.to_string(),
            path,
            damaged: false,
        }
    }

    fn failed(path: PathBuf, error: &FragmentError) -> Self {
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

/// The object with the most fragments. It never guesses between two that could both be read.
fn choose_object(
    dir: &Path,
    files: &[FragmentFile],
    wanted: Option<ObjectId>,
) -> Result<Arc<Manifest>> {
    let mut objects = BTreeMap::new();
    for file in files {
        let manifest = file.manifest();
        if wanted.is_none_or(|id| id == manifest.id()) {
            let (_, indices) = objects
                .entry(manifest.digest())
                .or_insert((manifest, BTreeSet::new()));
            indices.insert(file.held().index);
        }
    }
    let most = objects
        .values()
        .map(|(_, indices)| indices.len())
        .max()
        .unwrap_or(0);
    let fullest = objects
        .into_values()
        .filter(|(_, indices)| indices.len() == most);
    let (readable, others): (Vec<_>, Vec<_>) = fullest
        .map(|(manifest, _)| manifest)
        .partition(|manifest| manifest.code().design().params().k() <= most);
    match (&readable[..], &others[..], wanted) {
        ([only], _, _) | ([], [only, ..], _) => Ok(Arc::clone(only)),
        ([], [], None) => bail!("{dir:?} has no readable fragment"),
        ([], [], Some(id)) => bail!("{dir:?} has no readable fragment of object {id}"),
        (several, _, _) => {
            let names: Vec<_> = several.iter().map(|manifest| describe(manifest)).collect();
            bail!(
                "{dir:?} holds {}: choose one with --object",
                names.join(" and ")
            )
        }
    }
}

fn describe(manifest: &Manifest) -> String {
    format!("{:?} (object {})", manifest.name(), manifest.id())
}
