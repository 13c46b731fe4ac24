//! Reading a file that someone else may be writing.

use std::fs::{File, Metadata};
use std::io::{self, ErrorKind, Read};
use std::os::fd::AsFd;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;
use std::time::Duration;

/// The kernel stamps files by a clock that ticks at least this often. A write in the same tick as
/// the one before it may leave the file's times as they were.
const CLOCK_TICK: Duration = Duration::from_millis(10);

/// A file, pipe or device to read. Once a regular file's size or times have changed, every read
/// fails, so that no reader gets a mixture of two versions.
#[derive(Debug)]
pub struct Input {
    file: File,
    opened: Metadata,
    is_stdin: bool,
}

impl Input {
    /// Opens `path`. A folder is an error.
    pub fn open(path: &Path) -> io::Result<Self> {
        Self::watch(File::open(path)?, false)
    }

    /// This process's stdin, which the shell may have connected to a regular file.
    pub fn stdin() -> io::Result<Self> {
        Self::watch(io::stdin().as_fd().try_clone_to_owned()?.into(), true)
    }

    fn watch(file: File, is_stdin: bool) -> io::Result<Self> {
        let opened = file.metadata()?;
        if opened.is_dir() {
            return Err(ErrorKind::IsADirectory.into());
        }
        if opened.is_file()
            && opened
                .modified()?
                .elapsed()
                .is_ok_and(|age| age < CLOCK_TICK * 2)
        {
            std::thread::sleep(CLOCK_TICK);
        }
        Ok(Self {
            file,
            opened,
            is_stdin,
        })
    }

    /// The size, if it is known ahead. Part of stdin may have been read already, files in /sys are
    /// shorter than they claim to be, and those in /proc claim to be empty.
    pub fn size(&self) -> Option<u64> {
        let size = (self.opened.is_file() && !self.is_stdin).then_some(self.opened.len())?;
        let has_last_byte = |last| self.file.read_exact_at(&mut [0], last).is_ok();
        size.checked_sub(1)
            .is_none_or(has_last_byte)
            .then_some(size)
    }

    /// The permissions for a new file that holds the same data: others may read it only if they
    /// may read this one.
    pub fn mode(&self) -> u32 {
        match self.opened.is_file() {
            true => (self.opened.mode() & crate::SHARED) | crate::PRIVATE,
            false => crate::SHARED,
        }
    }

    /// Reads a regular file at `offset`, so that several readers can share it.
    pub fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let read = self.file.read_exact_at(buffer, offset);
        self.check().and(read)
    }

    /// Fails if the file has changed since it was opened.
    fn check(&self) -> io::Result<()> {
        if !self.opened.is_file() {
            return Ok(());
        }
        let (then, now) = (&self.opened, &self.file.metadata()?);
        let written = |file: &Metadata| (file.len(), file.mtime(), file.mtime_nsec());
        // A writer can put mtime back, but not ctime. That also moves when the file is deleted or
        // a rename replaces it, which leaves the bytes of this one as they were.
        let touched = |file: &Metadata| (file.ctime(), file.ctime_nsec());
        let relinked = then.nlink() != now.nlink();
        if written(then) == written(now) && (touched(then) == touched(now) || relinked) {
            return Ok(());
        }
        Err(io::Error::other(
            "it changed while it was being read; try again when nothing writes to it, or use a copy",
        ))
    }
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.file.read(buffer)?;
        self.check().map(|()| length)
    }
}
