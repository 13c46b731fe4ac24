//! What a file's name says about it. A name never holds anything that a user chose.

use std::ffi::{OsStr, OsString};
use std::path::Path;

use planaria_coding::ObjectId;

const DRAFT: &str = "part";
const JOURNAL: &str = "journal";
const STRAY: &str = "stray";
/// A stray keeps this many characters of its old name, so that its new one is never too long.
const STRAY_STEM: usize = 48;

/// The end of a fragment file's name, which keeps the fragment's state across a restart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Extension {
    /// The fragment is listed, and not proved damaged.
    Frag,
    /// The fragment is unlisted.
    Aside,
    /// The fragment is listed, and proved damaged.
    Damaged,
}

impl Extension {
    pub(super) const ALL: [Self; 3] = [Self::Frag, Self::Aside, Self::Damaged];

    pub(super) fn file_name(self, object: ObjectId) -> OsString {
        format!("{object}.{}", self.as_str()).into()
    }

    fn as_str(self) -> &'static str {
        match self {
            Self::Frag => "frag",
            Self::Aside => "aside",
            Self::Damaged => "damaged",
        }
    }
}

/// What a file in the folder is, by its name.
pub(super) enum FileKind {
    Fragment(ObjectId, Extension),
    /// It has a fragment's extension, but is not named after an object.
    Misnamed,
    Draft,
    Journal,
    Stray,
    /// The node did not make it, and leaves it alone.
    Foreign,
}

impl FileKind {
    pub(super) fn of(name: &OsStr) -> Self {
        let path = Path::new(name);
        let extension = match path.extension().and_then(OsStr::to_str) {
            Some(DRAFT) => return Self::Draft,
            Some(JOURNAL) => return Self::Journal,
            Some(STRAY) => return Self::Stray,
            text => Extension::ALL
                .into_iter()
                .find(|e| Some(e.as_str()) == text),
        };
        let Some(extension) = extension else {
            return Self::Foreign;
        };
        match path
            .file_stem()
            .and_then(|stem| stem.to_str()?.parse().ok())
        {
            Some(object) if extension.file_name(object) == name => {
                Self::Fragment(object, extension)
            }
            _ => Self::Misnamed,
        }
    }
}

/// A name that no other draft has.
pub(super) fn draft(object: ObjectId) -> OsString {
    unique(&object.to_string(), DRAFT)
}

/// A name that no other segment of the journal has.
pub(super) fn journal() -> OsString {
    unique("segment", JOURNAL)
}

/// A name that no other stray has, for the file that is now called `name`.
pub(super) fn stray(name: &OsStr) -> OsString {
    let stem = Path::new(name).file_stem().unwrap_or_default();
    let stem: String = stem.to_string_lossy().chars().take(STRAY_STEM).collect();
    unique(&stem, STRAY)
}

fn unique(stem: &str, extension: &str) -> OsString {
    format!("{stem}-{:016x}.{extension}", rand::random::<u64>()).into()
}
