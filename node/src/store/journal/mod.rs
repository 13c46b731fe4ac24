//! The write-ahead journal, through which small fragments that come together share one sync.
//!
//! A batch of fragments is appended to the open segment and synced. Each is then written to its own
//! file with no sync. A checkpoint syncs all those files at once and removes the segment, so a node
//! at rest has no journal. A segment that a crash has left is [replayed](replay).

mod replay;
mod segment;

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::Mutex;
use planaria_coding::ObjectId;
use tracing::warn;

pub(super) use self::replay::replay;
use self::segment::Segment;
use super::folder::Folder;
use super::space::Space;

/// One closed segment is that of the checkpoint under way. Any other is left from one that failed.
const MAX_CLOSED: usize = 2;

#[derive(Default)]
pub(super) struct Journal {
    segments: Mutex<Segments>,
    /// Whether there is an open segment, for those who must not wait for the lock.
    is_open: AtomicBool,
}

#[derive(Default)]
struct Segments {
    open: Option<Segment>,
    closed: Vec<Segment>,
}

impl Journal {
    /// It does not block.
    pub(super) fn is_open(&self) -> bool {
        self.is_open.load(Relaxed)
    }

    /// Appends and syncs these fragment files, and then has `write` put each in the folder.
    pub(super) fn append<T>(
        &self,
        (folder, space): (&Arc<Folder>, &Arc<Space>),
        files: &[(ObjectId, &[u8])],
        write: impl FnOnce() -> T,
    ) -> io::Result<T> {
        // The lock is held until the files are written, or a checkpoint could miss them.
        let Segments { open, closed } = &mut *self.segments.lock();
        // A folder that is taken back has been replayed, and one that is gone is out of reach.
        open.take_if(|segment| !segment.is_in(folder));
        closed.retain(|segment| segment.is_in(folder));
        let segment = match open {
            Some(segment) => segment,
            None if closed.len() < MAX_CLOSED => open.insert(Segment::create(folder, space)?),
            None => return Err(io::Error::other("its checkpoints fail")),
        };
        self.is_open.store(true, Relaxed);
        segment.append(files)?;
        Ok(write())
    }

    /// Erases the journal's copy of an object's fragment, so that no replay brings it back.
    pub(super) fn erase(&self, object: ObjectId) {
        let Segments { open, closed } = &mut *self.segments.lock();
        (open.iter_mut().chain(closed)).for_each(|segment| segment.erase(object));
    }

    /// Syncs the files of the open segment, and removes it. Appends go on meanwhile, to a new one.
    /// Only one thread at a time may call this.
    pub(super) fn checkpoint(&self) {
        let (folder, name) = {
            let Segments { open, closed } = &mut *self.segments.lock();
            self.is_open.store(false, Relaxed);
            let Some(segment) = open.take() else {
                return;
            };
            let place = (segment.folder.clone(), segment.name.clone());
            closed.push(segment);
            place
        };
        // The kernel reports a lost write once, so a checkpoint that has failed is not tried again.
        match (folder.sync_file_system()).and_then(|()| folder.remove(&name)) {
            Ok(()) => (self.segments.lock().closed).retain(|segment| segment.name != name),
            Err(error) => warn!(
                "cannot sync the fragments in {:?}: {error}. Check the disk. That file is kept, and \
                 the node writes them again from it when it next starts",
                folder.path().join(name)
            ),
        }
    }
}
