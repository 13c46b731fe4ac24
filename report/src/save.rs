//! Writing reports and figures, without writing over a user's own files.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use planaria_files::{SHARED, Staging, Target, write_whole};

use crate::draw::{self, SVG_SIGNATURE};
use crate::page::{HTML_SIGNATURE, Page};

/// Why a report or a figure was not written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its variant means")]
pub enum SaveError {
    #[error("{0:?} exists and was not drawn by planaria: choose another path, or pass --force")]
    Foreign(PathBuf),
    #[error("cannot write {0:?}: {1}; choose another path")]
    Unwritable(PathBuf, io::Error),
}

/// Checks that [`Page::save`] could write to `path`, and makes its folder. Call it before long
/// work whose report would otherwise have nowhere to go.
pub fn check_destination(path: &Path, force: bool) -> Result<(), SaveError> {
    check(path, HTML_SIGNATURE, force)
}

impl Page {
    /// Writes the page. Without `force`, only an empty file or an earlier report is replaced.
    pub fn save(&self, path: &Path, force: bool) -> Result<(), SaveError> {
        check_destination(path, force)?;
        write(path, &self.to_html())
    }

    /// Writes each figure into `folder` and gives their paths. If one would replace a user's file
    /// unasked, none is written.
    pub fn save_figures(&self, folder: &Path, force: bool) -> Result<Vec<PathBuf>, SaveError> {
        let paths: Vec<_> = self.figures().map(|(name, _)| folder.join(name)).collect();
        for path in &paths {
            check(path, SVG_SIGNATURE, force)?;
        }
        for (path, (_, figure)) in paths.iter().zip(self.figures()) {
            write(path, &draw::svg(figure))?;
        }
        Ok(paths)
    }
}

fn write(path: &Path, text: &str) -> Result<(), SaveError> {
    let written = Target::of(path).and_then(|target| match target {
        Target::File => write_whole(path, SHARED, text.as_bytes()),
        _ => match target.open(path)?.write_all(text.as_bytes()) {
            Err(error) if target.reader_left(&error) => Ok(()),
            written => written,
        },
    });
    written.map_err(|error| SaveError::Unwritable(path.into(), error))
}

fn check(path: &Path, signature: &str, force: bool) -> Result<(), SaveError> {
    match may_write(path, signature, force) {
        Ok(true) => Ok(()),
        Ok(false) => Err(SaveError::Foreign(path.into())),
        Err(error) => Err(SaveError::Unwritable(path.into(), error)),
    }
}

fn may_write(path: &Path, signature: &str, force: bool) -> io::Result<bool> {
    match Target::of(path)? {
        Target::File => {}
        Target::Device => return Ok(force),
        _ => return Ok(true),
    }
    let mut start = Vec::new();
    if path.exists() {
        let file = File::options().read(true).write(true).open(path)?;
        file.take(signature.len() as u64).read_to_end(&mut start)?;
    } else if let Some(folder) = std::path::absolute(path)?.parent() {
        // A commit with no files keeps the folder that it made.
        Staging::new(folder)?.commit(false)?;
    }
    Staging::single(path, SHARED)?;
    Ok(force || start.is_empty() || start == signature.as_bytes())
}
