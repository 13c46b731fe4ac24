//! Reading and checking stored fragments. Whatever a read finds wrong is recorded and reported.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::ops::ControlFlow;
use std::sync::Arc;

use bytes::Bytes;
use planaria_coding::{FragmentError, FragmentHeader, FragmentReader, Held, Manifest, ObjectId};
use planaria_protocol::Holding;
use tokio_util::sync::CancellationToken;

use super::cached::Cursor;
use super::edit::Store;
use super::examine::{Finding, Health, Identified, blame_file, examine};
use super::index::Entry;

/// A block of this size is checked in under a millisecond.
pub(super) const QUICK_BLOCK_BYTES: usize = 512 << 10;

/// A file's entry as it was when the file was opened, and what its header showed then.
type Inspection = (Entry, Finding, Option<Identified>);

impl Store {
    /// Opens the fragment with this object, index and tag, whatever its copy number and whether or
    /// not it has bad blocks. If the store has no such fragment, it is reported gone.
    pub(crate) fn read(self: &Arc<Self>, wanted: Holding) -> io::Result<OpenFragment> {
        let is_wanted = |index, tag| (index, tag) == (wanted.index, wanted.tag);
        match self.open_fragment(wanted.object)? {
            Some(open) if is_wanted(open.finding.index, open.finding.tag) => return Ok(open),
            _ => {}
        }
        let mut index = self.index();
        if index.get_exact(wanted).is_none() {
            index.report_gone(wanted);
        }
        Err(io::Error::other("the node cannot read that fragment"))
    }

    /// As [`Self::read`], if that needs no disk and finds nothing wrong. It does not block.
    pub(crate) fn read_cached(self: &Arc<Self>, wanted: Holding) -> Option<OpenFragment> {
        let entry = self.index().get_exact(wanted)?;
        let file = self.folder().open_cached(&entry.file_name())?;
        let header = (FragmentReader::open(Cursor::cached(&file)).ok()?)
            .header()
            .clone();
        let finding = Finding::sound(&header);
        let found = (header.manifest.id(), finding.index, finding.tag);
        (found == (wanted.object, wanted.index, wanted.tag)).then(|| OpenFragment {
            store: self.clone(),
            holding: wanted,
            finding,
            file: Identified { file, header },
            is_cached: true,
        })
    }

    /// The header of an object's fragment, if that is known. After an error, try again later.
    pub(crate) fn describe(
        self: &Arc<Self>,
        object: ObjectId,
    ) -> io::Result<Option<(Holding, FragmentHeader)>> {
        let open = self.open_fragment(object)?;
        let open = open.filter(|open| open.holding.tag == open.finding.tag);
        Ok(open.map(|open| (open.holding, open.file.header)))
    }

    /// Checks an object's file from end to end, and returns its holding if it is sound.
    /// `after_block` may wait, or stop the check. After an error, try again later.
    pub(crate) fn check(
        &self,
        object: ObjectId,
        after_block: impl FnMut(usize) -> ControlFlow<()>,
    ) -> io::Result<Option<Holding>> {
        self.check_fault()?;
        let Some((entry, mut finding, file)) = self.inspect(object)? else {
            return Ok(None);
        };
        if let (Health::Sound, Some(file)) = (finding.health, file) {
            match file.reader().verify(after_block) {
                Ok(ControlFlow::Continue(())) => {}
                Ok(ControlFlow::Break(())) => return Ok(None),
                Err(error) => finding = finding.with_bad_block(error)?,
            }
        }
        let sound = finding.health == Health::Sound;
        let recorded = self.edit()?.record(entry.holding, finding);
        let holding = recorded.ok_or_else(|| io::Error::other("the file changed meanwhile"))?;
        Ok(sound.then_some(holding))
    }

    /// Finds out which fragment a headless file is. After an error, try again later.
    pub(crate) fn identify(
        &self,
        holding: Holding,
        manifest: Arc<Manifest>,
        recorded: Option<Held>,
        stop: &CancellationToken,
    ) -> io::Result<()> {
        self.check_fault()?;
        let opened = self.open_file(holding.object)?;
        let Some((entry, file)) = opened.filter(|(entry, _)| entry.holding == holding) else {
            self.index().report_gone(holding);
            return Ok(());
        };
        if entry.health != Health::Headless || manifest.id() != holding.object {
            return Ok(());
        }
        let identified = file.map_err(FragmentError::Io).and_then(|file| {
            FragmentHeader::identify(Stoppable { file, stop }, manifest, recorded)
        });
        let finding = match identified {
            Ok(header) => Finding::identified(&header),
            Err(_) if stop.is_cancelled() => return Ok(()),
            Err(error) => match blame_file(error)? {
                FragmentError::Io(error) => Finding::unidentified(Health::Unopenable, &error),
                error => Finding::unidentified(Health::Unidentifiable, &error),
            },
        };
        self.edit()?.record(holding, finding);
        Ok(())
    }

    /// Opens an object's file for reading, if it is known which fragment that is.
    fn open_fragment(self: &Arc<Self>, object: ObjectId) -> io::Result<Option<OpenFragment>> {
        let Some((entry, finding, file)) = self.inspect(object)? else {
            return Ok(None);
        };
        let mut holding = entry.holding;
        // A good header does not make a file sound again. Only a whole check does that.
        if finding.health != Health::Sound && finding.health != entry.health {
            holding = self.try_record(holding, finding.clone()).unwrap_or(holding);
        }
        Ok(file.map(|file| OpenFragment {
            store: self.clone(),
            holding,
            finding,
            file,
            is_cached: false,
        }))
    }

    /// A read goes on while the store is at fault, though it can record nothing.
    fn try_record(&self, opened: Holding, finding: Finding) -> Option<Holding> {
        self.edit().ok()?.record(opened, finding)
    }

    /// Reads the header of an object's file. A file that is another fragment becomes a stray.
    fn inspect(&self, object: ObjectId) -> io::Result<Option<Inspection>> {
        let Some((entry, file)) = self.open_file(object)? else {
            return Ok(None);
        };
        let (finding, file) = examine(file, entry.supplied_header.as_deref())?;
        let had_own_header = entry.fragment().is_identified() && entry.supplied_header.is_none();
        let is_another = file.as_ref().is_some_and(|file| {
            file.header.manifest.id() != object
                || (had_own_header && finding.tag != entry.holding.tag)
        });
        if !is_another {
            return Ok(Some((entry, finding, file)));
        }
        let editor = self.edit()?;
        let unchanged = self.index().get_exact(entry.holding);
        let entry = unchanged.ok_or_else(|| io::Error::other("the file changed meanwhile"))?;
        editor.make_stray_of_entry(&entry, "it is another fragment than it should be");
        Ok(None)
    }

    /// Tries to open an object's file. The result is none if the store has no such file.
    fn open_file(&self, object: ObjectId) -> io::Result<Option<(Entry, io::Result<File>)>> {
        let open = || {
            let entry = self.index().get(object)?;
            let file = self.folder().open(&entry.file_name());
            Some((entry, file))
        };
        match open() {
            // The file may just have been renamed, which cannot happen again during an edit.
            Some((_, Err(error))) if error.kind() == ErrorKind::NotFound => {
                let editor = self.edit()?;
                editor.forget_if_vanished(object);
                Ok(open())
            }
            opened => Ok(opened),
        }
    }
}

/// A fragment that is open for reading.
pub(crate) struct OpenFragment {
    store: Arc<Store>,
    holding: Holding,
    finding: Finding,
    file: Identified,
    /// Whether it was opened so that a read of cached bytes never waits.
    is_cached: bool,
}

impl OpenFragment {
    /// One stripe's block, if it is in memory, quick to check and good. It does not block.
    pub(crate) fn cached_block(&self, stripe: u64) -> Option<Bytes> {
        let Identified { file, header } = &self.file;
        let bytes = (header.manifest.code()).block_bytes(header.manifest.size(), stripe);
        if !self.is_cached || bytes > QUICK_BLOCK_BYTES {
            return None;
        }
        let mut reader = FragmentReader::with_header(Cursor::cached(file), header.clone());
        reader.read_block(stripe).ok()
    }

    /// One stripe's block, or none if that block is bad. An error says nothing about the block.
    pub(crate) fn block(&self, stripe: u64) -> io::Result<Option<Bytes>> {
        if stripe >= self.file.header.manifest.stripes() {
            let reason = format!("the fragment has no stripe {stripe}");
            return Err(io::Error::new(ErrorKind::InvalidInput, reason));
        }
        match self.file.reader().read_block(stripe) {
            Ok(block) => Ok(Some(block)),
            Err(error) => {
                let finding = self.finding.with_bad_block(error)?;
                self.store.try_record(self.holding, finding);
                Ok(None)
            }
        }
    }
}

/// A file whose reads fail once `stop` is cancelled.
struct Stoppable<'a> {
    file: File,
    stop: &'a CancellationToken,
}

impl Read for Stoppable<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.stop.is_cancelled() {
            return Err(io::Error::other("the read was stopped"));
        }
        self.file.read(buffer)
    }
}

impl Seek for Stoppable<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.file.seek(to)
    }
}
