//! What fragment format 2 adds to a manifest.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// Numbered values that an object's owner keeps with it. This crate gives them no meaning, so the
/// list can grow without another format.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Attributes(BTreeMap<u8, Vec<u8>>);

impl Attributes {
    /// The most that the attributes of one manifest take when they are stored.
    pub(crate) const MAX_BYTES: u64 = 512 << 10;
    /// More than a tag and a length take.
    const FRAMING_BYTES: u64 = 8;

    /// Sets the value of a tag.
    pub fn insert(&mut self, tag: u8, value: Vec<u8>) {
        self.0.insert(tag, value);
    }

    /// The value of a tag.
    pub fn get(&self, tag: u8) -> Option<&[u8]> {
        self.0.get(&tag).map(Vec::as_slice)
    }

    /// The tags that have a value, lowest first.
    pub fn tags(&self) -> impl Iterator<Item = u8> {
        self.0.keys().copied()
    }

    /// Whether no tag has a value.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// An upper bound on their stored length.
    pub(crate) fn stored_bytes(&self) -> u64 {
        let lengths = self.0.values().map(|value| value.len() as u64);
        lengths.map(|length| length + Self::FRAMING_BYTES).sum()
    }
}
