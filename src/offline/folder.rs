//! One object's good fragments in a folder.

use std::collections::BTreeMap;
use std::fs::File;
use std::ops::ControlFlow;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use bytes::Bytes;
use planaria_coding::{Decoder, FragmentError, FragmentIndex, FragmentReader, Held, Manifest};
use planaria_files::{PRIVATE, SHARED};

use super::file_name;
use super::parallel::in_order;
use super::survey::{Found, Survey, open};
use crate::Unit;
use crate::text::plural;

/// A fragment file. It is opened when its first block is read.
pub(crate) struct FragmentFile {
    pub path: PathBuf,
    held: Held,
    reader: Option<FragmentReader<File>>,
}

/// At least k fragments of one object, each verified in full against its manifest.
pub(crate) struct FragmentFolder {
    pub manifest: Arc<Manifest>,
    pub good: BTreeMap<FragmentIndex, FragmentFile>,
}

impl FragmentFolder {
    /// Reads each of the object's files, and has the survey skip those that are of no use.
    pub(crate) fn verify(survey: &mut Survey, found: Found) -> Result<Self> {
        let (name, need) = (found.name(), found.k());
        let (manifest, mut files) = (found.manifest, found.files);
        // Of two copies of a fragment, the one under its own name is the original.
        files.sort_by_key(|(path, held)| !path.ends_with(file_name(held.index)));
        let each = manifest.code().fragment_bytes(manifest.size());
        let monitor = survey.monitor.clone();
        let task = monitor.task("checking", Unit::Bytes, Some(each * files.len() as u64));
        let check = |(path, held)| {
            let file = FragmentFile {
                path,
                held,
                reader: None,
            };
            let verdict = file.open(&manifest).and_then(|mut reader| {
                reader.verify(|bytes| {
                    task.advance(bytes);
                    ControlFlow::Continue(())
                })
            });
            Ok((file, verdict))
        };
        let mut good = BTreeMap::<_, FragmentFile>::new();
        in_order(files.into_iter().map(Ok), check, |(file, verdict)| {
            let index = file.held.index;
            match (verdict, good.get(&index)) {
                (Err(error), _) => survey.skip_failed(file.path, &error),
                (Ok(_), Some(first)) => {
                    let reason = format!("duplicate: {:?} is fragment {index} too", first.path);
                    survey.skip(&file.path, reason);
                }
                (Ok(_), None) => _ = good.insert(index, file),
            }
            monitor.check_cancelled()
        })?;

        let have = good.len();
        if have < need {
            bail!(
                "{} missing: {name:?} needs {need} good ones, and {:?} has {have}",
                plural(need - have, "fragment"),
                survey.dir,
            );
        }
        Ok(Self { manifest, good })
    }

    /// The good fragments, lowest index first.
    pub(crate) fn held(&self) -> Vec<Held> {
        self.good.values().map(|file| file.held.clone()).collect()
    }

    pub(crate) fn decoder(&self) -> Result<Decoder> {
        Ok(Decoder::new(self.manifest.clone(), &self.held())?)
    }

    /// Closes the files that have been read. They are opened again if they are needed.
    pub(crate) fn close_files(&mut self) {
        self.good.values_mut().for_each(|file| file.reader = None);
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
            let file = self.good.get_mut(index).context("no such fragment")?;
            let block = file.read_block(&self.manifest, stripe);
            block.with_context(|| format!("{:?} was good a moment ago; try again", file.path))
        };
        indices.iter().map(read).collect()
    }
}

impl FragmentFile {
    fn open(&self, manifest: &Manifest) -> Result<FragmentReader<File>, FragmentError> {
        let reader = open(&self.path)?;
        let header = reader.header();
        if *header.manifest != *manifest || header.held != self.held {
            return Err(std::io::Error::other("it was replaced while it was read").into());
        }
        Ok(reader)
    }

    fn read_block(&mut self, manifest: &Manifest, stripe: u64) -> Result<Bytes, FragmentError> {
        let reader = match self.reader.take() {
            Some(reader) => reader,
            None => self.open(manifest)?,
        };
        self.reader.insert(reader).read_block(stripe)
    }
}
