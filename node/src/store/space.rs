//! How much room a node has, within its capacity and on its disk. All is counted in whole blocks.

use std::fs::Metadata;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use planaria_files::internal::is_out_of_inodes;
use rustix::fs::{StatVfs, StatVfsMountFlags};

use super::folder::{Folder, bytes_on_disk};

const USUAL_BLOCK_BYTES: u64 = 4096;
/// A file system that names a larger block, as NFS and ZFS do, means the size of its transfers.
const LARGEST_BLOCK_BYTES: u64 = 64 << 10;
/// A folder may grow by this many blocks for a new name. A fragment gets two: its draft's, and then
/// its own.
const BLOCKS_PER_NAME: u64 = 2;

#[derive(Default)]
pub(super) struct Space {
    capacity: u64,
    block_bytes: u64,
    /// What the data folder takes outside the folder of fragments: itself, the node's key, and the
    /// record of its cluster.
    outside_bytes: u64,
    /// The sum of all [`Allocation`]s.
    file_bytes: AtomicU64,
    /// The folder's size and the room on the disk are as last [measured](Self::measure), so that no
    /// heartbeat waits for the disk.
    folder_bytes: AtomicU64,
    room_on_disk: AtomicU64,
    is_out_of_inodes: AtomicBool,
}

impl Space {
    pub(super) fn new(capacity: Option<u64>, data: &Metadata, folder: &Folder) -> Arc<Self> {
        let named = folder.disk().map(|disk| disk.f_frsize);
        let block_bytes = named
            .filter(|bytes| (1..=LARGEST_BLOCK_BYTES).contains(bytes))
            .unwrap_or(USUAL_BLOCK_BYTES);
        let space = Self {
            capacity: capacity.unwrap_or(u64::MAX),
            block_bytes,
            outside_bytes: bytes_on_disk(data) + 2 * block_bytes,
            ..Self::default()
        };
        space.measure(folder);
        Arc::new(space)
    }

    /// Asks the disk how large the folder has grown, and how much room is left.
    pub(super) fn measure(&self, folder: &Folder) {
        if let Ok(metadata) = folder.metadata() {
            self.folder_bytes.store(bytes_on_disk(&metadata), Relaxed);
        }
        let disk = folder.disk();
        let room = disk.as_ref().map_or(u64::MAX, room_on_disk);
        self.room_on_disk.store(room, Relaxed);
        let is_out = disk.as_ref().is_some_and(is_out_of_inodes);
        self.is_out_of_inodes.store(is_out, Relaxed);
    }

    /// Whether the disk could make no more files when it was last measured.
    pub(super) fn is_out_of_inodes(&self) -> bool {
        self.is_out_of_inodes.load(Relaxed)
    }

    /// The length of the longest file that would fit.
    pub(super) fn free(&self) -> u64 {
        let allowed = self.limit().saturating_sub(self.file_bytes.load(Relaxed));
        let on_disk = self.room_on_disk.load(Relaxed);
        let room = allowed.min(on_disk.saturating_sub(self.name_bytes()));
        room.saturating_sub(self.name_bytes()) / self.block_bytes * self.block_bytes
    }

    /// Counts a file that is there already, whether or not it fits.
    pub(super) fn allocate(self: &Arc<Self>, length: u64) -> Allocation {
        let bytes = length.next_multiple_of(self.block_bytes);
        self.file_bytes.fetch_add(bytes, Relaxed);
        Allocation {
            space: self.clone(),
            bytes,
        }
    }

    /// The most that all files may take, with room left for a draft to be renamed.
    fn limit(&self) -> u64 {
        let overhead = self.outside_bytes + self.folder_bytes.load(Relaxed) + self.name_bytes();
        self.capacity.saturating_sub(overhead)
    }

    fn name_bytes(&self) -> u64 {
        BLOCKS_PER_NAME * self.block_bytes
    }
}

/// The blocks that one file takes. Dropping it frees them.
pub(super) struct Allocation {
    space: Arc<Space>,
    bytes: u64,
}

impl Allocation {
    pub(super) fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Makes room for the file to be `length` bytes long, if the capacity allows it.
    pub(super) fn grow_to(&mut self, length: u64) -> io::Result<()> {
        let space = &self.space;
        let more = (length.next_multiple_of(space.block_bytes)).saturating_sub(self.bytes);
        let fits = |used: u64| Some(used + more).filter(|&used| used <= space.limit());
        if more > 0 {
            let claimed = space.file_bytes.fetch_update(Relaxed, Relaxed, fits);
            claimed.map_err(|_| at_capacity())?;
        }
        self.bytes += more;
        Ok(())
    }
}

impl Drop for Allocation {
    fn drop(&mut self) {
        self.space.file_bytes.fetch_sub(self.bytes, Relaxed);
    }
}

pub(super) fn at_capacity() -> io::Error {
    io::Error::new(ErrorKind::QuotaExceeded, "the node is at its capacity")
}

/// The figure is rounded down to its first few bits, because each rise makes the controller look
/// again at every repair that waits for room.
fn room_on_disk(disk: &StatVfs) -> u64 {
    if is_out_of_inodes(disk) || disk.f_flag.contains(StatVfsMountFlags::RDONLY) {
        return 0;
    }
    let room = disk.f_bavail.saturating_mul(disk.f_frsize);
    let dropped = room.checked_ilog2().unwrap_or(0).saturating_sub(4);
    room >> dropped << dropped
}
