//! The names of objects, and of the hidden objects that stand for buckets, uploads, parts and packs.

use std::fmt;
use std::net::Ipv4Addr;
use std::str::FromStr;

use planaria_coding::ObjectId;
use serde::{Deserialize, Serialize};

/// What follows the object's name in the name of an upload: a zero byte and the upload's id.
pub(crate) const UPLOAD_SUFFIX_BYTES: usize = 33;

/// A name. Since users may call an object anything, hidden objects have spaces of their own.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Name {
    /// What kind of thing it names.
    pub space: Space,
    /// The name within that space.
    pub text: String,
}

/// The kinds of stored things. Fragments record the number of the variant, so new ones go last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Space {
    /// What users put and get.
    Objects,
    /// An empty object for each bucket that has been made.
    Buckets,
    /// An empty object for each multipart upload that has not ended.
    Uploads,
    /// The parts of uploads, and of the objects that those became.
    Parts,
    /// The packs that hold small objects, each under its id.
    Packs,
}

/// Names a multipart upload. It starts with the time, so that uploads sort by age.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct UploadId([u8; 16]);

impl Name {
    /// This name in this space.
    pub fn new(space: Space, text: impl Into<String>) -> Self {
        let text = text.into();
        Self { space, text }
    }

    #[doc(hidden)]
    pub fn of_key(bucket: &str, key: &str) -> Self {
        format!("{bucket}/{key}").into()
    }

    #[doc(hidden)]
    pub fn of_upload(object: &Self, upload: UploadId) -> Self {
        Self::new(Space::Uploads, format!("{}\0{upload}", object.text))
    }

    #[doc(hidden)]
    pub fn of_part(upload: UploadId, number: u16) -> Self {
        Self::new(Space::Parts, format!("{upload}/{number:05}"))
    }

    #[doc(hidden)]
    pub fn of_pack(id: ObjectId) -> Self {
        Self::new(Space::Packs, id.to_string())
    }

    /// For an upload, the name of the object that it is to become, and its id.
    #[doc(hidden)]
    pub fn as_upload(&self) -> Option<(&str, UploadId)> {
        let (object, id) = self.text.rsplit_once('\0')?;
        Some((object, id.parse().ok()?)).filter(|_| self.space == Space::Uploads)
    }

    /// For a part, its upload and its number.
    #[doc(hidden)]
    pub fn as_part(&self) -> Option<(UploadId, u16)> {
        let (id, number) = self.text.split_once('/')?;
        Some((id.parse().ok()?, number.parse().ok()?)).filter(|_| self.space == Space::Parts)
    }
}

impl From<String> for Name {
    fn from(text: String) -> Self {
        Self::new(Space::Objects, text)
    }
}

impl From<&str> for Name {
    fn from(text: &str) -> Self {
        Self::new(Space::Objects, text)
    }
}

/// An object's name as it is, and a hidden object's in words.
impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.space == Space::Buckets {
            write!(f, "(bucket {})", self.text)
        } else if self.space == Space::Packs {
            write!(f, "(pack {})", self.text)
        } else if let Some((object, upload)) = self.as_upload() {
            write!(f, "(upload {upload} of {object})")
        } else if let Some((upload, number)) = self.as_part() {
            write!(f, "(part {number} of upload {upload})")
        } else {
            f.write_str(&self.text)
        }
    }
}

impl UploadId {
    #[doc(hidden)]
    pub fn new(micros: u64, random: u64) -> Self {
        Self((u128::from(micros) << 64 | u128::from(random)).to_be_bytes())
    }
}

impl fmt::Display for UploadId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

impl FromStr for UploadId {
    type Err = hex::FromHexError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        hex::FromHex::from_hex(text).map(Self)
    }
}

/// Whether S3 allows a bucket of this name.
pub fn is_bucket_name(name: &str) -> bool {
    let is_plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
    (3..=63).contains(&name.len())
        && name.chars().all(|c| is_plain(c) || ".-".contains(c))
        && name.starts_with(is_plain)
        && name.ends_with(is_plain)
        && !name.contains("..")
        && !name.starts_with("xn--")
        && name.parse::<Ipv4Addr>().is_err()
}
