//! Storing several small fragments at once, through the journal.

use std::io::{self, Cursor, Write};

use planaria_coding::{FragmentError, FragmentHeader, FragmentWriter};
use planaria_protocol::Holding;
use tracing::debug;

use super::edit::{Editor, Store};
use super::examine::Finding;
use super::folder::bytes_on_disk;
use super::index::{Entry, Passed};
use super::names::Extension;
use super::space::at_capacity;

/// The journal writes a fragment twice, which pays only while a sync costs more than the bytes.
const MAX_FILE_BYTES: u64 = 64 << 10;

/// A whole fragment in memory, not yet verified.
pub(crate) struct Unwritten {
    pub(crate) header: FragmentHeader,
    pub(crate) blocks: Vec<Vec<u8>>,
}

impl Unwritten {
    fn verified_file(&self) -> Result<Vec<u8>, FragmentError> {
        let FragmentHeader { manifest, held } = &self.header;
        let file = Cursor::new(Vec::with_capacity(manifest.fragment_file_bytes() as usize));
        let mut writer = FragmentWriter::new(file, manifest.code(), manifest.id(), held.index)?;
        (self.blocks.iter()).try_for_each(|block| writer.write_block(block))?;
        Ok(writer.finish_file(&self.header)?.into_inner())
    }
}

impl Store {
    /// Whether this fragment may be part of a batch. It does not block.
    pub(crate) fn may_journal(&self, fragment: &Unwritten) -> bool {
        let is_small = fragment.header.manifest.fragment_file_bytes() <= MAX_FILE_BYTES;
        is_small && self.sync && self.folder().is_local()
    }

    /// Whether a batch has been written since the last checkpoint. It does not block.
    pub(crate) fn is_journaling(&self) -> bool {
        self.journal.is_open()
    }

    /// Verifies fragments and stores them as unlisted, with one sync. One that meets any obstacle
    /// gets no holding. Write that as a draft, which deals with the obstacle or says what it is.
    pub(crate) fn write_batch(&self, batch: &[&Unwritten]) -> Vec<Option<Holding>> {
        let prepare = |fragment: &&Unwritten| {
            let object = fragment.header.manifest.id();
            let is_new = self.holding(object).is_none();
            let file = is_new.then(|| fragment.verified_file().ok())??;
            self.reserve_for_notes(&fragment.header.manifest).ok()?;
            let finding = Finding::sound(&fragment.header);
            let mut entry = Entry::new(object, Extension::Aside, finding);
            entry.passed = Passed::of(&file, &fragment.header);
            Some((entry, file))
        };
        let prepared: Vec<_> = batch.iter().map(prepare).collect();
        self.journal_and_write(&prepared).unwrap_or_else(|error| {
            debug!("the journal takes no fragments just now: {error}");
            vec![None; batch.len()]
        })
    }

    /// Syncs the files that only the journal has made durable, removes it, and tidies the notes.
    pub(crate) fn checkpoint(&self) {
        self.journal.checkpoint(|folder| self.edit_in(folder));
        self.tidy_notes();
    }

    fn journal_and_write(
        &self,
        prepared: &[Option<(Entry, Vec<u8>)>],
    ) -> io::Result<Vec<Option<Holding>>> {
        let records = prepared.iter().flatten();
        let records = Vec::from_iter(records.map(|(entry, file)| (entry.holding, &file[..])));
        if records.is_empty() {
            return Ok(vec![None; prepared.len()]);
        }
        let folder = self.edit()?.folder;
        let holdings = self.journal.append((&folder, &self.space), &records, || {
            let editor = self.edit_in(&folder)?;
            let write =
                |(entry, file): &(Entry, Vec<u8>)| self.write_file(&editor, entry, file).ok();
            Ok(prepared.iter().map(|one| write(one.as_ref()?)).collect())
        })?;
        self.space.measure(&folder);
        holdings
    }

    /// The file needs no draft's name. If a crash tears it, the journal has it whole.
    fn write_file(&self, editor: &Editor, entry: &Entry, bytes: &[u8]) -> io::Result<Holding> {
        if self.index().is_full() {
            return Err(at_capacity());
        } else if self.holding(entry.holding.object).is_some() {
            return Err(io::ErrorKind::AlreadyExists.into());
        }
        let (name, mut allocation) = (entry.file_name(), self.space.allocate(0));
        allocation.grow_to(bytes.len() as u64)?;
        let mut file = editor.folder.create(&name)?;
        let written = file.write_all(bytes).and_then(|()| file.metadata());
        let written = written.inspect_err(|_| drop(editor.folder.remove(&name)))?;
        let mut entry = entry.clone();
        entry.on_disk = bytes_on_disk(&written);
        let holding = entry.holding;
        self.index().insert_written(entry, allocation);
        Ok(holding)
    }
}
