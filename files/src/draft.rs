//! A file that is being written and does not have its name yet.
//!
//! Where the system allows, a draft has no name at all, so even SIGKILL leaves nothing of it.
//! Elsewhere it has a hidden name, and its writer holds a lock on it.

use std::fs::{self, File};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, CWD};

use crate::shortage::explain_failed_creation;

const PREFIX: &str = ".planaria-";
const SUFFIX: &str = ".draft";

pub(crate) struct Draft {
    pub(crate) file: File,
    pub(crate) hidden_name: Option<PathBuf>,
}

impl Draft {
    pub(crate) fn new(folder: &Path, mode: u32) -> io::Result<Self> {
        let made = Self::nameless(folder, mode).map_or_else(|| Self::hidden(folder, mode), Ok);
        made.map_err(|error| explain_failed_creation(error, folder))
    }

    #[cfg(target_os = "linux")]
    fn nameless(folder: &Path, mode: u32) -> Option<Self> {
        use rustix::fs::OFlags;
        let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
        let draft = Self {
            file: rustix::fs::open(folder, flags, mode.into()).ok()?.into(),
            hidden_name: None,
        };
        // Without /proc the file could never be given a name.
        draft.descriptor_path().exists().then_some(draft)
    }

    #[cfg(not(target_os = "linux"))]
    fn nameless(_: &Path, _: u32) -> Option<Self> {
        None
    }

    fn hidden(folder: &Path, mode: u32) -> io::Result<Self> {
        remove_abandoned(folder);
        let mut options = File::options();
        options.write(true).create_new(true).mode(mode);
        let (file, path) = under_hidden_name(folder, |path| options.open(path))?;
        // Where locks do not work, no other process can take one and remove the draft either.
        let _ = file.try_lock();
        Ok(Self {
            file,
            hidden_name: Some(path),
        })
    }

    /// Gives the draft a hidden name if it has none, since only a rename replaces a file at once.
    pub(crate) fn ensure_hidden_name(&mut self, folder: &Path) -> io::Result<&Path> {
        let name = match self.hidden_name.take() {
            Some(name) => name,
            None => {
                let _ = self.file.try_lock();
                under_hidden_name(folder, |path| self.link(path))?.1
            }
        };
        Ok(self.hidden_name.insert(name))
    }

    /// Gives the draft its name. A draft with no hidden name replaces nothing.
    pub(crate) fn publish(&self, path: &Path) -> io::Result<()> {
        match &self.hidden_name {
            Some(hidden) => fs::rename(hidden, path),
            None => self.link(path),
        }
    }

    fn link(&self, path: &Path) -> io::Result<()> {
        let from = self.descriptor_path();
        Ok(rustix::fs::linkat(
            CWD,
            from,
            CWD,
            path,
            AtFlags::SYMLINK_FOLLOW,
        )?)
    }

    fn descriptor_path(&self) -> PathBuf {
        format!("/proc/self/fd/{}", self.file.as_raw_fd()).into()
    }
}

fn under_hidden_name<T>(
    folder: &Path,
    make: impl FnMut(&Path) -> io::Result<T>,
) -> io::Result<(T, PathBuf)> {
    let mut names = tempfile::Builder::new();
    let made = names.prefix(PREFIX).suffix(SUFFIX).make_in(folder, make)?;
    Ok(made.keep()?)
}

/// Removes the drafts of writers that were killed. An empty draft may be so new that its writer
/// has not locked it yet.
fn remove_abandoned(folder: &Path) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let name = entry.file_name();
        let name = name.to_string_lossy();
        if name.starts_with(PREFIX)
            && name.ends_with(SUFFIX)
            && entry
                .metadata()
                .is_ok_and(|found| found.is_file() && found.len() > 0)
            && let Ok(file) = File::options().write(true).open(entry.path())
            && file.try_lock().is_ok()
        {
            let _ = fs::remove_file(entry.path());
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn a_hidden_draft_is_removed_by_the_next_only_once_its_writer_is_gone() {
        let folder = tempfile::tempdir().unwrap();
        let start = || {
            let mut draft = Draft::hidden(folder.path(), 0o600).unwrap();
            draft.file.write_all(b"data").unwrap();
            (draft.hidden_name.clone().unwrap(), draft)
        };
        let (mine, whole) = (folder.path().join("my.draft"), folder.path().join("whole"));
        fs::write(&mine, "mine").unwrap();
        let ((killed, writer), (_, alive)) = (start(), start());
        assert!(killed.exists());
        drop(writer);
        start();
        assert!(!killed.exists() && mine.exists());
        alive.publish(&whole).unwrap();
        assert_eq!(fs::read(whole).unwrap(), b"data");
    }
}
