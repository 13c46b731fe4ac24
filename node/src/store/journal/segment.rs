//! One file of the journal: a preamble, and then records. A record is a length of four bytes and a
//! whole fragment file, which has its own checksums. A length of zero ends the records.

use std::collections::HashMap;
use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use planaria_coding::ObjectId;

use crate::store::folder::Folder;
use crate::store::names;
use crate::store::space::{Allocation, Space};

/// The last byte is the format's version.
const PREAMBLE: &[u8] = b"PLANJRNL\x01";
/// A segment grows by this many zeros at a time. A sync within them has no metadata to write.
const STEP_BYTES: u64 = 128 << 10;
const MAX_BYTES: u64 = 16 << 20;
/// With less room than this, a segment would take what fragments need.
const SPARE_ROOM: u64 = 2 * MAX_BYTES;

pub(super) struct Segment {
    pub(super) folder: Arc<Folder>,
    pub(super) name: OsString,
    file: File,
    allocation: Allocation,
    /// Where the next record goes, and the length of the file.
    end: u64,
    length: u64,
    /// After a write or a sync has failed, it is not known what the file holds past `end`.
    has_failed: bool,
    /// Where each fragment file is.
    records: HashMap<ObjectId, Range<u64>>,
}

impl Segment {
    pub(super) fn create(folder: &Arc<Folder>, space: &Arc<Space>) -> io::Result<Self> {
        if space.free() < SPARE_ROOM {
            return Err(io::Error::other("the node has little room"));
        }
        let name = names::journal();
        Ok(Self {
            file: folder.create(&name)?,
            folder: folder.clone(),
            name,
            allocation: space.allocate(0),
            end: 0,
            length: 0,
            has_failed: false,
            records: HashMap::new(),
        })
    }

    pub(super) fn is_in(&self, folder: &Arc<Folder>) -> bool {
        Arc::ptr_eq(&self.folder, folder)
    }

    /// Appends a record for each of these fragment files, and syncs them.
    pub(super) fn append(&mut self, files: &[(ObjectId, &[u8])]) -> io::Result<()> {
        let is_new = self.end == 0;
        let mut bytes = if is_new { PREAMBLE.into() } else { Vec::new() };
        let mut records = Vec::with_capacity(files.len());
        for &(object, file) in files {
            bytes.extend((file.len() as u32).to_le_bytes());
            let start = self.end + bytes.len() as u64;
            bytes.extend_from_slice(file);
            records.push((object, start..start + file.len() as u64));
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
        self.records.extend(records);
        self.has_failed = true;
        self.file.write_all_at(&bytes, self.end)?;
        self.file.sync_data()?;
        if is_new {
            self.folder.sync()?;
        }
        (self.end, self.length, self.has_failed) = (end, length, false);
        Ok(())
    }

    /// Overwrites a record's fragment with zeros. Like the removal of a file, that is not synced:
    /// the controller deletes again what a crash brings back.
    pub(super) fn erase(&mut self, object: ObjectId) {
        if let Some(Range { start, end }) = self.records.remove(&object) {
            let _ = (self.file).write_all_at(&vec![0; (end - start) as usize], start);
        }
    }
}

/// All that follows the preamble of a segment's file.
pub(super) fn read(file: File) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    file.take(MAX_BYTES).read_to_end(&mut bytes)?;
    if bytes.starts_with(PREAMBLE) {
        Ok(bytes.split_off(PREAMBLE.len()))
    } else if bytes.iter().take(PREAMBLE.len()).all(|&byte| byte == 0) {
        // A crash came before the first sync, so no record was acknowledged.
        Ok(Vec::new())
    } else {
        Err(io::Error::other(
            "it is damaged, or has a newer format than journal format 1",
        ))
    }
}

/// What each record holds. That is no fragment file if it was erased, or if a crash tore it.
pub(super) fn records(mut bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let (length, rest) = bytes.split_first_chunk()?;
        let record;
        (record, bytes) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
        Some(record).filter(|record| !record.is_empty())
    })
}
