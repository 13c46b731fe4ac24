//! Reading what the kernel has in memory, by calls that fail where others would wait for the disk.
//! Handing a read to a thread that may wait takes longer than the read.
//!
//! Only Linux has these calls. Elsewhere nothing counts as cached.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;

pub(super) use self::calls::{evict, is_local, open};

#[cfg(target_os = "linux")]
mod calls {
    use std::io::IoSliceMut;
    use std::sync::Once;

    use rustix::fs::{Advice, Mode, OFlags, ResolveFlags, fadvise, fstatfs, openat2};
    use rustix::io::{Errno, ReadWriteFlags, preadv2};
    use tracing::warn;

    use super::*;

    const EXT4: u32 = 0xef53;
    const XFS: u32 = 0x5846_5342;
    const BTRFS: u32 = 0x9123_683e;

    /// Whether a folder's files are known to open without a word to any server.
    pub(crate) fn is_local(folder: &File) -> bool {
        fstatfs(folder).is_ok_and(|system| matches!(system.f_type as u32, EXT4 | XFS | BTRFS))
    }

    pub(crate) fn open(folder: &File, name: &OsStr) -> io::Result<File> {
        // Recording the time of access could wait for the journal.
        let flags = OFlags::RDONLY | OFlags::NONBLOCK | OFlags::CLOEXEC | OFlags::NOATIME;
        let resolve = ResolveFlags::CACHED | ResolveFlags::NO_SYMLINKS;
        let opened = openat2(folder, name, flags, Mode::empty(), resolve);
        Ok(opened.inspect_err(warn_if_blocked)?.into())
    }

    /// No other call opens a file with no risk of a wait, and nothing else would show the cost.
    fn warn_if_blocked(error: &Errno) {
        static WARNING: Once = Once::new();
        if *error == Errno::NOSYS {
            WARNING.call_once(|| {
                warn!(
                    "the system call openat2 is not available, so reads take more CPU time. It \
                     needs Linux 5.12, and systemd's RestrictSUIDSGID= and DynamicUser= block it"
                );
            });
        }
    }

    /// Drops a file's clean pages from memory.
    pub(crate) fn evict(file: &File) {
        let _ = fadvise(file, 0, None, Advice::DontNeed);
    }

    pub(super) fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let buffers = &mut [IoSliceMut::new(buffer)];
        Ok(preadv2(file, buffers, offset, ReadWriteFlags::NOWAIT)?)
    }
}

#[cfg(not(target_os = "linux"))]
mod calls {
    use super::*;

    pub(crate) fn is_local(_: &File) -> bool {
        false
    }

    pub(crate) fn open(_: &File, _: &OsStr) -> io::Result<File> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub(crate) fn evict(_: &File) {}

    pub(super) fn read_at(_: &File, _: &mut [u8], _: u64) -> io::Result<usize> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

/// A whole file of under `limit` bytes, in one call. It may be cut short if its end is not in memory.
pub(super) fn read_whole(mut file: Cursor, limit: usize) -> Option<Vec<u8>> {
    let mut bytes = vec![0; limit];
    let length = file.read(&mut bytes).ok()?;
    bytes.truncate(length);
    (length < limit).then_some(bytes)
}

/// A position in a file, so that several threads can read the file at once.
pub(super) struct Cursor<'a> {
    file: &'a File,
    position: u64,
    read_at: fn(&File, &mut [u8], u64) -> io::Result<usize>,
}

impl<'a> Cursor<'a> {
    pub(super) fn waiting(file: &'a File) -> Self {
        Self {
            file,
            position: 0,
            read_at: File::read_at,
        }
    }

    /// A read fails if its bytes are not in memory.
    pub(super) fn cached(file: &'a File) -> Self {
        Self {
            read_at: calls::read_at,
            ..Self::waiting(file)
        }
    }
}

impl Read for Cursor<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = (self.read_at)(self.file, buffer, self.position)?;
        self.position += length as u64;
        Ok(length)
    }
}

impl Seek for Cursor<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
            SeekFrom::End(_) => Some(self.file.seek(to)?),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
