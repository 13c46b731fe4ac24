//! The hidden files and new folders of unfinished writes. The whole process has one list of them,
//! so that the thread which hears a signal can remove them.

use std::fs;
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Each path with the number of the staging that made it, oldest first.
pub(crate) struct Litter(Vec<(u64, PathBuf)>);

static LITTER: Mutex<Litter> = Mutex::new(Litter(Vec::new()));

/// Removes all that unfinished writes have made, for a process that is about to exit. It waits for
/// a commit that has begun, and any later write blocks for ever.
pub fn abandon_writes() {
    let mut litter = lock();
    litter.remove(|_| true);
    std::mem::forget(litter);
}

pub(crate) fn lock() -> MutexGuard<'static, Litter> {
    LITTER.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Litter {
    pub(crate) fn add(&mut self, owner: u64, path: PathBuf) {
        self.0.push((owner, path));
    }

    /// Takes an owner's paths off the list, and leaves them on disk.
    pub(crate) fn keep(&mut self, owner: u64) {
        self.0.retain(|&(other, _)| other != owner);
    }

    /// Removes the chosen owners' paths. A folder stays if someone else has put a file in it.
    pub(crate) fn remove(&mut self, chosen: impl Fn(u64) -> bool) {
        let paths: Vec<_> = self.0.extract_if(.., |(owner, _)| chosen(*owner)).collect();
        for (_, path) in paths.iter().rev() {
            let _ = fs::remove_file(path).or_else(|_| fs::remove_dir(path));
        }
    }
}
