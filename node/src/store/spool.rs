//! Writing a file in few system calls, and a large one past the kernel's cache.
//!
//! A file that is to be synced has to reach the disk anyway. Written directly, it takes a quarter of
//! the CPU time, and pushes nothing out of the cache. The disk has a cache too, which early syncs empty
//! while the rest of the file is arriving, so that the last sync has little to wait for.

use std::fs::{File, Metadata};
use std::io::{self, Seek, SeekFrom, Write};
use std::os::unix::fs::FileExt;
use std::thread::{self, JoinHandle};

use memmap2::MmapMut;

/// Each write is of this length, but for the last. It is a multiple of any disk's block size.
const CHUNK_BYTES: usize = 512 << 10;
/// Up to this much waits on the heap.
const SMALL_BYTES: usize = 64 << 10;
/// The least that is written between the starts of two early syncs.
const EARLY_SYNC_BYTES: u64 = 4 << 20;

pub(super) struct Spool {
    file: File,
    /// The bytes that belong at `offset`.
    pending: Buffer,
    offset: u64,
    /// Whether whole chunks go past the cache, until the file system refuses that.
    may_bypass: bool,
    is_bypassing: bool,
    /// The offset from which another early sync is due, if the file is to be synced.
    early_sync_at: Option<u64>,
    early_sync: Option<JoinHandle<io::Result<()>>>,
}

enum Buffer {
    Small(Vec<u8>),
    /// Room for a chunk, and how much of it is used. A mapping starts on a page, as a direct write
    /// must, and goes back to the system when it is dropped.
    Chunk(MmapMut, usize),
}

impl Buffer {
    fn bytes(&self) -> &[u8] {
        match self {
            Self::Small(bytes) => bytes,
            Self::Chunk(chunk, used) => &chunk[..*used],
        }
    }

    /// Takes as many of these bytes as a chunk has room for.
    fn push(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Small(held) if held.len() + bytes.len() <= SMALL_BYTES => held.write(bytes),
            Self::Small(held) => {
                let held = std::mem::take(held);
                *self = Self::Chunk(MmapMut::map_anon(CHUNK_BYTES)?, 0);
                self.push(&held)?;
                self.push(bytes)
            }
            Self::Chunk(chunk, used) => (&mut chunk[*used..]).write(bytes).inspect(|n| *used += n),
        }
    }

    fn clear(&mut self) {
        match self {
            Self::Small(bytes) => bytes.clear(),
            Self::Chunk(_, used) => *used = 0,
        }
    }
}

impl Spool {
    pub(super) fn new(file: File, will_sync: bool) -> Self {
        Self {
            file,
            pending: Buffer::Small(Vec::new()),
            offset: 0,
            may_bypass: will_sync,
            is_bypassing: false,
            early_sync_at: will_sync.then_some(EARLY_SYNC_BYTES),
            early_sync: None,
        }
    }

    pub(super) fn position(&self) -> u64 {
        self.offset + self.pending.bytes().len() as u64
    }

    pub(super) fn sync(&mut self) -> io::Result<()> {
        self.flush()?;
        self.end_early_sync()?;
        self.file.sync_all()
    }

    /// What the file system says of the file, which lacks any bytes that have not been flushed.
    pub(super) fn metadata(&self) -> io::Result<Metadata> {
        self.file.metadata()
    }

    fn has_chunk(&self) -> bool {
        self.pending.bytes().len() == CHUNK_BYTES
    }

    /// Starts a sync on another thread, if one is due and the last has ended.
    fn sync_early(&mut self) -> io::Result<()> {
        let is_due = self.early_sync_at.is_some_and(|at| at <= self.offset);
        if is_due && self.early_sync.as_ref().is_none_or(JoinHandle::is_finished) {
            self.end_early_sync()?;
            self.early_sync_at = Some(self.offset + EARLY_SYNC_BYTES);
            // With no descriptor or thread to spare, the last sync does it all.
            let start = |file: File| thread::Builder::new().spawn(move || file.sync_data());
            self.early_sync = self.file.try_clone().and_then(start).ok();
        }
        Ok(())
    }

    /// The kernel reports a failed write to only one sync, so an early one's error must not be lost.
    fn end_early_sync(&mut self) -> io::Result<()> {
        let ended = self.early_sync.take().map_or(Ok(Ok(())), JoinHandle::join);
        ended.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }

    fn write_pending(&mut self, bypass: bool) -> io::Result<()> {
        if bypass != self.is_bypassing {
            set_direct(&self.file, bypass)?;
            self.is_bypassing = bypass;
        }
        self.file.write_all_at(self.pending.bytes(), self.offset)
    }
}

impl Write for Spool {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.has_chunk() {
            self.flush()?;
            self.sync_early()?;
        }
        self.pending.push(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        let bypass = self.may_bypass && self.has_chunk();
        match self.write_pending(bypass) {
            Err(error) if bypass && error.kind() == io::ErrorKind::InvalidInput => {
                self.may_bypass = false;
                self.write_pending(false)?;
            }
            written => written?,
        }
        self.offset = self.position();
        self.pending.clear();
        Ok(())
    }
}

impl Seek for Spool {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.flush()?;
        self.offset = match to {
            SeekFrom::Start(offset) => offset,
            _ => return Err(io::ErrorKind::Unsupported.into()),
        };
        Ok(self.offset)
    }
}

#[cfg(target_os = "linux")]
fn set_direct(file: &File, is_direct: bool) -> io::Result<()> {
    let mut flags = rustix::fs::OFlags::empty();
    flags.set(rustix::fs::OFlags::DIRECT, is_direct);
    Ok(rustix::fs::fcntl_setfl(file, flags)?)
}

#[cfg(not(target_os = "linux"))]
fn set_direct(_: &File, _: bool) -> io::Result<()> {
    Err(io::ErrorKind::InvalidInput.into())
}

#[cfg(test)]
mod tests {
    use tempfile::NamedTempFile;

    use super::*;

    fn bytes(length: usize) -> Vec<u8> {
        (0..length).map(|at| (at % 251) as u8).collect()
    }

    #[test]
    fn the_file_has_what_was_written_whatever_its_length() {
        let long = EARLY_SYNC_BYTES as usize + 3 * CHUNK_BYTES + 1;
        for length in [4, 70_000, CHUNK_BYTES - 1, CHUNK_BYTES, long] {
            for (will_sync, piece) in [(false, 1000), (true, 1000), (true, 2 * CHUNK_BYTES)] {
                let (file, mut expected) = (NamedTempFile::new().unwrap(), bytes(length));
                let mut spool = Spool::new(file.reopen().unwrap(), will_sync);
                (expected.chunks(piece)).for_each(|piece| spool.write_all(piece).unwrap());
                assert_eq!(spool.position(), length as u64);
                spool.seek(SeekFrom::Start(1)).unwrap();
                spool.write_all(b"new").unwrap();
                spool.sync().unwrap();
                expected[1..4].copy_from_slice(b"new");
                assert!(std::fs::read(&file).unwrap() == expected, "{length} bytes");
            }
        }
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn a_failed_early_sync_fails_the_last_one() {
        let unsyncable = File::options().write(true).open("/dev/null").unwrap();
        let mut spool = Spool::new(unsyncable, true);
        spool
            .write_all(&bytes(EARLY_SYNC_BYTES as usize + 1))
            .unwrap();
        spool.file = tempfile::tempfile().unwrap();
        assert_eq!(
            spool.sync().unwrap_err().kind(),
            io::ErrorKind::InvalidInput
        );
    }

    #[test]
    fn a_chunk_that_the_disk_will_not_take_directly_goes_through_the_cache() {
        let (file, expected) = (NamedTempFile::new().unwrap(), bytes(2 * CHUNK_BYTES));
        let mut spool = Spool::new(file.reopen().unwrap(), true);
        spool.seek(SeekFrom::Start(1)).unwrap();
        spool.write_all(&expected[1..]).unwrap();
        spool.sync().unwrap();
        assert!(std::fs::read(&file).unwrap() == expected);
    }
}
