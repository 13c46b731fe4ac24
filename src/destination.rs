//! Where a command puts the data that it was asked for: a file, stdout, a pipe or a device.

use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use planaria_files::{Staging, Target};

use crate::exit::bad_arguments;
use crate::offline::is_taken;
use crate::signals;

pub(crate) struct Destination {
    path: PathBuf,
    target: Target,
    force: bool,
}

impl Destination {
    /// Refuses a path that cannot or must not be written, before any work is done. `-` is stdout.
    pub(crate) fn new(path: &Path, force: bool, json: bool) -> Result<Self> {
        let target = match Target::of(path) {
            _ if path == "-" => Target::Stdout,
            Err(error) if error.kind() == ErrorKind::IsADirectory => {
                bail!("{path:?} is a folder: give the name of a file")
            }
            target => target.with_context(|| format!("cannot write {path:?}"))?,
        };
        if json {
            refuse_stdout(target, "--json", path)?;
        }
        if matches!(target, Target::File | Target::Device) && is_taken(path) && !force {
            bail!("{path:?} exists: choose another name, or add --force to overwrite it");
        }
        Ok(Self {
            path: path.into(),
            target,
            force,
        })
    }

    /// Whether the data goes to stdout, where nothing else may then be printed.
    pub(crate) fn is_stdout(&self) -> bool {
        self.target == Target::Stdout
    }

    pub(crate) fn cannot_write(&self) -> String {
        format!("cannot write {:?}", self.path)
    }

    /// Calls `write` for the data. A file gets its name, and if it is new its `mode`, only once it
    /// is whole. Anything else is written in place.
    pub(crate) fn write(
        &self,
        mode: u32,
        write: impl FnOnce(&mut dyn Write) -> Result<()>,
    ) -> Result<()> {
        let cannot_write = || self.cannot_write();
        if self.target == Target::File {
            signals::exit_on_signal()?;
            let (staging, mut file) =
                Staging::single(&self.path, mode).with_context(cannot_write)?;
            write(&mut file)?;
            return staging.commit(self.force).with_context(cannot_write);
        }
        let mut stream = self.target.open(&self.path).with_context(cannot_write)?;
        match write(&mut stream) {
            Err(error)
                if error
                    .downcast_ref()
                    .is_some_and(|e| self.target.reader_left(e)) =>
            {
                Ok(())
            }
            Ok(()) if self.target == Target::Device => match stream.sync_all() {
                // Only a disk can be synced.
                Err(error) if error.kind() == ErrorKind::InvalidInput => Ok(()),
                synced => synced.with_context(cannot_write),
            },
            result => result,
        }
    }
}

/// Refuses to mix a file with what else the command prints on stdout.
pub(crate) fn keep_off_stdout(path: &Path, other_output: &str) -> Result<()> {
    Target::of(path).map_or(Ok(()), |target| refuse_stdout(target, other_output, path))
}

fn refuse_stdout(target: Target, other_output: &str, path: &Path) -> Result<()> {
    match target {
        Target::Stdout => Err(bad_arguments(format!(
            "{other_output} and {path:?} both need stdout: write to a file"
        ))),
        _ => Ok(()),
    }
}
