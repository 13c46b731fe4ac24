//! One data folder for many nodes, as the replicas of a compose service need: they are given the
//! same volume, and a new host name whenever their containers are made anew.
//!
//! Each node takes a numbered folder, its berth, and keeps a lock on the `holder` file there, which
//! has its host name. A file `HOST.departed` beside the berths says that the node which ran on that
//! host has left for good, so whoever takes its berth next starts empty and as a new peer.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use planaria_files::create_private_folder;

const HOLDER: &str = "holder";

pub(super) struct Berth {
    pub folder: PathBuf,
    holder: File,
}

impl Berth {
    /// Takes the berth that this host had, or else the free one that was in use last, or else a new
    /// one. The berths of nodes that died long ago hold nothing that still counts.
    pub(super) fn take(shared: &Path, host: &str) -> io::Result<Self> {
        create_private_folder(shared)?;
        let turn = File::open(shared)?;
        turn.lock()?;
        let mut berths = Vec::new();
        for entry in fs::read_dir(shared)? {
            let folder = entry?.path();
            if let Ok(holder) = fs::read_to_string(folder.join(HOLDER)) {
                let used = fs::metadata(folder.join(HOLDER))?.modified()?;
                berths.push((holder == host, used, folder, Some(holder)));
            }
        }
        berths.sort();
        let known = berths
            .into_iter()
            .rev()
            .map(|(.., folder, last)| (folder, last));
        let new = (0..).map(|number| (shared.join(format!("{number:03}")), None));
        for (folder, last_host) in known.chain(new) {
            if let Some(mut berth) = Self::lock(folder)? {
                if let Some(last_host) = last_host {
                    forget(shared, &last_host, || berth.empty())?;
                }
                // A host that never had a berth has nothing to forget.
                forget(shared, host, || Ok(()))?;
                berth.holder.set_len(0)?;
                berth.holder.write_all(host.as_bytes())?;
                return Ok(berth);
            }
        }
        unreachable!("the numbers do not run out")
    }

    fn lock(folder: PathBuf) -> io::Result<Option<Self>> {
        create_private_folder(&folder)?;
        let holder = File::options()
            .append(true)
            .create(true)
            .open(folder.join(HOLDER))?;
        match holder.try_lock() {
            Ok(()) => Ok(Some(Self { folder, holder })),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }

    fn empty(&self) -> io::Result<()> {
        for entry in fs::read_dir(&self.folder)? {
            let entry = entry?;
            if entry.file_type()?.is_dir() {
                fs::remove_dir_all(entry.path())?;
            } else if entry.file_name() != HOLDER {
                fs::remove_file(entry.path())?;
            }
        }
        Ok(())
    }
}

impl Drop for Berth {
    fn drop(&mut self) {
        // Without this it is merely less likely to be chosen.
        let _ = self.holder.set_modified(SystemTime::now());
    }
}

/// If `host` is marked as departed, erases and then takes the mark away.
fn forget(shared: &Path, host: &str, erase: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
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

    fn number(berth: &Berth) -> usize {
        berth
            .folder
            .file_name()
            .unwrap()
            .to_str()
            .unwrap()
            .parse()
            .unwrap()
    }

    #[test]
    fn a_host_gets_its_own_berth_back_and_a_new_host_the_last_in_use() {
        let shared = tempfile::tempdir().unwrap();
        let take = |host| Berth::take(shared.path(), host).unwrap();
        let first = ["a", "b", "c"].map(take);
        assert_eq!(first.each_ref().map(number), [0, 1, 2]);
        drop(first);
        let died = File::open(shared.path().join("002/holder")).unwrap();
        died.set_modified(SystemTime::UNIX_EPOCH).unwrap();
        let second = ["a", "x", "y", "z"].map(take);
        assert_eq!(second.each_ref().map(number), [0, 1, 2, 3]);
    }

    #[test]
    fn only_the_berth_of_a_departed_host_is_emptied_and_only_once() {
        let shared = tempfile::tempdir().unwrap();
        let take = |host| Berth::take(shared.path(), host).unwrap();
        let fill = |berth: Berth| fs::write(berth.folder.join("key"), "").unwrap();
        let has_key = |host| take(host).folder.join("key").exists();
        ["a", "b"].map(take).into_iter().for_each(fill);
        fs::write(shared.path().join("a.departed"), "").unwrap();
        assert_eq!(["b", "a"].map(has_key), [true, false]);
        fill(take("a"));
        assert!(has_key("a"));
    }
}
