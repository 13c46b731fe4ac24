//! Reading a few bytes of a fragment file, with no look at its header or its checksums.
//!
//! The gateway checks what it gets. If that is wrong it asks for the whole block, and so the damage
//! is found and reported as in any other read.

use std::io::{Read, Seek, SeekFrom};

use planaria_coding::internal::Excerpt;
use planaria_protocol::Holding;

use super::cached::Cursor;
use super::edit::Store;
use super::index::Entry;
use super::read::QUICK_BLOCK_BYTES;

/// No new object has a longer block.
const MAX_EXCERPT_BYTES: u64 = 9 << 20;

/// How many bytes of a file these excerpts cover.
pub(crate) fn covered_bytes(excerpts: &[Excerpt]) -> u64 {
    excerpts.iter().map(|it| it.length() as u64).sum()
}

impl Store {
    /// The answers to these excerpts, joined, if their bytes are in memory and quick to hash. It does
    /// not block.
    pub(crate) fn cached_excerpts(&self, wanted: Holding, excerpts: &[Excerpt]) -> Option<Vec<u8>> {
        let entry = self.entry_with(wanted, excerpts, QUICK_BLOCK_BYTES as u64)?;
        let file = self.folder().open_cached(&entry.file_name())?;
        answer(Cursor::cached(&file), excerpts)
    }

    /// The answers to these excerpts, joined, if the store has this very file and can read them.
    pub(crate) fn excerpts(&self, wanted: Holding, excerpts: &[Excerpt]) -> Option<Vec<u8>> {
        let entry = self.entry_with(wanted, excerpts, MAX_EXCERPT_BYTES)?;
        let file = self.folder().open(&entry.file_name()).ok()?;
        answer(Cursor::waiting(&file), excerpts)
    }

    /// The file's entry, if the excerpts lie within it and cover at most `limit` bytes.
    fn entry_with(&self, wanted: Holding, excerpts: &[Excerpt], limit: u64) -> Option<Entry> {
        let index = self.index();
        let (entry, allocated) = (index.get_exact(wanted)?, index.allocated(wanted.object)?);
        let is_within = |it: &Excerpt| it.start().saturating_add(it.length() as u64) <= allocated;
        (excerpts.iter().all(is_within) && covered_bytes(excerpts) <= limit).then_some(entry)
    }
}

fn answer(mut file: Cursor, excerpts: &[Excerpt]) -> Option<Vec<u8>> {
    let (mut answers, mut stored) = (Vec::new(), Vec::new());
    for excerpt in excerpts {
        stored.resize(excerpt.length(), 0);
        file.seek(SeekFrom::Start(excerpt.start())).ok()?;
        file.read_exact(&mut stored).ok()?;
        excerpt.answer(&stored, &mut answers);
    }
    Some(answers)
}
