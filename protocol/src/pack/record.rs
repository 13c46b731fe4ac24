//! One member as an index stores it: a [`Head`] and then a [`Tail`], in postcard.

use planaria_coding::ObjectId;
use serde::{Deserialize, Serialize};

use super::Hash;
use crate::label::{Checksum, ContentKey};

/// The first byte of an index.
pub(super) const FORMAT: u8 = 1;
/// The longest name of a member, which is the longest that a manifest takes.
pub(super) const MAX_NAME_BYTES: usize = 2048;
/// The most that one member's headers take once they are spelt out. S3 allows a quarter of this.
pub(super) const MAX_HEADER_BYTES: usize = 32 << 10;
/// What each header counts for beside its name and its value, so that empty ones are limited too.
pub(super) const HEADER_OVERHEAD: usize = 8;

/// What the controller decides by.
#[derive(Serialize, Deserialize)]
pub(super) struct Head<'a> {
    pub(super) id: ObjectId,
    pub(super) name: &'a str,
    pub(super) version: u64,
    pub(super) stored_bytes: u64,
}

/// What only a reader of the member needs.
#[derive(Serialize, Deserialize)]
pub(super) struct Tail<'a> {
    pub(super) hash: Hash,
    pub(super) key: Option<ContentKey>,
    #[serde(borrow)]
    pub(super) etag: ETag<'a>,
    pub(super) checksum: Option<Checksum>,
    /// Each header's name and value, by their numbers among the index's shared strings.
    pub(super) headers: Vec<(u32, u32)>,
}

#[derive(Serialize, Deserialize)]
pub(super) enum ETag<'a> {
    None,
    /// It is written as 32 hexadecimal digits in lower case.
    Md5([u8; 16]),
    Text(&'a str),
}

impl<'a> ETag<'a> {
    pub(super) fn new(text: Option<&'a str>) -> Self {
        let Some(text) = text else {
            return Self::None;
        };
        match hex::FromHex::from_hex(text) {
            Ok(md5) if !text.contains(char::is_uppercase) => Self::Md5(md5),
            _ => Self::Text(text),
        }
    }

    pub(super) fn text(&self) -> Option<String> {
        match self {
            Self::None => None,
            Self::Md5(md5) => Some(hex::encode(md5)),
            Self::Text(text) => Some((*text).into()),
        }
    }
}
