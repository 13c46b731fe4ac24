//! New files that appear whole or not at all.

use std::fs::{File, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use crate::draft::Draft;
use crate::target::follow_links;
use crate::{folder, litter};

/// The mode of an ordinary new file, which the umask then narrows.
pub const SHARED: u32 = 0o666;
/// The mode of a file that only its owner may read.
pub const PRIVATE: u32 = 0o600;

/// Files of one folder that get their names together, once all of them are written and synced.
///
/// Dropping it before that removes the files, and any folders that were made for them.
pub struct Staging {
    number: u64,
    folder: PathBuf,
    drafts: Vec<(PathBuf, Draft)>,
}

impl Staging {
    /// Starts a set of files in `folder`, which is made if it is missing.
    pub fn new(folder: &Path) -> io::Result<Self> {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let staging = Self {
            number: NEXT.fetch_add(1, Ordering::Relaxed),
            folder: folder.into(),
            drafts: Vec::new(),
        };
        let mut litter = litter::lock();
        let made = folder::create(folder, 0o777, |made| litter.add(staging.number, made));
        drop(litter);
        made.map(|()| staging)
    }

    /// Starts the single file that will be at `path`. If that is a symbolic link, the link stays
    /// and the file that it leads to is written.
    pub fn single(path: &Path, mode: u32) -> io::Result<(Self, File)> {
        let path = follow_links(path)?;
        let (folder, name) =
            (path.parent().zip(path.file_name())).ok_or(ErrorKind::IsADirectory)?;
        let mut staging = Self::new(folder)?;
        let file = staging.create(name.as_ref(), mode)?;
        Ok((staging, file))
    }

    /// Starts the file that will be `name` in the folder. It takes the owner and the permissions
    /// of a file that it is to replace, unless `mode` is [`PRIVATE`].
    pub fn create(&mut self, name: &Path, mode: u32) -> io::Result<File> {
        let path = self.folder.join(name);
        let old = path.symlink_metadata().ok().filter(|old| old.is_file());
        let mut litter = litter::lock();
        let draft = Draft::new(&self.folder, if old.is_some() { PRIVATE } else { mode })?;
        if let Some(hidden) = &draft.hidden_name {
            litter.add(self.number, hidden.clone());
        }
        let file = draft.file.try_clone()?;
        if let Some(old) = old {
            // Only root may give a file away, and some file systems have no owners or permissions.
            let _ = fchown(&file, None, Some(old.gid()));
            let _ = fchown(&file, Some(old.uid()), None);
            if mode != PRIVATE {
                let _ = file.set_permissions(Permissions::from_mode(old.mode() & 0o777));
            }
        }
        self.drafts.push((path, draft));
        Ok(file)
    }

    /// Syncs the files, gives them their names, and syncs the folder. If one of the names is taken
    /// by a folder, or by anything when `overwrite` is off, no file gets its name.
    pub fn commit(mut self, overwrite: bool) -> io::Result<()> {
        for (_, draft) in &self.drafts {
            draft.file.sync_all()?;
        }
        let mut litter = litter::lock();
        // Whatever can fail for want of room comes before the first file is replaced.
        for (path, draft) in &mut self.drafts {
            match path.symlink_metadata() {
                Ok(old) if overwrite && !old.is_dir() => {
                    litter.add(self.number, draft.ensure_hidden_name(&self.folder)?.into());
                }
                Ok(_) => {
                    let message = format!("{path:?} is in the way: move it and try again");
                    return Err(io::Error::new(ErrorKind::AlreadyExists, message));
                }
                Err(_) => {}
            }
        }
        self.drafts
            .sort_by_key(|(_, draft)| draft.hidden_name.is_some());
        for (path, draft) in &self.drafts {
            draft.publish(path)?;
            if draft.hidden_name.is_none() {
                litter.add(self.number, path.clone());
            }
        }
        litter.keep(self.number);
        folder::sync(&self.folder)
    }
}

impl Drop for Staging {
    fn drop(&mut self) {
        self.drafts.clear();
        litter::lock().remove(|owner| owner == self.number);
    }
}

/// Writes or replaces the file at `path`, as [`Staging::single`] does.
pub fn write_whole(path: &Path, mode: u32, bytes: &[u8]) -> io::Result<()> {
    let (staging, mut file) = Staging::single(path, mode)?;
    file.write_all(bytes)?;
    staging.commit(true)
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn a_file_that_appears_meanwhile_is_kept_and_none_of_the_set_is_written() {
        let folder = tempfile::tempdir().unwrap();
        let mut staging = Staging::new(folder.path()).unwrap();
        for name in ["a", "b"] {
            staging.create(name.as_ref(), SHARED).unwrap();
        }
        fs::write(folder.path().join("b"), "mine").unwrap();
        let error = staging.commit(false).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::AlreadyExists);
        assert_eq!(fs::read(folder.path().join("b")).unwrap(), b"mine");
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    }
}
