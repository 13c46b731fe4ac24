//! The fragments on a node's disk, at most one of each object. Every call here may block.
//!
//! A file is named after its object's id and never after anything that a user chose. It is written
//! under a temporary name, verified, synced and then renamed, so it is either whole or absent.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytes::Bytes;
use planaria_coding::{
    Code, FragmentError, FragmentHeader, FragmentIndex, FragmentReader, FragmentWriter, ObjectId,
};
use planaria_wire::message::{Holding, MAX_FRAGMENTS, Tag};
use rustix::fs::{StatVfsMountFlags, fstatvfs};
use tempfile::NamedTempFile;
use tokio::sync::broadcast;
use tracing::warn;

const FRAGMENT: &str = "frag";
const PARTIAL: &str = "part";
/// A sound fragment under the wrong name. It no longer counts, but it is somebody's data.
const STRAY: &str = "stray";
const GONE_QUEUE: usize = 256;
/// Linux and macOS agree on these numbers: no more open files for the system, or for the process.
const OUT_OF_FILES: [i32; 2] = [23, 24];

pub(crate) struct Store {
    folder: PathBuf,
    capacity: Option<u64>,
    sync: bool,
    /// Coded bytes in fragments and in drafts.
    used: AtomicU64,
    /// Held across each rename and removal, so that it always matches the folder.
    index: Mutex<HashMap<ObjectId, Entry>>,
    gone: broadcast::Sender<Holding>,
    /// The open folder, which is locked.
    lock: File,
}

#[derive(Clone, Copy)]
struct Entry {
    holding: Holding,
    bytes: u64,
}

/// Why a fragment was not stored.
#[derive(Debug, thiserror::Error)]
pub(crate) enum WriteError {
    #[error("the node is at its capacity")]
    Full,
    #[error("the fragment does not match its manifest")]
    WrongBytes,
    #[error(transparent)]
    Disk(#[from] io::Error),
}

impl Store {
    /// Takes the data folder, clears away what a crash left, and reads every fragment's header.
    pub(crate) fn open(data: &Path, capacity: Option<u64>, sync: bool) -> io::Result<Self> {
        let folder = data.join("fragments");
        fs::create_dir_all(&folder)?;
        // The folder itself is the lock, which works on a read-only disk too.
        let lock = File::open(&folder)?;
        lock.try_lock()?;
        let store = Self {
            folder,
            capacity,
            sync,
            used: AtomicU64::new(0),
            index: Mutex::default(),
            gone: broadcast::Sender::new(GONE_QUEUE),
            lock,
        };
        for file in fs::read_dir(&store.folder)? {
            store.load(&file?.path());
        }
        Ok(store)
    }

    /// What the store holds, and word of each fragment that is found to be gone from now on.
    pub(crate) fn inventory(&self) -> (Vec<Holding>, broadcast::Receiver<Holding>) {
        let index = self.index();
        (
            index.values().map(|entry| entry.holding).collect(),
            self.gone.subscribe(),
        )
    }

    pub(crate) fn holding(&self, object: ObjectId) -> Option<Holding> {
        self.index().get(&object).map(|entry| entry.holding)
    }

    /// The room for more fragments, within the capacity and on the disk.
    pub(crate) fn free(&self) -> u64 {
        let used = self.used.load(Ordering::Relaxed);
        let allowed = self.capacity.unwrap_or(u64::MAX).saturating_sub(used);
        allowed.min(room_on_disk(&self.lock).unwrap_or(u64::MAX))
    }

    /// Opens a fragment. If it is not there as described, it is reported gone.
    pub(crate) fn read(self: &Arc<Self>, holding: Holding) -> io::Result<Fragment> {
        let opened = match self.holding(holding.object) {
            Some(current) if current == holding => open(&self.path(holding.object)),
            _ => Err(io::Error::from(ErrorKind::NotFound).into()),
        };
        let reader = opened.map_err(|error| self.condemn(holding, &error))?;
        if Tag::of(reader.header()) != holding.tag {
            self.discard(holding, set_aside);
            return Err(io::Error::other("another fragment is in its place"));
        }
        Ok(Fragment {
            store: self.clone(),
            holding,
            header: reader.header().clone(),
            reader: Mutex::new(reader),
        })
    }

    /// Starts a new fragment. Dropping the draft frees all that it took.
    pub(crate) fn draft(
        self: &Arc<Self>,
        code: &Code,
        object: ObjectId,
        index: FragmentIndex,
    ) -> Result<Draft, WriteError> {
        if self.index().len() >= MAX_FRAGMENTS {
            return Err(WriteError::Full);
        }
        let file = tempfile::Builder::new()
            .prefix(&format!("{object}-"))
            .suffix(&format!(".{PARTIAL}"))
            .tempfile_in(&self.folder)?;
        Ok(Draft {
            writer: FragmentWriter::new(file, code, object, index)?,
            space: Space {
                store: self.clone(),
                bytes: 0,
            },
        })
    }

    /// Deletes this very file. A later one of the same object is safe from it.
    pub(crate) fn delete(&self, holding: Holding) {
        self.remove(holding, |path| fs::remove_file(path));
    }

    fn load(&self, path: &Path) {
        let result = match path.extension().and_then(|extension| extension.to_str()) {
            Some(PARTIAL) => fs::remove_file(path),
            Some(FRAGMENT) => match open(path) {
                Ok(reader) if path == self.path(reader.header().manifest.id()) => {
                    let entry = Entry::new(reader.header());
                    self.used.fetch_add(entry.bytes, Ordering::Relaxed);
                    self.index().insert(entry.holding.object, entry);
                    Ok(())
                }
                Ok(_) => set_aside(path),
                Err(error) => dispose(path, &error),
            },
            _ => Ok(()),
        };
        if let Err(error) = result {
            warn!("cannot clear away {path:?}: {error}");
        }
    }

    /// Stops counting a fragment that could not be read, unless the fault is a passing one.
    fn condemn(&self, holding: Holding, error: &FragmentError) -> io::Error {
        let passing = matches!(error, FragmentError::Io(error)
            if matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::OutOfMemory)
                || error.raw_os_error().is_some_and(|code| OUT_OF_FILES.contains(&code)));
        if !passing {
            self.discard(holding, |path| dispose(path, error));
        }
        io::Error::other(error.to_string())
    }

    fn discard(&self, holding: Holding, dispose: impl FnOnce(&Path) -> io::Result<()>) {
        self.remove(holding, dispose);
        // With no session to hear it, the next inventory tells the same.
        let _ = self.gone.send(holding);
    }

    fn remove(&self, holding: Holding, dispose: impl FnOnce(&Path) -> io::Result<()>) {
        let mut index = self.index();
        let Some(&entry) = index.get(&holding.object).filter(|e| e.holding == holding) else {
            return;
        };
        index.remove(&holding.object);
        self.used.fetch_sub(entry.bytes, Ordering::Relaxed);
        let path = self.path(holding.object);
        match dispose(&path) {
            Err(error) if error.kind() != ErrorKind::NotFound => {
                warn!("cannot remove {path:?}: {error}");
            }
            _ => {}
        }
    }

    fn path(&self, object: ObjectId) -> PathBuf {
        self.folder.join(format!("{object}.{FRAGMENT}"))
    }

    fn index(&self) -> MutexGuard<'_, HashMap<ObjectId, Entry>> {
        self.index.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Entry {
    fn new(header: &FragmentHeader) -> Self {
        let manifest = &header.manifest;
        Self {
            holding: Holding {
                object: manifest.id(),
                index: header.held.index,
                tag: Tag::of(header),
                copy: rand::random(),
            },
            bytes: manifest.code().fragment_bytes(manifest.size()),
        }
    }
}

/// None if the file system does not say. The figure is rounded down to its first few bits, because
/// each rise makes the controller look again at every repair that waits for room.
fn room_on_disk(folder: &File) -> Option<u64> {
    let disk = fstatvfs(folder).ok().filter(|disk| disk.f_blocks > 0)?;
    if disk.f_flag.contains(StatVfsMountFlags::RDONLY) {
        return Some(0);
    }
    let room = disk.f_bavail.saturating_mul(disk.f_frsize);
    let dropped = room.checked_ilog2().unwrap_or(0).saturating_sub(4);
    Some(room >> dropped << dropped)
}

fn open(path: &Path) -> Result<FragmentReader<File>, FragmentError> {
    FragmentReader::open(File::open(path)?)
}

/// Only a file that is proved bad is deleted. One that cannot be read today, or that a newer
/// version wrote, may be good tomorrow.
fn dispose(path: &Path, error: &FragmentError) -> io::Result<()> {
    warn!("{path:?} no longer counts: {error}");
    match error {
        FragmentError::Damaged(_) | FragmentError::WrongContent(_) => fs::remove_file(path),
        _ => Ok(()),
    }
}

fn set_aside(path: &Path) -> io::Result<()> {
    warn!("{path:?} no longer counts: it holds another fragment than it should");
    fs::rename(path, path.with_extension(STRAY))
}

/// An open fragment. Any damage that a read finds is reported.
pub(crate) struct Fragment {
    store: Arc<Store>,
    holding: Holding,
    header: FragmentHeader,
    reader: Mutex<FragmentReader<File>>,
}

impl Fragment {
    pub(crate) fn header(&self) -> &FragmentHeader {
        &self.header
    }

    pub(crate) fn block(&self, stripe: u64) -> io::Result<Bytes> {
        self.checked(|reader| reader.read_block(stripe))
    }

    /// Checks the whole fragment against its manifest, unless `after_block` stops it.
    pub(crate) fn verify(
        &self,
        after_block: impl FnMut(usize) -> ControlFlow<()>,
    ) -> io::Result<()> {
        self.checked(|reader| reader.verify(after_block).map(drop))
    }

    fn checked<T>(
        &self,
        read: impl FnOnce(&mut FragmentReader<File>) -> Result<T, FragmentError>,
    ) -> io::Result<T> {
        let mut reader = self.reader.lock().unwrap_or_else(PoisonError::into_inner);
        read(&mut reader).map_err(|error| self.store.condemn(self.holding, &error))
    }
}

/// A fragment that is being written.
pub(crate) struct Draft {
    writer: FragmentWriter<NamedTempFile>,
    space: Space,
}

impl Draft {
    pub(crate) fn append(mut self, block: &[u8]) -> Result<Self, WriteError> {
        self.space.grow(block.len() as u64)?;
        self.writer.write_block(block)?;
        Ok(self)
    }

    /// Verifies the fragment against `header` and makes it the node's fragment of its object.
    pub(crate) fn commit(mut self, header: &FragmentHeader) -> Result<Holding, WriteError> {
        let file = self.writer.finish(header)?;
        let store = self.space.store.clone();
        if store.sync {
            file.as_file().sync_all()?;
        }
        let entry = Entry::new(header);
        let replaced = {
            let mut index = store.index();
            file.persist(store.path(entry.holding.object))
                .map_err(io::Error::from)?;
            index.insert(entry.holding.object, entry)
        };
        // The draft's space now belongs to the entry, and the replaced entry's is freed instead.
        self.space.bytes = replaced.map_or(0, |entry| entry.bytes);
        if let Some(replaced) = replaced {
            let _ = store.gone.send(replaced.holding);
        }
        if store.sync {
            let synced = File::open(&store.folder).and_then(|folder| folder.sync_all());
            synced.inspect_err(|_| store.delete(entry.holding))?;
        }
        Ok(entry.holding)
    }
}

/// A share of the capacity, given back when dropped.
struct Space {
    store: Arc<Store>,
    bytes: u64,
}

impl Space {
    fn grow(&mut self, bytes: u64) -> Result<(), WriteError> {
        let used = self.store.used.fetch_add(bytes, Ordering::Relaxed) + bytes;
        self.bytes += bytes;
        match self.store.capacity {
            Some(capacity) if used > capacity => Err(WriteError::Full),
            _ => Ok(()),
        }
    }
}

impl Drop for Space {
    fn drop(&mut self) {
        self.store.used.fetch_sub(self.bytes, Ordering::Relaxed);
    }
}

impl From<FragmentError> for WriteError {
    fn from(error: FragmentError) -> Self {
        match error {
            FragmentError::Io(error) => Self::Disk(error),
            _ => Self::WrongBytes,
        }
    }
}

impl From<WriteError> for io::Error {
    fn from(error: WriteError) -> Self {
        Self::other(error)
    }
}
