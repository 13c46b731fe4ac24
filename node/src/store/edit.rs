//! The store, and the changes that keep its folder and its index in step.

use std::ffi::OsStr;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};
use planaria_coding::ObjectId;
use planaria_protocol::Holding;
use tracing::{error, info, warn};

use super::examine::{Finding, Health};
use super::folder::{Folder, Size};
use super::index::{Entry, Index, Subscription};
use super::journal::Journal;
use super::names;
use super::notes::Notes;
use super::space::Space;

pub(crate) struct Store {
    pub(super) space: Arc<Space>,
    /// Whether a fragment is synced before it is reported.
    pub(crate) sync: bool,
    /// Its lock comes before that of an [`Editor`].
    pub(super) journal: Journal,
    pub(super) notes: Notes,
    /// Neither `folder` nor `index` is locked across a call to the disk, so that a disk that hangs
    /// stops no heartbeat.
    folder: Mutex<Arc<Folder>>,
    index: Mutex<Index>,
    /// An [`Editor`] holds this lock.
    editing: Mutex<()>,
}

/// These calls do not touch the disk.
impl Store {
    pub(super) fn new(folder: Folder, space: Arc<Space>, sync: bool) -> Self {
        Self {
            space,
            sync,
            journal: Journal::default(),
            notes: Notes::default(),
            folder: Mutex::new(folder.into()),
            index: Mutex::default(),
            editing: Mutex::default(),
        }
    }

    pub(crate) fn subscribe(&self) -> Subscription {
        self.index().subscribe()
    }

    pub(crate) fn objects(&self) -> Vec<ObjectId> {
        self.index().entries().map(|e| e.holding.object).collect()
    }

    pub(crate) fn holding(&self, object: ObjectId) -> Option<Holding> {
        self.index().get(object).map(|entry| entry.holding)
    }

    /// The objects whose files are not known to be sound, and are due for another check.
    pub(crate) fn take_due(&self, now: Instant, longest_wait: Duration) -> Vec<ObjectId> {
        let mut index = self.index();
        match index.fault() {
            Some(_) => Vec::new(),
            None => index.take_due(now, longest_wait),
        }
    }

    /// The length of the longest fragment file that the store can take.
    pub(crate) fn free(&self) -> u64 {
        let index = self.index();
        if index.is_full() || index.fault().is_some() {
            return 0;
        }
        self.space.free()
    }

    /// The bytes of the disk blocks that the fragment files take.
    pub(crate) fn on_disk(&self) -> u64 {
        self.index().on_disk()
    }

    /// Whether its disk can make no more files, although it has room.
    pub(crate) fn is_out_of_inodes(&self) -> bool {
        self.space.is_out_of_inodes()
    }

    /// Fails if the store is out of order as a whole.
    pub(crate) fn check_fault(&self) -> io::Result<()> {
        let index = self.index();
        index.fault().map_or(Ok(()), |f| Err(io::Error::other(f)))
    }

    /// Says what is wrong with the folder and what to do about it, or that it works again.
    pub(crate) fn set_fault(&self, problem: Option<String>) {
        let folder = self.folder();
        let fault = problem.map(|problem| format!("the folder {:?} {problem}", folder.path()));
        let changed = self.index().set_fault(fault.clone());
        match fault {
            Some(fault) if changed => error!("{fault}"),
            None if changed => info!("the folder {:?} works again", folder.path()),
            _ => {}
        }
    }

    pub(super) fn folder(&self) -> Arc<Folder> {
        self.folder.lock().clone()
    }

    pub(super) fn index(&self) -> MutexGuard<'_, Index> {
        self.index.lock()
    }
}

impl Store {
    /// Whether it has no fragment, in a file or in the journal.
    pub(crate) fn is_empty(&self) -> bool {
        let has_no_journal = self.journal.lock().is_empty();
        has_no_journal && self.index().entries().next().is_none()
    }

    /// Fails if the path of the store's folder no longer leads to it.
    pub(crate) fn check_in_place(&self) -> io::Result<()> {
        self.folder().check_in_place().map(drop)
    }

    /// Waits for the right to change files. It fails while the store is at fault or its folder is
    /// not in place, since nothing that is seen or written then can be trusted.
    pub(super) fn edit(&self) -> io::Result<Editor<'_>> {
        self.check_fault()?;
        let turn = self.take_turn();
        let folder = self.folder();
        folder.check_in_place()?;
        Ok(Editor {
            store: self,
            folder,
            _turn: turn,
        })
    }

    /// Keeps others from renaming or removing files until the guard is dropped.
    pub(super) fn take_turn(&self) -> MutexGuard<'_, ()> {
        self.editing.lock()
    }

    /// As [`Self::edit`], and fails if the store has another folder by now.
    pub(super) fn edit_in(&self, folder: &Arc<Folder>) -> io::Result<Editor<'_>> {
        let editor = self.edit()?;
        match Arc::ptr_eq(&editor.folder, folder) {
            true => Ok(editor),
            false => Err(io::Error::other("another folder has taken its place")),
        }
    }

    pub(super) fn replace_folder(&self, folder: Arc<Folder>) {
        let _turn = self.take_turn();
        let _closed_outside_the_lock = std::mem::replace(&mut *self.folder.lock(), folder);
    }
}

/// The sole right to rename and remove files, and to change their entries.
pub(super) struct Editor<'a> {
    pub(super) store: &'a Store,
    pub(super) folder: Arc<Folder>,
    _turn: MutexGuard<'a, ()>,
}

impl Editor<'_> {
    /// Records what was found in a file, and returns its holding from now on. If the file has been
    /// replaced or its integrity has changed since it was opened, nothing is recorded.
    pub(super) fn record(&self, opened: Holding, mut finding: Finding) -> Option<Holding> {
        let entry = self.store.index().get_exact(opened)?;
        // A weaker finding does not undo a stronger one.
        if let (Health::Corrupt, Health::ReadError) | (Health::Unidentifiable, Health::Headless) =
            (entry.health, finding.health)
        {
            finding.health = entry.health;
        }
        let name = entry.file_name();
        if finding.health != entry.health {
            self.log(&name, &finding);
        }
        if let Ok(Some(Size { length, on_disk })) = self.folder.size(&name) {
            let allocation = self.store.space.allocate(length);
            (self.store.index()).set_size(opened.object, allocation, on_disk);
        }
        let holding = self.store.index().update(opened.object, finding);
        self.update_name(opened.object);
        holding
    }

    pub(super) fn log(&self, name: &OsStr, finding: &Finding) {
        let (path, cause) = (self.folder.path().join(name), &finding.cause);
        match finding.health {
            Health::Sound => info!("{path:?} is sound again"),
            Health::ReadError | Health::Corrupt => {
                warn!("{path:?} is kept for its good blocks until it is replaced: {cause}");
            }
            _ => warn!("{path:?} cannot be used as it is, and is kept: {cause}"),
        }
    }

    /// Gives an object's file the name that is due to it, if the disk allows.
    pub(super) fn update_name(&self, object: ObjectId) {
        if let Err(error) = self.try_update_name(object) {
            warn!("{error}");
        }
    }

    pub(super) fn try_update_name(&self, object: ObjectId) -> io::Result<()> {
        let Some(entry) = self.store.index().get(object) else {
            return Ok(());
        };
        let due = entry.due_extension();
        if due == entry.extension {
            return Ok(());
        }
        let (from, to) = (entry.file_name(), due.file_name(object));
        if let Err(error) = (self.vacate(&to)).and_then(|()| self.folder.rename(&from, &to)) {
            let message = format!("cannot rename {:?}: {error}", self.folder.path().join(from));
            return Err(io::Error::new(error.kind(), message));
        }
        self.store.index().set_extension(object, due);
        Ok(())
    }

    /// Reports an object's file gone, if it is.
    pub(super) fn forget_if_vanished(&self, object: ObjectId) {
        let name = self.store.index().get(object).map(|e| e.file_name());
        if let Some(name) = name.filter(|name| self.folder.lacks(name)) {
            warn!("{:?} has vanished", self.folder.path().join(name));
            self.store.index().remove(object);
        }
    }

    /// Frees a name that no entry has, so that a rename to it overwrites nothing.
    pub(super) fn vacate(&self, name: &OsStr) -> io::Result<()> {
        if self.folder.size(name)?.is_none() {
            return Ok(());
        }
        self.make_stray(name, "the node has another file of its object");
        match self.folder.size(name)? {
            Some(_) => Err(io::Error::other(format!("{name:?} is in the way"))),
            None => Ok(()),
        }
    }

    /// Makes a stray of an entry's file, and reports it gone.
    pub(super) fn make_stray_of_entry(&self, entry: &Entry, reason: &str) {
        self.make_stray(&entry.file_name(), reason);
        self.store.index().remove(entry.holding.object);
    }

    /// Makes a stray of a file. If the disk refuses the rename, it is a stray under its old name.
    pub(super) fn make_stray(&self, name: &OsStr, reason: &str) {
        let new_name = names::stray(name);
        if self.folder.rename(name, &new_name).is_ok() {
            self.store.index().remove_stray(name);
            self.count_stray(&new_name, reason);
        } else {
            self.count_stray(name, reason);
        }
    }

    pub(super) fn count_stray(&self, name: &OsStr, reason: &str) {
        let Some(size) = self.folder.size(name).unwrap_or(Some(Size::default())) else {
            return;
        };
        warn!(
            "{:?} is a stray, because {reason}. It takes up room until you delete it; to use \
             it again, name it ID.frag after the object that it is a fragment of",
            self.folder.path().join(name)
        );
        let allocation = self.store.space.allocate(size.length);
        self.store.index().insert_stray(name.into(), allocation);
    }
}
