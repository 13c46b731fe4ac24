//! One file of the journal: a preamble, a random marker, and then records with zeros around them.
//!
//! A record is the marker, a length of four bytes and a whole fragment file, which has its own
//! checksums. The marker leads a replay past damage, and no user's bytes can pass for it.

use std::collections::HashMap;
use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Cursor, Read, Seek};
use std::ops::{ControlFlow, Range};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use planaria_coding::{FragmentError, FragmentHeader, FragmentReader, ObjectId};

use crate::store::folder::Folder;
use crate::store::names;
use crate::store::space::{Allocation, Space};

const MAGIC: &[u8] = b"PLANJRNL";
const VERSION: u8 = 1;
/// The magic, the version, and the version's complement, which tells damage from a newer format.
const PREAMBLE_BYTES: usize = MAGIC.len() + 2;
/// A segment grows by this many zeros at a time. A sync within them has no metadata to write.
const STEP_BYTES: u64 = 128 << 10;
const MAX_BYTES: u64 = 16 << 20;
/// With less room than this, a segment would take what fragments need.
const SPARE_ROOM: u64 = 2 * MAX_BYTES;

type Marker = [u8; 8];

pub(super) struct Segment {
    pub(super) folder: Arc<Folder>,
    pub(super) name: OsString,
    file: File,
    marker: Marker,
    allocation: Allocation,
    /// Where the next record goes, and the length of the file.
    end: u64,
    length: u64,
    /// After a write or a sync has failed, it is not known what the file holds past `end`.
    has_failed: bool,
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
            marker: rand::random(),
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
        let mut bytes = match is_new {
            true => [MAGIC, &[VERSION, !VERSION], &self.marker].concat(),
            false => Vec::new(),
        };
        let mut records = Vec::with_capacity(files.len());
        for &(object, file) in files {
            let start = self.end + bytes.len() as u64;
            bytes.extend(self.marker);
            bytes.extend((file.len() as u32).to_le_bytes());
            bytes.extend_from_slice(file);
            records.push((object, start..self.end + bytes.len() as u64));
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

    /// Overwrites a record with zeros. Like the removal of a file, that is not synced:
    /// the controller deletes again what a crash brings back.
    pub(super) fn erase(&mut self, object: ObjectId) {
        if let Some(Range { start, end }) = self.records.remove(&object) {
            let _ = (self.file).write_all_at(&vec![0; (end - start) as usize], start);
        }
    }
}

/// What a segment's file holds.
#[derive(Default)]
pub(super) struct Contents {
    /// The fragment files that pass their checks.
    pub(super) fragments: Vec<(FragmentHeader, Vec<u8>)>,
    /// Whether there is anything but those records and zeros.
    pub(super) has_damage: bool,
}

pub(super) fn read(file: File) -> io::Result<Contents> {
    let (mut bytes, mut contents) = (Vec::new(), Contents::default());
    file.take(MAX_BYTES).read_to_end(&mut bytes)?;
    if let Some(&[version, complement, ..]) = bytes.strip_prefix(MAGIC)
        && version > VERSION
        && version == !complement
    {
        let reason =
            format!("it has journal format {version}, and this planaria reads up to {VERSION}");
        return Err(io::Error::other(reason));
    }
    let start = (bytes.get(PREAMBLE_BYTES..)).and_then(<[u8]>::split_first_chunk);
    let Some((marker, mut rest)) = start.filter(|(marker, _)| **marker != Marker::default()) else {
        contents.has_damage = bytes.iter().any(|&byte| byte != 0);
        return Ok(contents);
    };
    while let Some((&byte, after)) = rest.split_first() {
        let found =
            record(rest, marker).map(|(file, after)| (verify(Cursor::new(file)), file, after));
        rest = match found {
            Some((Ok(header), file, after)) => {
                contents.fragments.push((header, file.into()));
                after
            }
            Some((Err(newer @ FragmentError::NewerFormat(_)), ..)) => {
                return Err(io::Error::other(newer));
            }
            _ => {
                contents.has_damage |= byte != 0;
                after
            }
        };
    }
    Ok(contents)
}

/// The file in the record that these bytes start with, and what follows it.
fn record<'a>(bytes: &'a [u8], marker: &Marker) -> Option<(&'a [u8], &'a [u8])> {
    let (length, rest) = bytes.strip_prefix(marker)?.split_first_chunk()?;
    rest.split_at_checked(u32::from_le_bytes(*length) as usize)
}

/// Checks a fragment file from end to end.
pub(super) fn verify(file: impl Read + Seek) -> Result<FragmentHeader, FragmentError> {
    let mut reader = FragmentReader::open(file)?;
    let _ = reader.verify(|_| ControlFlow::Continue(()))?;
    Ok(reader.header().clone())
}
