//! Telling a disk that has no inodes left from one that is full. The system has one error for both.

use std::io::{self, ErrorKind};
use std::path::Path;

use rustix::fs::{StatVfs, statvfs};

/// Whether a file system has room for bytes, but can make no more files. One that makes inodes as it
/// needs them, as XFS does, has none free whenever it is full.
pub fn is_out_of_inodes(disk: &StatVfs) -> bool {
    disk.f_files > 0 && disk.f_ffree == 0 && disk.f_bavail > 0
}

/// The error to give when no new file could be made in `folder`.
pub fn explain_failed_creation(error: io::Error, folder: &Path) -> io::Error {
    let is_cause = || statvfs(folder).is_ok_and(|disk| is_out_of_inodes(&disk));
    if error.kind() != ErrorKind::StorageFull || !is_cause() {
        return error;
    }
    let message = "the disk has no inodes left (see `df -i`), so delete some files on it";
    io::Error::new(ErrorKind::StorageFull, message)
}
