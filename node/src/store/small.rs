//! Reading a small fragment in one call, with no parse of its header.
//!
//! For a small file, checking the header costs more than all the rest of a read. So the index keeps
//! the checksum of a file that has passed, and a file that still has it would pass again.

use std::io::Cursor;

use bytes::Bytes;
use crc_fast::CrcAlgorithm::Crc64Nvme;
use planaria_coding::{FragmentHeader, FragmentReader};
use planaria_protocol::{Holding, Tag};

use super::cached;
use super::edit::Store;
use super::index::{Entry, Passed};

const MAX_FILE_BYTES: u64 = 16 << 10;

impl Passed {
    /// What to keep of a file that is known to be sound, if it is small and has one block.
    pub(super) fn of(file: &[u8], header: &FragmentHeader) -> Option<Self> {
        let manifest = &header.manifest;
        let block = manifest.code().block_in_file(manifest.size(), 0);
        (manifest.stripes() == 1 && file.len() as u64 <= MAX_FILE_BYTES).then(|| Self {
            checksum: crc_fast::checksum(Crc64Nvme, file),
            block: block.start as u16..block.end as u16,
        })
    }
}

impl Store {
    /// Whether the store has this very file, and it may be read in one call. It does not block.
    pub(crate) fn is_small(&self, wanted: Holding) -> bool {
        self.small_entry(wanted).is_some()
    }

    /// The one block of a small fragment, if it is in memory and nothing is wrong with the file. It
    /// does not block.
    pub(crate) fn read_small(&self, wanted: Holding) -> Option<Bytes> {
        let (entry, limit) = self.small_entry(wanted)?;
        let file = self.folder().open_cached(&entry.file_name())?;
        self.block_of(entry, cached::Cursor::cached(&file), limit)
    }

    /// As [`Self::read_small`], on any file system, and whether or not the file is in memory.
    pub(crate) fn read_small_from_disk(&self, wanted: Holding) -> Option<Bytes> {
        let (entry, limit) = self.small_entry(wanted)?;
        let file = self.folder().open(&entry.file_name()).ok()?;
        self.block_of(entry, cached::Cursor::waiting(&file), limit)
    }

    /// The entry of a small file, and a length that the file is shorter than.
    fn small_entry(&self, wanted: Holding) -> Option<(Entry, usize)> {
        let index = self.index();
        let (entry, allocated) = (index.get_exact(wanted)?, index.allocated(wanted.object)?);
        (allocated <= MAX_FILE_BYTES).then_some((entry, allocated as usize + 1))
    }

    fn block_of(&self, entry: Entry, file: cached::Cursor, limit: usize) -> Option<Bytes> {
        let (wanted, file) = (entry.holding, cached::read_whole(file, limit)?);
        let passed = match entry.passed {
            Some(passed) if passed.checksum == crc_fast::checksum(Crc64Nvme, &file) => passed,
            _ => {
                let passed = check(&file, wanted)?;
                self.index().set_passed(wanted, passed.clone());
                passed
            }
        };
        let block = usize::from(passed.block.start)..usize::from(passed.block.end);
        (block.end <= file.len()).then(|| Bytes::from(file).slice(block))
    }
}

fn check(file: &[u8], wanted: Holding) -> Option<Passed> {
    let mut reader = FragmentReader::open(Cursor::new(file)).ok()?;
    reader.read_block(0).ok()?;
    let header = reader.header();
    let found = (header.manifest.id(), header.held.index, Tag::of(header));
    Passed::of(file, header).filter(|_| found == (wanted.object, wanted.index, wanted.tag))
}
