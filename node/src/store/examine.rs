//! What state a fragment file is in.

use std::fs::File;
use std::io;

use planaria_coding::{FragmentError, FragmentHeader, FragmentIndex, FragmentReader};
use planaria_protocol::{Integrity, Tag};
use rustix::io::Errno;

use super::cached::Cursor;

/// A file's [`Integrity`], and whether its bytes or only its disk are known to be at fault. The
/// most useful comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Health {
    Sound,
    /// Reading a block gave an I/O error.
    ReadError,
    /// It is known which fragment the file is, and some of its bytes are wrong.
    Corrupt,
    /// The header is damaged or cut off.
    Headless,
    /// Opening the file gave an I/O error, or a newer version wrote it.
    Unopenable,
    /// The file is headless, and none of its blocks is good.
    Unidentifiable,
}

impl Health {
    pub(super) fn integrity(self) -> Integrity {
        match self {
            Self::Sound => Integrity::Sound,
            Self::ReadError | Self::Corrupt => Integrity::Damaged,
            Self::Headless => Integrity::Headless,
            Self::Unopenable | Self::Unidentifiable => Integrity::Unreadable,
        }
    }

    /// Whether the bytes are proved wrong. A file that could not be read may be good tomorrow.
    pub(super) fn is_proved_damaged(self) -> bool {
        matches!(self, Self::Corrupt | Self::Headless | Self::Unidentifiable)
    }
}

/// What a look at a file has shown.
#[derive(Clone)]
pub(super) struct Finding {
    pub(super) health: Health,
    /// What is wrong, for the log.
    pub(super) cause: String,
    /// The index and the tag have a meaning only if the file's blocks can be read.
    pub(super) index: FragmentIndex,
    pub(super) tag: Tag,
    /// The header, if the file has lost its own and been identified.
    pub(super) supplied_header: Option<Box<FragmentHeader>>,
}

impl Finding {
    pub(super) fn sound(header: &FragmentHeader) -> Self {
        Self {
            health: Health::Sound,
            cause: String::new(),
            index: header.held.index,
            tag: Tag::of(header),
            supplied_header: None,
        }
    }

    /// The finding about a headless file that is known to be this fragment.
    pub(super) fn identified(header: &FragmentHeader) -> Self {
        Self {
            supplied_header: Some(header.clone().into()),
            ..Self::sound(header).corrupt("it has lost its header")
        }
    }

    /// The finding about a file of which it is not known what fragment it is.
    pub(super) fn unidentified(health: Health, cause: &impl ToString) -> Self {
        Self {
            health,
            cause: cause.to_string(),
            index: FragmentIndex::new(0),
            tag: Tag::UNKNOWN,
            supplied_header: None,
        }
    }

    pub(super) fn corrupt(self, cause: impl ToString) -> Self {
        Self {
            health: Health::Corrupt,
            cause: cause.to_string(),
            ..self
        }
    }

    /// This finding, after reading the file's blocks has failed with `error`.
    pub(super) fn with_bad_block(&self, error: FragmentError) -> io::Result<Self> {
        let error = blame_file(error)?;
        let mut finding = self.clone().corrupt(&error);
        if matches!(error, FragmentError::Io(_)) && self.health == Health::Sound {
            finding.health = Health::ReadError;
        }
        Ok(finding)
    }
}

/// An open file, and the header that its blocks are checked against.
pub(super) struct Identified {
    pub(super) file: File,
    pub(super) header: FragmentHeader,
}

impl Identified {
    pub(super) fn reader(&self) -> FragmentReader<Cursor<'_>> {
        FragmentReader::with_header(Cursor::waiting(&self.file), self.header.clone())
    }
}

/// Reads a file's header and no block. It gives the file back if it is known which fragment that is,
/// if need be from `supplied_header`. An error says nothing about the file.
pub(super) fn examine(
    file: io::Result<File>,
    supplied_header: Option<&FragmentHeader>,
) -> io::Result<(Finding, Option<Identified>)> {
    let unopenable = |error| {
        let finding = Finding::unidentified(Health::Unopenable, &blame_file(error)?);
        Ok((finding, None))
    };
    let file = match file {
        Ok(file) => file,
        Err(error) => return unopenable(error.into()),
    };
    let (finding, header) = match FragmentReader::open(Cursor::waiting(&file)) {
        Ok(reader) => (Finding::sound(reader.header()), reader.header().clone()),
        Err(damage @ FragmentError::Damaged(_)) => {
            match (
                FragmentHeader::salvage(Cursor::waiting(&file)),
                supplied_header,
            ) {
                (Ok(header), _) => (Finding::sound(&header).corrupt(damage), header),
                (Err(_), Some(header)) => (Finding::identified(header), header.clone()),
                (Err(_), None) => {
                    return Ok((Finding::unidentified(Health::Headless, &damage), None));
                }
            }
        }
        Err(error) => return unopenable(error),
    };
    Ok((finding, Some(Identified { file, header })))
}

/// Gives back an error that is the file's fault, and fails with one that is the process's.
pub(super) fn blame_file(error: FragmentError) -> io::Result<FragmentError> {
    let is_shortage = |error: &io::Error| {
        let errno = Errno::from_io_error(error);
        matches!(errno, Some(Errno::MFILE | Errno::NFILE | Errno::NOMEM))
            || error.kind() == io::ErrorKind::OutOfMemory
    };
    match error {
        FragmentError::Io(error) if is_shortage(&error) => Err(error),
        error => Ok(error),
    }
}
