//! One file of the journal, and where each object's records are in it.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use planaria_coding::ObjectId;
use planaria_protocol::{Holding, Tag};

use super::format::{self, Contents, MAX_BYTES, Marker};
use crate::store::folder::{Folder, Since};
use crate::store::names;
use crate::store::space::{Allocation, Space};

/// A segment grows by this many zeros at a time. A sync within them has no metadata to write.
const STEP_BYTES: u64 = 128 << 10;
/// With less room than this, a segment would take what fragments need.
const SPARE_ROOM: u64 = 2 * MAX_BYTES;

pub(super) struct Segment {
    pub(super) folder: Arc<Folder>,
    pub(super) name: OsString,
    /// This is from before any of its fragments was last written to its own file.
    pub(super) files_written_since: Since,
    /// Whether those files may be lost, although they can be read from the kernel's cache.
    pub(super) needs_replay: bool,
    pub(super) is_failure_logged: bool,
    file: File,
    marker: Marker,
    has_marks: bool,
    allocation: Allocation,
    /// Where the next record goes, and the length of the file.
    end: u64,
    length: u64,
    /// After a write or a sync has failed, it is not known what the disk has of the file.
    has_failed: bool,
    /// Whether a record has been erased or marked since the last sync.
    has_changes: bool,
    /// An object has several records if it was sent to the node more than once.
    records: HashMap<ObjectId, Vec<(Tag, Range<u64>)>>,
}

impl Segment {
    pub(super) fn create(folder: &Arc<Folder>, space: &Arc<Space>) -> io::Result<Self> {
        if space.free() < SPARE_ROOM {
            return Err(io::Error::other("the node has little room"));
        }
        let (name, since) = (names::journal(), folder.since());
        let file = folder.create(&name)?;
        Ok(Self::new((folder, since), name, file, space.allocate(0)))
    }

    /// Opens a segment that a crash has left. Nothing may be appended to it.
    pub(super) fn load(folder: &Arc<Folder>, space: &Arc<Space>, name: &OsStr) -> io::Result<Self> {
        let file = folder.open_to_change(name)?;
        let (contents, length) = (format::read(&file)?, file.metadata()?.len());
        let allocation = space.allocate(length);
        let mut segment = Self::new((folder, folder.since()), name.into(), file, allocation);
        (segment.needs_replay, segment.has_marks) = (true, contents.has_marks);
        for record in contents.records {
            let (object, tag) = (record.header.manifest.id(), Tag::of(&record.header));
            segment.note_record(object, tag, record.place);
        }
        Ok(segment)
    }

    fn new(
        (folder, since): (&Arc<Folder>, Since),
        name: OsString,
        file: File,
        allocation: Allocation,
    ) -> Self {
        Self {
            folder: folder.clone(),
            name,
            files_written_since: since,
            needs_replay: false,
            is_failure_logged: false,
            file,
            marker: rand::random(),
            has_marks: true,
            allocation,
            end: 0,
            length: 0,
            has_failed: false,
            has_changes: false,
            records: HashMap::new(),
        }
    }

    pub(super) fn is_in(&self, folder: &Arc<Folder>) -> bool {
        Arc::ptr_eq(&self.folder, folder)
    }

    /// Whether a record of this very fragment is known to be on the disk.
    pub(super) fn has_synced(&self, holding: Holding) -> bool {
        let mut records = self.records.get(&holding.object).into_iter().flatten();
        !self.has_failed && records.any(|(tag, _)| *tag == holding.tag)
    }

    /// What the file holds, less any record that the disk failed to erase.
    pub(super) fn read(&self) -> io::Result<Contents> {
        let mut contents = format::read(&self.file)?;
        let is_wanted = |object| self.records.contains_key(&object);
        (contents.records).retain(|record| is_wanted(record.header.manifest.id()));
        Ok(contents)
    }

    /// Appends a record for each of these fragment files, and syncs them.
    pub(super) fn append(&mut self, files: &[(Holding, &[u8])]) -> io::Result<()> {
        let is_new = self.end == 0;
        let mut bytes = match is_new {
            true => format::start(&self.marker),
            false => Vec::new(),
        };
        let mut records = Vec::with_capacity(files.len());
        for &(holding, file) in files {
            let start = self.end + bytes.len() as u64;
            format::push_record(&mut bytes, &self.marker, file);
            records.push((holding, start..self.end + bytes.len() as u64));
        }
        let end = self.end + bytes.len() as u64;
        let length = self.length.max(end.next_multiple_of(STEP_BYTES));
        if self.has_failed || length > MAX_BYTES {
            return Err(io::Error::other("it waits for a checkpoint"));
        }
        if length > self.length {
            self.allocation.grow_to(length)?;
            bytes.resize((length - self.end) as usize, 0);
        }
        for (holding, place) in records {
            self.note_record(holding.object, holding.tag, place);
        }
        self.has_failed = true;
        self.file.write_all_at(&bytes, self.end)?;
        self.file.sync_data()?;
        if is_new {
            self.folder.sync(self.files_written_since)?;
        }
        (self.end, self.length) = (end, length);
        (self.has_failed, self.has_changes) = (false, false);
        Ok(())
    }

    /// Overwrites an object's records with zeros.
    pub(super) fn erase(&mut self, object: ObjectId) -> io::Result<()> {
        for (_, Range { start, end }) in self.records.remove(&object).unwrap_or_default() {
            self.overwrite(&vec![0; (end - start) as usize], start)?;
        }
        Ok(())
    }

    /// Sets the mark in an object's records.
    pub(super) fn mark(&mut self, object: ObjectId, listed: bool) -> io::Result<()> {
        let records = self.records.get(&object).filter(|_| self.has_marks);
        for (_, place) in records.cloned().unwrap_or_default() {
            self.overwrite(&[format::mark(listed)], place.end - 1)?;
        }
        Ok(())
    }

    /// Makes all that has been erased or marked durable. After an error, make those changes again.
    pub(super) fn sync_changes(&mut self) -> io::Result<()> {
        if !std::mem::take(&mut self.has_changes) {
            return Ok(());
        }
        (self.file.sync_data()).inspect_err(|_| self.has_failed = true)
    }

    fn overwrite(&mut self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.has_changes = true;
        (self.file.write_all_at(bytes, offset)).inspect_err(|_| self.has_failed = true)
    }

    fn note_record(&mut self, object: ObjectId, tag: Tag, place: Range<u64>) {
        self.records.entry(object).or_default().push((tag, place));
    }
}
