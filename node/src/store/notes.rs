//! The deletion notes of packs, in a log that has its room before it needs it.
//!
//! A user deletes to make room, so a note must be kept on a full disk. The log is therefore two files
//! that are filled with zeros when the node takes a pack, and are then only overwritten. Notes are
//! appended to the active file, and those that come together share one sync. When that file is full,
//! the notes that still count are written to the other, which becomes the active one once it is
//! sealed. So a crash at any moment leaves one file that has them all.

use std::collections::HashMap;
use std::ffi::OsString;
use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;
use planaria_coding::{Manifest, ObjectId};
use planaria_protocol::Label;
use planaria_protocol::internal::{DeletionNote, NoteFile};
use tracing::{debug, warn};

use super::edit::Store;
use super::folder::Folder;
use super::space::Allocation;

/// Each file has at least this much room for new notes, and one byte more for every
/// [`BYTES_PER_SPARE_BYTE`] of the node's fragments, up to [`MAX_SPARE_BYTES`].
const MIN_SPARE_BYTES: u64 = 24 << 10;
const MAX_SPARE_BYTES: u64 = 16 << 20;
const BYTES_PER_SPARE_BYTE: u64 = 2048;

#[derive(Default)]
pub(super) struct Notes {
    /// Its lock comes before that of an editor, and is held during a write.
    log: Mutex<Log>,
    /// The length of the shorter file, for those who must not wait for the lock.
    reserved: AtomicU64,
    /// Whether a file could not be read. Neither is then overwritten.
    is_unusable: AtomicBool,
}

#[derive(Default)]
struct Log {
    /// The length of each file, and the room that it takes. There is none if it does not exist.
    files: [Option<(u64, Allocation)>; 2],
    active: usize,
    generation: u64,
    /// Where the next record goes. There is none after a start or a failed write, since it is then
    /// not known what the disk has of the active file's end.
    end: Option<u64>,
}

impl Log {
    fn length(&self, file: usize) -> u64 {
        self.files[file].as_ref().map_or(0, |(length, _)| *length)
    }
}

impl Store {
    /// Whether it can be given notes. It does not block.
    pub(crate) fn keeps_notes(&self) -> bool {
        !self.notes.is_unusable.load(Relaxed)
    }

    /// Keeps these notes durably, each in the place of its pack's last, and says for each whether the
    /// store has a file of that pack. After an error, any of them may or may not outlive a restart.
    pub(crate) fn keep_notes(&self, notes: &[(ObjectId, DeletionNote)]) -> io::Result<Vec<bool>> {
        let mut log = self.notes.log.lock();
        let is_held = Vec::from_iter(notes.iter().map(|(pack, _)| self.holding(*pack).is_some()));
        let held = notes.iter().zip(&is_held).filter(|(_, is_held)| **is_held);
        let latest: HashMap<_, _> = held.map(|((pack, note), _)| (*pack, note)).collect();
        let bytes: u64 = latest.values().map(|it| NoteFile::record_bytes(it)).sum();
        if latest.is_empty() {
            return Ok(is_held);
        }
        let folder = self.edit()?.folder;
        let end = match log.end.take() {
            Some(end) if end + bytes <= log.length(log.active) => end,
            _ => self.rewrite(&mut log, &folder, bytes)?,
        };
        let record = |(&pack, &note)| NoteFile::record(log.generation, pack, note);
        let records = Vec::from_iter(latest.iter().flat_map(record));
        self.write_synced(&folder.open_to_change(&name(log.active))?, &records, end)?;
        log.end = Some(end + bytes);
        for (pack, note) in latest {
            self.index().set_note(pack, note.clone());
        }
        Ok(is_held)
    }

    /// Makes room for notes before a fragment of this object is stored, if it is a pack. That fails
    /// only if there is none at all.
    pub(super) fn reserve_for_notes(&self, manifest: &Manifest) -> io::Result<()> {
        if !Label::is_pack(manifest) || self.notes.reserved.load(Relaxed) >= self.wanted_length(0) {
            return Ok(());
        }
        let mut log = self.notes.log.lock();
        let folder = self.edit()?.folder;
        match self.reserve(&mut log, &folder, self.wanted_length(0)) {
            Err(error) if self.notes.reserved.load(Relaxed) < MIN_SPARE_BYTES => Err(error),
            _ => Ok(()),
        }
    }

    /// Forgets the notes of these objects, unless the store has a file of them.
    pub(super) fn forget_notes(&self, objects: impl Iterator<Item = ObjectId>) {
        let _log = self.notes.log.lock();
        objects.for_each(|object| self.index().forget_note(object));
    }

    /// Rewrites a log that has far more room than it needs, or may lack a note.
    pub(super) fn tidy_notes(&self) {
        let mut log = self.notes.log.lock();
        let longest = log.length(0).max(log.length(1));
        let is_untidy = log.end.is_none() || longest > 2 * self.wanted_length(0);
        if is_untidy && (longest > 0 || self.index().note_bytes() > 0) {
            let folder = self.edit().map(|editor| editor.folder);
            let rewritten = folder.and_then(|folder| self.rewrite(&mut log, &folder, 0));
            let log_failure = |error: &_| debug!("cannot rewrite the deletion notes: {error}");
            log.end = rewritten.inspect_err(log_failure).ok();
        }
    }

    /// Reads the log of the store's folder. It gives the notes of the packs that have a file and no
    /// note yet.
    pub(super) fn load_notes(&self) {
        let (mut log, folder) = (self.notes.log.lock(), self.folder());
        *log = Log::default();
        let files = [0, 1].map(|file| {
            let read = self.read_notes(&folder, file);
            read.inspect_err(|error| {
                warn!(
                    "cannot read {:?}: {error}. The node takes no packs until that file is mended \
                     or deleted, and the node is restarted",
                    folder.path().join(name(file))
                );
            })
        });
        (self.notes.is_unusable).store(files.iter().any(Result::is_err), Relaxed);
        let [first, second] = files.map(Result::unwrap_or_default);
        log.active = usize::from(second.seal > first.seal);
        log.generation = first.seal.max(second.seal).unwrap_or(0);
        let mut records = [first.records, second.records].concat();
        records.sort_by_key(|(generation, ..)| *generation);
        for (generation, pack, note) in records.into_iter().rev() {
            log.generation = log.generation.max(generation);
            self.index().add_found_note(pack, note);
        }
        let _ = self.measure_notes(&mut log, &folder);
    }

    fn read_notes(&self, folder: &Folder, file: usize) -> io::Result<NoteFile> {
        let (name, mut bytes) = (name(file), Vec::new());
        let file = match folder.open(&name) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(NoteFile::default()),
            opened => opened?,
        };
        // A node that was killed may have left records unsynced, and the greeting will tell of them.
        // If this fails, the rewrite that follows each start writes them again.
        let _ = self.write_synced(&file, &[], 0);
        file.take(NoteFile::MAX_BYTES).read_to_end(&mut bytes)?;
        let read = NoteFile::read(&bytes).map_err(io::Error::other)?;
        if read.has_damage {
            warn!(
                "part of {:?} is damaged, or its last write was torn. The controller sends any \
                 note that is missing again",
                folder.path().join(name)
            );
        }
        Ok(read)
    }

    /// Writes all notes to the file that is not active, with room for `more` bytes after them, and
    /// makes that the active one. Returns where they end.
    fn rewrite(&self, log: &mut Log, folder: &Folder, more: u64) -> io::Result<u64> {
        let (other, wanted) = (1 - log.active, self.wanted_length(more));
        let grown = self.reserve(log, folder, wanted);
        log.generation = log.generation.saturating_add(1);
        let (mut bytes, notes) = (NoteFile::start(), self.index().notes());
        for (pack, note) in &notes {
            bytes.extend(NoteFile::record(log.generation, *pack, note));
        }
        let end = bytes.len() as u64;
        if !self.keeps_notes() || end + more > log.length(other) {
            return Err((grown.err()).unwrap_or_else(|| io::Error::other("there are too many")));
        }
        let file = folder.open_to_change(&name(other))?;
        if log.length(other) > 2 * wanted {
            file.set_len(wanted)?;
            self.measure_notes(log, folder)?;
        }
        bytes.resize(log.length(other) as usize, 0);
        self.write_synced(&file, &bytes, 0)?;
        let seal = NoteFile::seal(log.generation);
        self.write_synced(&file, &seal, NoteFile::SEAL_OFFSET as u64)?;
        log.active = other;
        Ok(end)
    }

    /// Makes both files at least this long, as far as there is room.
    fn reserve(&self, log: &mut Log, folder: &Folder, wanted: u64) -> io::Result<()> {
        if !self.keeps_notes() {
            return Err(io::Error::other("its deletion notes cannot be read"));
        }
        self.measure_notes(log, folder)?;
        let since = folder.since();
        let grow = |file: usize| {
            let length = log.length(file);
            let mut claimed = self.space.allocate(0);
            claimed.grow_to(wanted - length)?;
            let handle = match log.files[file] {
                Some(_) => folder.open_to_change(&name(file))?,
                None => folder.create(&name(file))?,
            };
            let zeros = vec![0; (wanted - length) as usize];
            let grown = self.write_synced(&handle, &zeros, length);
            grown.inspect_err(|_| drop(handle.set_len(length)))?;
            self.sync_names(folder, since).map(|()| claimed)
        };
        let short = (0..2).filter(|&file| log.length(file) < wanted);
        let claimed: io::Result<Vec<_>> = short.map(grow).collect();
        self.measure_notes(log, folder).and(claimed.map(drop))
    }

    fn measure_notes(&self, log: &mut Log, folder: &Folder) -> io::Result<()> {
        for file in 0..2 {
            let length = (folder.size(&name(file))?).map(|it| it.length.min(NoteFile::MAX_BYTES));
            log.files[file] = length.map(|length| (length, self.space.allocate(length)));
        }
        (self.notes.reserved).store(log.length(0).min(log.length(1)), Relaxed);
        Ok(())
    }

    /// The length that each file should have, once `more` bytes of notes have been added. At least
    /// half of it is free after a rewrite, so rewrites at most double what is written.
    fn wanted_length(&self, more: u64) -> u64 {
        let index = self.index();
        let spare = MIN_SPARE_BYTES + MAX_SPARE_BYTES.min(index.on_disk() / BYTES_PER_SPARE_BYTE);
        let length = 2 * (index.note_bytes() + more) + spare;
        length.next_power_of_two().min(NoteFile::MAX_BYTES)
    }

    fn write_synced(&self, file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
        file.write_all_at(bytes, offset)?;
        match self.sync {
            true => file.sync_data(),
            false => Ok(()),
        }
    }
}

fn name(file: usize) -> OsString {
    format!("{file}.{}", NoteFile::EXTENSION).into()
}
