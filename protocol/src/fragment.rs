//! A fragment file on a node, as messages name and describe it.

use planaria_coding::{FragmentHeader, FragmentIndex, Held, ObjectId};
use serde::{Deserialize, Serialize};

/// A fragment file on a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Holding {
    /// Its object.
    pub object: ObjectId,
    /// Its place among the object's fragments.
    pub index: FragmentIndex,
    /// Stands for its whole header, so that an inventory stays short.
    pub tag: Tag,
    /// Tells this file from any other that the node has had, or will have, with the same content,
    /// so that a late message about one cannot touch another.
    pub copy: u64,
}

/// A digest of a fragment's header.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tag([u8; 16]);

impl Tag {
    /// Stands in for the tag of a file whose header cannot be read.
    pub const UNKNOWN: Self = Self([0; 16]);

    /// The tag of a fragment of the object whose manifest has this digest.
    pub fn new(manifest_digest: &[u8; 32], held: &Held) -> Self {
        // Only a fragment with coefficients needs the heap.
        let hash = match postcard::to_slice(held, &mut [0; 8]) {
            Ok(bytes) => blake3::keyed_hash(manifest_digest, bytes),
            Err(_) => {
                let bytes = postcard::to_stdvec(held).expect("a vector takes any bytes");
                blake3::keyed_hash(manifest_digest, &bytes)
            }
        };
        Self(std::array::from_fn(|place| hash.as_bytes()[place]))
    }

    /// The tag of the fragment with this header.
    pub fn of(header: &FragmentHeader) -> Self {
        Self::new(&header.manifest.digest(), &header.held)
    }
}

/// A fragment file, and the state that it is in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Fragment {
    /// The file. Its index and tag have a meaning only if it [is identified](Self::is_identified).
    pub holding: Holding,
    /// How much of it can be read.
    pub integrity: Integrity,
    /// Whether the controller has said that a name stands for its version. With this a rebuilt
    /// catalog tells an acknowledged put from one that was never finished.
    pub listed: bool,
}

/// How much of a fragment file can be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Integrity {
    /// No fault has been found in it.
    Sound,
    /// Some of its blocks are bad. A read gets the others, and an empty frame for each bad one.
    Damaged,
    /// Its header is damaged or cut off, so its blocks are of no use until it is identified.
    Headless,
    /// Nothing can be read from it, for now or for good.
    Unreadable,
}

impl Fragment {
    /// A file in this state.
    pub fn new(holding: Holding, integrity: Integrity, listed: bool) -> Self {
        Self {
            holding,
            integrity,
            listed,
        }
    }

    /// Whether it is known which fragment the file is, and its good blocks can be read.
    pub fn is_identified(&self) -> bool {
        matches!(self.integrity, Integrity::Sound | Integrity::Damaged)
    }
}
