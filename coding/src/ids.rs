//! The small values that name an object and its fragments.

use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, ensure};

/// Which of an object's n fragments, counted from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct FragmentIndex(u8);

impl FragmentIndex {
    /// Whatever takes an index checks it against its own n.
    pub const fn new(index: u8) -> Self {
        Self(index)
    }

    /// The index, to subscript with.
    pub const fn get(self) -> usize {
        self.0 as usize
    }

    /// The first `n` indices.
    pub fn all(n: usize) -> impl DoubleEndedIterator<Item = Self> + ExactSizeIterator + Clone {
        (0..=u8::MAX).take(n).map(Self)
    }

    pub(crate) fn byte(self) -> u8 {
        self.0
    }

    /// Checks that the indices are distinct and below `n`.
    pub(crate) fn check_distinct(indices: impl IntoIterator<Item = Self>, n: usize) -> Result<()> {
        let mut seen = [false; 256];
        for index in indices {
            ensure(index.get() < n, "a fragment index is not below n")?;
            ensure(!seen[index.get()], "a fragment index appears twice")?;
            seen[index.get()] = true;
        }
        Ok(())
    }
}

impl fmt::Display for FragmentIndex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Names one stored version of an object. It is written as 32 hexadecimal digits.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ObjectId([u8; 16]);

/// The order of the bytes, found without a call to `memcmp`.
impl Ord for ObjectId {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        u128::from_be_bytes(self.0).cmp(&u128::from_be_bytes(other.0))
    }
}

impl PartialOrd for ObjectId {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl ObjectId {
    /// The caller chooses the bytes, and never uses them for another object or version.
    pub const fn from_bytes(bytes: [u8; 16]) -> Self {
        Self(bytes)
    }

    /// The bytes.
    pub const fn as_bytes(&self) -> &[u8; 16] {
        &self.0
    }
}

impl fmt::Display for ObjectId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Every read on a node formats an id, so this makes no allocation.
        let mut digits = [0; 32];
        hex::encode_to_slice(self.0, &mut digits).or(Err(fmt::Error))?;
        f.pad(str::from_utf8(&digits).or(Err(fmt::Error))?)
    }
}

impl fmt::Debug for ObjectId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ObjectId({self})")
    }
}

impl FromStr for ObjectId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut bytes = [0; 16];
        let parsed = hex::decode_to_slice(text, &mut bytes);
        ensure(parsed.is_ok(), "an object id is 32 hexadecimal digits")?;
        Ok(Self(bytes))
    }
}

/// What a functionally repaired fragment is a combination of.
///
/// Empty for exact codes, and for any fragment as it was first stored.
#[derive(Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Coefficients(Arc<[u8]>);

impl Coefficients {
    /// Whether the fragment holds what the encoder gave it.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn new(bytes: Vec<u8>) -> Self {
        Self(bytes.into())
    }

    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Debug for Coefficients {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_empty() {
            return f.write_str("original");
        }
        write!(f, "Coefficients({:.8})", blake3::hash(&self.0).to_hex())
    }
}

/// A fragment that someone holds: all that decoding and planning need to know about it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Held {
    /// Which fragment.
    pub index: FragmentIndex,
    /// What it is a combination of.
    pub coefficients: Coefficients,
}

impl Held {
    /// The fragment as the encoder gave it.
    pub fn original(index: FragmentIndex) -> Self {
        Self {
            index,
            coefficients: Coefficients::default(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn object_ids_are_in_the_order_of_their_bytes() {
        let with_one_at = |place| std::array::from_fn(|at| u8::from(at == place));
        let all: Vec<[u8; 16]> = (0..=16).map(with_one_at).collect();
        for a in &all {
            for b in &all {
                assert_eq!(ObjectId(*a).cmp(&ObjectId(*b)), a.cmp(b));
            }
        }
    }
}
