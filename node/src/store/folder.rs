//! The folder of fragments. Files are reached through its open handle and never by a path, so
//! nothing is read from or written to another folder that takes its place.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use planaria_files::internal::explain_failed_creation;
use rustix::fs::{
    AtFlags, Dir, Mode, OFlags, StatVfs, fstatvfs, openat, renameat, statat, unlinkat,
};
use rustix::io::Errno;

use super::cached;
use super::shared_sync::{SharedSync, Ticket};

pub(super) struct Folder {
    path: PathBuf,
    handle: File,
    device_and_inode: (u64, u64),
    is_local: bool,
    syncs: SharedSync,
    file_system_syncs: SharedSync,
}

/// A moment before some changes were made. Their sync fails if any other has failed since then,
/// because that one may have been told of their loss.
#[derive(Clone, Copy)]
pub(super) struct Since {
    names: Ticket,
    file_system: Ticket,
}

/// How large a file is.
#[derive(Clone, Copy, Default)]
pub(super) struct Size {
    pub(super) length: u64,
    /// The bytes of its disk blocks, as `du` counts them.
    pub(super) on_disk: u64,
}

/// The unit of `st_blocks`, whatever the file system's block size.
const STAT_BLOCK_BYTES: u64 = 512;

pub(super) fn bytes_on_disk(metadata: &Metadata) -> u64 {
    metadata.blocks() * STAT_BLOCK_BYTES
}

impl Folder {
    /// Opens and locks the folder. The error is `WouldBlock` if another node has it.
    pub(super) fn lock(path: &Path) -> io::Result<Self> {
        let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::CLOEXEC;
        let handle = File::from(rustix::fs::open(path, flags, Mode::empty())?);
        // The folder itself is the lock, which works on a read-only disk too.
        handle.try_lock()?;
        let metadata = handle.metadata()?;
        Ok(Self {
            path: path.into(),
            is_local: cached::is_local(&handle),
            handle,
            device_and_inode: (metadata.dev(), metadata.ino()),
            syncs: SharedSync::default(),
            file_system_syncs: SharedSync::default(),
        })
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    /// Whether it is on ext4, XFS or Btrfs, whose calls are known to do as they say.
    pub(super) fn is_local(&self) -> bool {
        self.is_local
    }

    /// The folder's metadata, or an error if its path no longer leads to it.
    pub(super) fn check_in_place(&self) -> io::Result<Metadata> {
        let found = fs::metadata(&self.path)?;
        if (found.dev(), found.ino()) != self.device_and_inode {
            return Err(io::Error::other("another folder has taken its place"));
        }
        Ok(found)
    }

    pub(super) fn metadata(&self) -> io::Result<Metadata> {
        self.handle.metadata()
    }

    /// The file system's figures, or none if it does not give any.
    pub(super) fn disk(&self) -> Option<StatVfs> {
        fstatvfs(&self.handle).ok().filter(|disk| disk.f_blocks > 0)
    }

    pub(super) fn list(&self) -> io::Result<impl Iterator<Item = io::Result<OsString>>> {
        let entries = Dir::read_from(&self.handle)?;
        Ok(entries.map(|entry| Ok(OsStr::from_bytes(entry?.file_name().to_bytes()).into())))
    }

    pub(super) fn open(&self, name: &OsStr) -> io::Result<File> {
        // Without `NONBLOCK`, opening a named pipe would wait for a writer.
        let flags = OFlags::RDONLY | OFlags::NONBLOCK | OFlags::CLOEXEC;
        Ok(openat(&self.handle, name, flags, Mode::empty())?.into())
    }

    /// Opens a file if that takes no wait for the disk.
    pub(super) fn open_cached(&self, name: &OsStr) -> Option<File> {
        self.is_local
            .then(|| cached::open(&self.handle, name).ok())?
    }

    pub(super) fn open_to_change(&self, name: &OsStr) -> io::Result<File> {
        let flags = OFlags::RDWR | OFlags::NONBLOCK | OFlags::CLOEXEC;
        Ok(openat(&self.handle, name, flags, Mode::empty())?.into())
    }

    pub(super) fn create(&self, name: &OsStr) -> io::Result<File> {
        let flags = OFlags::RDWR | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        let created = openat(&self.handle, name, flags, Mode::RUSR | Mode::WUSR);
        let explain = |error: Errno| explain_failed_creation(error.into(), &self.path);
        Ok(created.map_err(explain)?.into())
    }

    /// A file's size, or none if the folder has no such name.
    pub(super) fn size(&self, name: &OsStr) -> io::Result<Option<Size>> {
        let stat = statat(&self.handle, name, AtFlags::SYMLINK_NOFOLLOW);
        match stat.map_err(io::Error::from) {
            Ok(stat) => Ok(Some(Size {
                length: stat.st_size as u64,
                on_disk: stat.st_blocks as u64 * STAT_BLOCK_BYTES,
            })),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// Whether the name is certainly not there. An I/O error does not prove that.
    pub(super) fn lacks(&self, name: &OsStr) -> bool {
        matches!(self.size(name), Ok(None))
    }

    pub(super) fn rename(&self, from: &OsStr, to: &OsStr) -> io::Result<()> {
        Ok(renameat(&self.handle, from, &self.handle, to)?)
    }

    /// Removes a file, unless it is gone already.
    pub(super) fn remove(&self, name: &OsStr) -> io::Result<()> {
        match unlinkat(&self.handle, name, AtFlags::empty()).map_err(io::Error::from) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            removed => removed,
        }
    }

    /// Take this before a change that is to be synced. It does not block.
    pub(super) fn since(&self) -> Since {
        Since {
            names: self.syncs.ticket(),
            file_system: self.file_system_syncs.ticket(),
        }
    }

    /// Makes durable every name that was made, changed or removed since that moment.
    pub(super) fn sync(&self, since: Since) -> io::Result<()> {
        self.syncs.run(since.names, || self.handle.sync_all())
    }

    /// Makes durable every file that was written since that moment. For many small files, that
    /// costs a fiftieth of a sync of each.
    pub(super) fn sync_file_system(&self, since: Since) -> io::Result<()> {
        self.file_system_syncs.run(since.file_system, || {
            cfg_select! {
                target_os = "linux" => { rustix::fs::syncfs(&self.handle)?; }
                _ => { rustix::fs::sync(); }
            }
            Ok(())
        })?;
        // On ext4 with no journal of its own, only this is sure to flush the disk's cache last.
        self.sync(since)
    }
}
