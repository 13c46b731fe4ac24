//! Where a call puts the data that it was asked for: a file, stdout, a pipe or a device.

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use planaria_files::{Staging, Target};

use crate::{Event, Monitor};

/// A place to write to.
pub struct Destination {
    path: PathBuf,
    target: Target,
    force: bool,
}

impl Destination {
    /// Refuses a path that cannot or must not be written, before any work is done. `-` is stdout.
    pub fn new(path: &Path, force: bool) -> Result<Self> {
        let target = match Target::of(path) {
            _ if path == "-" => Target::Stdout,
            Err(error) if error.kind() == ErrorKind::IsADirectory => {
                bail!("{path:?} is a folder: give the name of a file")
            }
            target => target.with_context(|| format!("cannot write {path:?}"))?,
        };
        if matches!(target, Target::File | Target::Device) && is_taken(path) && !force {
            bail!("{path:?} exists: choose another name, or add --force to overwrite it");
        }
        Ok(Self {
            path: path.into(),
            target,
            force,
        })
    }

    /// Calls `fill` with a function that writes the next bytes. A file gets its name, and if it is
    /// new its `mode`, only once it is whole. Anything else is written in place.
    pub fn write(
        &self,
        mode: u32,
        monitor: &Monitor,
        fill: impl FnOnce(&mut dyn FnMut(&[u8]) -> Result<()>) -> Result<()>,
    ) -> Result<()> {
        let cannot_write = || format!("cannot write {:?}", self.path);
        let write =
            |mut to: &File| fill(&mut |bytes| to.write_all(bytes).with_context(cannot_write));
        if self.target == Target::File {
            monitor.tell(Event::Writing);
            let (staging, file) = Staging::single(&self.path, mode).with_context(cannot_write)?;
            write(&file)?;
            return staging.commit(self.force).with_context(cannot_write);
        }
        let stream = self.target.open(&self.path).with_context(cannot_write)?;
        let reader_left = |error: &io::Error| self.target.reader_left(error);
        match write(&stream) {
            Err(error) if error.downcast_ref().is_some_and(reader_left) => Ok(()),
            Ok(()) if self.target == Target::Device => match stream.sync_all() {
                // Only a disk can be synced.
                Err(error) if error.kind() == ErrorKind::InvalidInput => Ok(()),
                synced => synced.with_context(cannot_write),
            },
            result => result,
        }
    }
}

/// Whether a [`Destination`] at this path is stdout, where nothing else may then be printed.
pub fn is_stdout(path: &Path) -> bool {
    path == "-" || Target::of(path).is_ok_and(|target| target == Target::Stdout)
}

/// Whether anything has this name, even a broken link.
pub fn is_taken(path: &Path) -> bool {
    path.symlink_metadata().is_ok()
}
