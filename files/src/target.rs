//! What a path to write to stands for.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind};
use std::os::fd::AsFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

/// Linux follows no more links than this in one path.
const MAX_LINKS: usize = 40;

/// What is at a path that a user gave for output.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Target {
    /// A regular file, or nothing yet. It is written whole or not at all.
    File,
    /// This process's stdout under another name, such as `/dev/stdout`.
    Stdout,
    /// A pipe, `/dev/null`, or a descriptor such as `/dev/fd/3`. Writing to it destroys nothing.
    Stream,
    /// Any other device. It is overwritten in place.
    Device,
}

impl Target {
    /// Looks at `path` without opening it. A folder is an error.
    pub fn of(path: &Path) -> io::Result<Self> {
        let found = match path.metadata() {
            Ok(found) if !found.is_dir() => found,
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
            Err(_) if !path.as_os_str().as_encoded_bytes().ends_with(b"/") => {
                return Ok(Self::File);
            }
            _ => return Err(ErrorKind::IsADirectory.into()),
        };
        let is = |other: io::Result<Metadata>| {
            other.is_ok_and(|other| (other.dev(), other.ino()) == (found.dev(), found.ino()))
        };
        Ok(if is(fs::metadata("/dev/null")) {
            Self::Stream
        } else if is(stdout().and_then(|stdout| stdout.metadata())) {
            Self::Stdout
        } else if found.file_type().is_fifo() || is_descriptor(&follow_links(path)?) {
            Self::Stream
        } else if found.is_file() {
            Self::File
        } else {
            Self::Device
        })
    }

    /// Whether a write failed only because the reader of stdout has all that it wants, as `head`
    /// does. A command does not count that as a failure.
    pub fn reader_left(self, error: &io::Error) -> bool {
        self == Self::Stdout && error.kind() == ErrorKind::BrokenPipe
    }

    /// Opens anything but a [`Self::File`], to be written in place.
    pub fn open(self, path: &Path) -> io::Result<File> {
        match self {
            Self::Stdout => stdout(),
            // A descriptor may lead to a file that the shell opened with `>>`.
            Self::Stream => File::options().append(true).open(path),
            Self::Device => File::options().write(true).open(path),
            Self::File => Err(io::Error::other("a file is never written in place")),
        }
    }
}

fn stdout() -> io::Result<File> {
    Ok(io::stdout().as_fd().try_clone_to_owned()?.into())
}

/// The path that `path` leads to, even if nothing is there yet. A descriptor is not followed.
pub(crate) fn follow_links(path: &Path) -> io::Result<PathBuf> {
    let mut path = std::path::absolute(path)?;
    for _ in 0..MAX_LINKS {
        match path.read_link() {
            Ok(target) if !is_descriptor(&path) => path = path.with_file_name(target),
            _ => return Ok(path),
        }
    }
    Err(rustix::io::Errno::LOOP.into())
}

fn is_descriptor(path: &Path) -> bool {
    let folder = path.parent().and_then(|folder| folder.canonicalize().ok());
    folder.is_some_and(|folder| {
        folder == *"/dev/fd" || (folder.starts_with("/proc") && folder.ends_with("fd"))
    })
}
