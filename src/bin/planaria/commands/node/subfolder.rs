//! `--share-data`: one data folder for many nodes. The replicas of a compose service need it, since
//! they all get the same volume, and a new host name whenever their containers are made anew.
//!
//! Each node takes a numbered subfolder, writes its host name in the lock file there, and keeps
//! that locked. A file `HOST.departed` in the shared folder says that the node on that host has
//! left for good, so the next node to take its subfolder erases it and joins as a new peer.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use planaria_files::create_private_folder;

const LOCK_FILE: &str = "holder";

pub(super) struct Subfolder {
    pub path: PathBuf,
    lock: File,
}

impl Subfolder {
    /// Takes the subfolder that this host had, or else the free one that was in use last, or else a
    /// new one. The longer a subfolder has been unused, the more of its fragments were replaced.
    pub(super) fn take(shared: &Path, host: &str) -> io::Result<Self> {
        create_private_folder(shared)?;
        let one_at_a_time = File::open(shared)?;
        one_at_a_time.lock()?;
        let mut subfolders = Vec::new();
        for entry in fs::read_dir(shared)? {
            let folder = entry?.path();
            if let Ok(last_host) = fs::read_to_string(folder.join(LOCK_FILE)) {
                let used = fs::metadata(folder.join(LOCK_FILE))?.modified()?;
                subfolders.push((last_host == host, used, folder, Some(last_host)));
            }
        }
        subfolders.sort();
        let known = subfolders
            .into_iter()
            .rev()
            .map(|(.., folder, last)| (folder, last));
        let new = (0..).map(|number| (shared.join(format!("{number:03}")), None));
        for (folder, last_host) in known.chain(new) {
            if let Some(mut subfolder) = Self::try_lock(folder)? {
                if let Some(last_host) = last_host {
                    if_departed(shared, &last_host, || subfolder.erase())?;
                }
                // This host may have been marked before it took any subfolder.
                if_departed(shared, host, || Ok(()))?;
                subfolder.lock.set_len(0)?;
                subfolder.lock.write_all(host.as_bytes())?;
                return Ok(subfolder);
            }
        }
        unreachable!("the numbers do not run out")
    }

    /// The number that it is named by.
    pub(super) fn number(&self) -> u64 {
        let name = self.path.file_name().unwrap_or_default();
        name.to_string_lossy().parse().unwrap_or_default()
    }

    fn try_lock(path: PathBuf) -> io::Result<Option<Self>> {
        create_private_folder(&path)?;
        let lock = File::options()
            .append(true)
            .create(true)
            .open(path.join(LOCK_FILE))?;
        match lock.try_lock() {
            Ok(()) => Ok(Some(Self { path, lock })),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }

    fn erase(&self) -> io::Result<()> {
        for entry in fs::read_dir(&self.path)? {
            let entry = entry?;
            if entry.file_type()?.is_dir() {
                fs::remove_dir_all(entry.path())?;
            } else if entry.file_name() != LOCK_FILE {
                fs::remove_file(entry.path())?;
            }
        }
        Ok(())
    }
}

impl Drop for Subfolder {
    fn drop(&mut self) {
        // The time says when it was last in use. If this fails, it is only chosen later.
        let _ = self.lock.set_modified(SystemTime::now());
    }
}

/// If `host` is marked as departed, calls `erase` and then removes the mark.
fn if_departed(
    shared: &Path,
    host: &str,
    erase: impl FnOnce() -> io::Result<()>,
) -> io::Result<()> {
    let mark = shared.join(format!("{host}.departed"));
    if mark.exists() {
        erase()?;
        fs::remove_file(mark)?;
    }
    Ok(())
}

/// This machine's name, which in a container is the start of the container's id.
pub(super) fn host_name() -> String {
    let name = fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_default();
    name.trim().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_gets_its_own_subfolder_back_and_a_new_host_the_last_in_use() {
        let shared = tempfile::tempdir().unwrap();
        let take = |host| Subfolder::take(shared.path(), host).unwrap();
        let first = ["a", "b", "c"].map(take);
        assert_eq!(first.each_ref().map(Subfolder::number), [0, 1, 2]);
        drop(first);
        let died = File::open(shared.path().join("002/holder")).unwrap();
        died.set_modified(SystemTime::UNIX_EPOCH).unwrap();
        let second = ["a", "x", "y", "z"].map(take);
        assert_eq!(second.each_ref().map(Subfolder::number), [0, 1, 2, 3]);
    }

    #[test]
    fn only_the_subfolder_of_a_departed_host_is_emptied_and_only_once() {
        let shared = tempfile::tempdir().unwrap();
        let take = |host| Subfolder::take(shared.path(), host).unwrap();
        let fill = |subfolder: Subfolder| fs::write(subfolder.path.join("key"), "").unwrap();
        let has_key = |host| take(host).path.join("key").exists();
        ["a", "b"].map(take).into_iter().for_each(fill);
        fs::write(shared.path().join("a.departed"), "").unwrap();
        assert_eq!(["b", "a"].map(has_key), [true, false]);
        fill(take("a"));
        assert!(has_key("a"));
    }
}
