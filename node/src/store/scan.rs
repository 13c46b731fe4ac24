//! Finding out what the folder holds: when the node starts, and whenever the folder has changed.

use std::collections::{BTreeSet, HashSet};
use std::ffi::OsString;
use std::path::Path;
use std::sync::Arc;
use std::time::{Instant, SystemTime};
use std::{fs, io};

use planaria_coding::ObjectId;
use planaria_files::create_private_folder;
use planaria_wire::Meter;
use tracing::{debug, info, warn};

use super::edit::Store;
use super::examine::{Finding, Health, examine};
use super::folder::{Folder, Size};
use super::index::Entry;
use super::names::{Extension, FileKind};
use super::space::Space;

/// The rest after a listing is this many times its length, so listings take at most 1% of the time.
const REST_FACTOR: u32 = 100;
/// How many files of a folder that has taken the store's place are tried, to tell whose it is.
const FILES_TO_RECOGNISE: usize = 256;
/// The name of the folder of fragments in the data folder.
const FOLDER: &str = "fragments";

/// Follows the changes that others make to a store's folder.
#[derive(Default)]
pub(crate) struct Scanner {
    /// The folder's modification time at the last look.
    last_seen: Option<SystemTime>,
    /// The modification time up to which every change has been dealt with.
    scanned: Option<SystemTime>,
    rest_until: Option<Instant>,
    was_out_of_inodes: bool,
    /// Counts the steps of a look, so that a long one can be told from one that hangs.
    pub(crate) progress: Meter,
}

impl Scanner {
    /// Sets or clears the store's fault, measures its room, and scans its folder if that is due.
    pub(crate) fn look(&mut self, store: &Store) {
        // If a rename or a removal hangs, so does this, and the caller notices.
        drop(store.take_turn());
        let in_place = store.folder().check_in_place().or_else(|error| {
            self.scanned = None;
            store.take_back_folder().ok_or(error)?;
            store.folder().check_in_place()
        });
        let modified = match in_place {
            Ok(metadata) => metadata.modified().ok(),
            Err(error) => {
                return store.set_fault(Some(format!(
                    "is no longer there: {error}. Mount its disk or move it back, and the node \
                     goes on by itself; or restart the node to use what is there now"
                )));
            }
        };
        store.set_fault(None);
        store.space.measure(&store.folder());
        self.log_inodes(store);
        // A change within the same tick of the file system's clock leaves the time as it is. So a
        // time counts as dealt with only once it has lasted from one look to the next.
        let settled = modified.filter(|_| modified == self.last_seen);
        self.last_seen = modified;
        let unchanged = settled.is_some() && settled == self.scanned;
        let started = Instant::now();
        if unchanged || self.rest_until.is_some_and(|until| started < until) {
            return;
        }
        let differences = store.compare(&self.progress);
        self.rest_until = Some(started + started.elapsed() * REST_FACTOR);
        match differences.and_then(|found| store.reconcile(found, &self.progress)) {
            Ok(()) => self.scanned = settled,
            Err(error) => debug!("cannot scan the folder of fragments just now: {error}"),
        }
    }

    fn log_inodes(&mut self, store: &Store) {
        let (folder, is_out) = (store.folder(), store.is_out_of_inodes());
        match (
            std::mem::replace(&mut self.was_out_of_inodes, is_out),
            is_out,
        ) {
            (false, true) => warn!(
                "the disk of {:?} has no inodes left (see `df -i`), so the node takes no more \
                 fragments. Delete some files on that disk, or add nodes",
                folder.path()
            ),
            (true, false) => info!("the disk of {:?} can make files again", folder.path()),
            _ => {}
        }
    }
}

/// Where a listing of the folder disagrees with the index. The store may have changed during the
/// listing, so each is only a place to look.
#[derive(Default)]
struct Differences {
    /// Objects whose file was not seen, or is due another name.
    doubted: Vec<ObjectId>,
    /// The order decides between two equally good files of one object.
    new_fragments: BTreeSet<(ObjectId, Extension)>,
    misnamed: Vec<OsString>,
    new_strays: HashSet<OsString>,
    missing_strays: Vec<OsString>,
}

impl Store {
    /// Takes the data folder, recovers from any crash, and reads every fragment's header.
    /// The error is `WouldBlock` if another node has the folder.
    pub(crate) fn open(data: &Path, capacity: Option<u64>, sync: bool) -> io::Result<Self> {
        let path = data.join(FOLDER);
        if sync {
            create_private_folder(&path)?;
        } else {
            fs::create_dir_all(&path)?;
        }
        let folder = Folder::lock(&path)?;
        let space = Space::new(capacity, &fs::metadata(data)?, &folder);
        let (store, progress) = (Self::new(folder, space, sync), Meter::default());
        store.recover(&store.folder())?;
        let mut found = store.compare(&progress)?;
        // These are loaded here so that no check is scheduled: the scrubber's first pass has them.
        for (object, extension) in std::mem::take(&mut found.new_fragments) {
            store.load(object, extension)?;
        }
        store.reconcile(found, &progress)?;
        store.load_notes();
        Ok(store)
    }

    fn compare(&self, progress: &Meter) -> io::Result<Differences> {
        let (folder, mut found) = (self.folder(), Differences::default());
        for name in folder.list()? {
            let name = name?;
            progress.add(1);
            match FileKind::of(&name) {
                FileKind::Fragment(id, extension) => {
                    _ = found.new_fragments.insert((id, extension))
                }
                FileKind::Misnamed => found.misnamed.push(name),
                FileKind::Stray => _ = found.new_strays.insert(name),
                FileKind::Draft | FileKind::Journal | FileKind::Foreign => {}
            }
        }
        // The index is locked for one entry at a time, so that no heartbeat waits for a large one.
        for object in self.objects() {
            let Some(entry) = self.index().get(object) else {
                continue;
            };
            let seen = found.new_fragments.remove(&(object, entry.extension));
            if !seen || entry.extension != entry.due_extension() {
                found.doubted.push(object);
            }
        }
        let index = self.index();
        let missing = index
            .strays()
            .filter(|&name| !found.new_strays.remove(name));
        found.missing_strays = missing.cloned().collect();
        Ok(found)
    }

    fn reconcile(&self, found: Differences, progress: &Meter) -> io::Result<()> {
        let edit = || {
            progress.add(1);
            self.edit()
        };
        for name in found.missing_strays {
            if edit()?.folder.lacks(&name) {
                self.index().remove_stray(&name);
            }
        }
        for &object in &found.doubted {
            edit()?.forget_if_vanished(object);
        }
        for (object, extension) in found.new_fragments {
            progress.add(1);
            if self.load(object, extension)? {
                self.index().check_soon(object);
            }
        }
        for object in found.doubted {
            edit()?.update_name(object);
        }
        for name in found.misnamed {
            if !self.index().is_stray(&name) {
                edit()?.make_stray(&name, "it is not named after an object");
            }
        }
        for name in found.new_strays {
            let editor = edit()?;
            if !self.index().is_stray(&name) {
                editor.count_stray(&name, "its name ends in .stray");
            }
        }
        Ok(())
    }

    /// Reads the header of a file that the index lacks, and returns whether it has an entry now.
    fn load(&self, object: ObjectId, extension: Extension) -> io::Result<bool> {
        let (editor, name) = (self.edit()?, extension.file_name(object));
        let rival = self.index().get(object);
        let known = rival.as_ref().is_some_and(|r| r.extension == extension);
        let size = editor.folder.size(&name).unwrap_or(Some(Size::default()));
        let Some(size) = size.filter(|_| !known && !self.index().is_stray(&name)) else {
            return Ok(false);
        };
        let (mut finding, file) = examine(editor.folder.open(&name), None)?;
        if extension == Extension::Damaged && finding.health == Health::Sound {
            finding = finding.corrupt("it was found to be damaged before");
        }
        let objection = match &rival {
            _ if file.is_some_and(|file| file.header.manifest.id() != object) => {
                Some("it is a fragment of another object than its name says")
            }
            Some(rival) if rival.health <= finding.health => {
                Some("the node has another file of its object")
            }
            None if self.index().is_full() => Some("the node has as many fragments as it can hold"),
            _ => None,
        };
        if let Some(reason) = objection {
            editor.make_stray(&name, reason);
            return Ok(false);
        }
        if let Some(rival) = rival {
            editor.make_stray_of_entry(&rival, "the node has a better file of its object");
        }
        let sound = finding.health == Health::Sound;
        if !sound {
            editor.log(&name, &finding);
        }
        let mut entry = Entry::new(object, extension, finding);
        entry.on_disk = size.on_disk;
        self.index()
            .insert_found(entry, self.space.allocate(size.length));
        if !sound {
            self.index().check_soon(object);
            editor.update_name(object);
        }
        Ok(true)
    }

    /// Switches to the folder that is now at the store's path, if it holds one of the store's
    /// fragments. A disk that is plugged in again, or restored from a copy, comes back like that.
    fn take_back_folder(&self) -> Option<()> {
        let folder = Arc::new(Folder::lock(self.folder().path()).ok()?);
        let is_ours = |name: OsString| {
            let FileKind::Fragment(object, _) = FileKind::of(&name) else {
                return None;
            };
            let known = self.index().get(object)?.fragment();
            let (Finding { tag, .. }, file) = examine(folder.open(&name), None).ok()?;
            file.filter(|_| tag == known.holding.tag || !known.is_identified())
        };
        let names = folder.list().ok()?.take(FILES_TO_RECOGNISE);
        names.flatten().find_map(is_ours)?;
        // A draft in that folder is at best a partial copy of one that is being written.
        self.recover(&folder).ok()?;
        self.replace_folder(folder);
        self.load_notes();
        Some(())
    }

    /// Removes the drafts that a crash has left, and replays the journal.
    fn recover(&self, folder: &Arc<Folder>) -> io::Result<()> {
        let (mut segments, since) = (Vec::new(), folder.since());
        for name in folder.list()? {
            let name = name?;
            match FileKind::of(&name) {
                FileKind::Draft if let Err(error) = folder.remove(&name) => {
                    warn!("cannot remove {:?}: {error}", folder.path().join(name));
                }
                FileKind::Journal => segments.push(name),
                _ => {}
            }
        }
        // A node that was killed may have left renames unsynced, and the inventory will tell of them.
        if let Err(error) = self.sync_names(folder, since) {
            warn!("cannot sync {:?}: {error}. Check its disk", folder.path());
        }
        self.journal.recover((folder, &self.space), &segments);
        self.space.measure(folder);
        Ok(())
    }
}

/// Whether a data folder has any fragment, in a file or in the journal. It changes nothing.
pub(crate) fn has_fragments(data: &Path) -> io::Result<bool> {
    let entries = match fs::read_dir(data.join(FOLDER)) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(false),
        entries => entries?,
    };
    for entry in entries {
        if let FileKind::Fragment(..) | FileKind::Journal = FileKind::of(&entry?.file_name()) {
            return Ok(true);
        }
    }
    Ok(false)
}
