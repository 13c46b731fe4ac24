//! The store, and the changes that keep its folder and its index in step.

use std::ffi::OsStr;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};
use planaria_coding::ObjectId;
use planaria_wire::message::Holding;
use tracing::{error, info, warn};

use super::examine::{Finding, Health};
use super::folder::Folder;
use super::index::{Entry, Index, Subscription};
use super::journal::Journal;
use super::names;
use super::space::Space;

pub(crate) struct Store {
    pub(super) space: Arc<Space>,
    /// Whether a fragment is synced before it is reported.
    pub(super) sync: bool,
    /// Its lock comes before that of an [`Editor`].
    pub(super) journal: Journal,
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
    /// Deletes this very file, whatever its integrity, and never a later one of the same object.
    /// After an error nothing has happened, and the call may be repeated.
    pub(crate) fn delete(&self, holding: Holding) -> io::Result<()> {
        let editor = self.edit()?;
        let Some(entry) = self.index().get_exact(holding) else {
            return Ok(());
        };
        let name = entry.file_name();
        if let Err(error) = editor.folder.remove(&name) {
            editor.make_stray(&name, &format!("it cannot be deleted: {error}"));
        }
        self.index().remove_quietly(holding.object);
        drop(editor);
        self.journal.erase(holding.object);
        Ok(())
    }

    /// Makes this very file listed or unlisted, and returns whether it is there. If it cannot be
    /// renamed now, a later scan or check renames it.
    pub(crate) fn mark(&self, holding: Holding, listed: bool) -> bool {
        let editor = self.edit().ok();
        if let Some(editor) = &editor {
            editor.forget_if_vanished(holding.object);
        }
        if !self.index().set_listed(holding, listed) {
            self.index().report_gone(holding);
            return false;
        }
        if let Some(editor) = &editor {
            editor.update_name(holding.object);
        }
        true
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

    pub(super) fn replace_folder(&self, folder: Folder) {
        let _turn = self.take_turn();
        let _closed_outside_the_lock = std::mem::replace(&mut *self.folder.lock(), folder.into());
    }
}

/// The sole right to rename and remove files, and to change their entries.
pub(super) struct Editor<'a> {
    store: &'a Store,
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
        if let Ok(Some(length)) = self.folder.length(&name) {
            let allocation = self.store.space.allocate(length);
            self.store.index().set_allocation(opened.object, allocation);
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
        let Some(entry) = self.store.index().get(object) else {
            return;
        };
        let due = entry.due_extension();
        if due == entry.extension {
            return;
        }
        let (from, to) = (entry.file_name(), due.file_name(object));
        let renamed = (self.vacate(&to)).and_then(|()| self.folder.rename(&from, &to));
        match renamed {
            Ok(()) => self.store.index().set_extension(object, due),
            Err(error) => warn!("cannot rename {:?}: {error}", self.folder.path().join(from)),
        }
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
        if self.folder.length(name)?.is_none() {
            return Ok(());
        }
        self.make_stray(name, "the node has another file of its object");
        match self.folder.length(name)? {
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
        let Some(length) = self.folder.length(name).unwrap_or(Some(0)) else {
            return;
        };
        warn!(
            "{:?} is a stray, because {reason}. It takes up room until you delete it; to use \
             it again, name it ID.frag after the object that it is a fragment of",
            self.folder.path().join(name)
        );
        let allocation = self.store.space.allocate(length);
        self.store.index().insert_stray(name.into(), allocation);
    }
}
