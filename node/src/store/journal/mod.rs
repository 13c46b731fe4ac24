//! The write-ahead journal, through which small fragments that come together share one sync, and
//! then their marks another.
//!
//! A batch of fragments is appended to the open segment and synced. Each is then written to its own
//! file with no sync. A checkpoint syncs all those files at once and removes the segment, so a node
//! at rest has no journal. A segment that a crash or a failed checkpoint has left is
//! [replayed](replay) until that succeeds.

mod format;
mod replay;
mod segment;

use std::ffi::{OsStr, OsString};
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::{Mutex, MutexGuard};
use planaria_coding::ObjectId;
use planaria_protocol::Holding;
use tracing::{debug, info, warn};

use self::segment::Segment;
use super::folder::Folder;
use super::names;
use super::space::Space;

/// One closed segment is that of the checkpoint under way. Any other is left from one that failed.
const MAX_CLOSED: usize = 2;

#[derive(Default)]
pub(super) struct Journal {
    segments: Mutex<Segments>,
    /// Whether there is an open segment, for those who must not wait for the lock.
    is_open: AtomicBool,
}

/// Every segment that a replay would read, so that each follows the deletes and marks of its files.
#[derive(Default)]
pub(super) struct Segments {
    open: Option<Segment>,
    closed: Vec<Segment>,
}

impl Journal {
    /// It does not block.
    pub(super) fn is_open(&self) -> bool {
        self.is_open.load(Relaxed)
    }

    /// Keeps others from appending, replaying or beginning a checkpoint until the guard is dropped.
    pub(super) fn lock(&self) -> MutexGuard<'_, Segments> {
        self.segments.lock()
    }

    /// Appends and syncs these fragment files, and then has `write` put each in the folder.
    pub(super) fn append<T>(
        &self,
        (folder, space): (&Arc<Folder>, &Arc<Space>),
        files: &[(Holding, &[u8])],
        write: impl FnOnce() -> T,
    ) -> io::Result<T> {
        // The lock is held until the files are written, or a checkpoint could miss them.
        let Segments { open, closed } = &mut *self.lock();
        let segment = match open {
            Some(segment) if segment.is_in(folder) => segment,
            Some(_) => return Err(io::Error::other("another folder has taken its place")),
            None if closed.len() < MAX_CLOSED => open.insert(Segment::create(folder, space)?),
            None => return Err(io::Error::other("its checkpoints fail")),
        };
        self.is_open.store(true, Relaxed);
        segment.append(files)?;
        Ok(write())
    }

    /// Replays these segments, in a folder that nobody else writes to yet. They take the place of any
    /// others, since the folder of those is out of reach.
    pub(super) fn recover(&self, (folder, space): (&Arc<Folder>, &Arc<Space>), left: &[OsString]) {
        let load = |name: &OsString| {
            let cannot_load = |error: &io::Error| {
                warn!(
                    "cannot replay {:?}: {error}. It is kept, and tried again when the node next \
                     starts. The controller repairs any fragment that is missing meanwhile",
                    folder.path().join(name)
                );
            };
            (Segment::load(folder, space, name).inspect_err(cannot_load)).ok()
        };
        let closed = left.iter().filter_map(load).collect();
        *self.lock() = Segments { open: None, closed };
        self.is_open.store(false, Relaxed);
        self.checkpoint(|_| Ok(()));
    }

    /// Syncs the files of each segment, and removes it. Appends go on meanwhile, to a new one.
    /// `take_turn` gives the right to write files again in a folder.
    pub(super) fn checkpoint<T>(&self, take_turn: impl Fn(&Arc<Folder>) -> io::Result<T>) {
        let names: Vec<_> = {
            let Segments { open, closed } = &mut *self.lock();
            self.is_open.store(false, Relaxed);
            closed.extend(open.take());
            closed.iter().map(|it| it.name.clone()).collect()
        };
        for name in names {
            if let Err(error) = self.retire(&name, &take_turn) {
                self.keep(&name, &error);
            }
        }
    }

    /// Removes a closed segment once its files are known to be on the disk.
    fn retire<T>(
        &self,
        name: &OsStr,
        take_turn: impl Fn(&Arc<Folder>) -> io::Result<T>,
    ) -> io::Result<()> {
        let mut segments = self.lock();
        let Some(segment) = segments.find_closed(name) else {
            return Ok(());
        };
        let mut replayed = None;
        if segment.needs_replay {
            let _turn = take_turn(&segment.folder)?;
            replayed = Some(replay::write_files_again(segment)?);
        }
        let (folder, since) = (segment.folder.clone(), segment.files_written_since);
        drop(segments);
        folder.sync_file_system(since)?;
        let path = folder.path().join(name);
        if let Some(replayed) = &replayed {
            info!(fragments = replayed.records.len(), "replayed {path:?}");
        }
        if replayed.is_some_and(|replayed| replayed.has_damage) {
            warn!(
                "part of {path:?} is damaged, or its last write was torn. The controller repairs \
                 any fragment that is missing. The file is kept as a stray: delete that once no \
                 object is lost"
            );
            folder.rename(name, &names::stray(name))?;
        } else {
            folder.remove(name)?;
        }
        self.lock().closed.retain(|segment| segment.name != name);
        Ok(())
    }

    /// After a failed write the kernel takes a page for clean, so another sync would prove nothing.
    /// The files must be written again first.
    fn keep(&self, name: &OsStr, error: &io::Error) {
        let mut segments = self.lock();
        let Some(segment) = segments.find_closed(name) else {
            return;
        };
        segment.needs_replay = true;
        let path = segment.folder.path().join(name);
        if std::mem::replace(&mut segment.is_failure_logged, true) {
            return debug!("still cannot sync the fragments in {path:?}: {error}");
        }
        warn!(
            "cannot sync the fragments in {path:?}: {error}. Check the disk. That file is kept, \
             and the node writes them again from it until the disk takes them"
        );
    }
}

impl Segments {
    pub(super) fn is_empty(&self) -> bool {
        self.open.is_none() && self.closed.is_empty()
    }

    /// Erases the journal's copy of an object's fragment, so that no replay brings it back.
    pub(super) fn erase(&mut self, object: ObjectId) -> io::Result<()> {
        self.for_each(|segment| segment.erase(object))
    }

    /// Records whether an object's fragment is listed, in any segment that has it.
    pub(super) fn mark(&mut self, object: ObjectId, listed: bool) -> io::Result<()> {
        self.for_each(|segment| segment.mark(object, listed))
    }

    /// Makes all that has been erased or marked durable.
    pub(super) fn sync(&mut self) -> io::Result<()> {
        self.for_each(Segment::sync_changes)
    }

    /// Whether this file's record is on the disk, and stays until the file's name as it is now is on
    /// the disk too. The checkpoint of a closed segment may be past that name already.
    pub(super) fn covers(&self, holding: Holding) -> bool {
        (self.open.as_ref()).is_some_and(|segment| segment.has_synced(holding))
    }

    /// An error in one segment spares none of the others.
    fn for_each(&mut self, change: impl FnMut(&mut Segment) -> io::Result<()>) -> io::Result<()> {
        let mut outcome = Ok(());
        for result in (self.open.iter_mut().chain(&mut self.closed)).map(change) {
            outcome = outcome.and(result);
        }
        outcome
    }

    fn find_closed(&mut self, name: &OsStr) -> Option<&mut Segment> {
        self.closed.iter_mut().find(|segment| segment.name == name)
    }
}
