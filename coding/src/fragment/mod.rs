//! Fragment files, as docs/reference/formats.md describes them.

mod layout;
mod reader;
mod writer;

use std::io;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::object::Evidence;
use crate::{Held, Manifest};

pub use layout::MAGIC;
pub use reader::FragmentReader;
pub use writer::FragmentWriter;

/// All that a fragment says about itself.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Unchecked")]
pub struct FragmentHeader {
    /// The object that it belongs to.
    pub manifest: Arc<Manifest>,
    /// Which of the object's fragments it is.
    pub held: Held,
}

impl FragmentHeader {
    /// A hash of the manifest, the index and the coefficients.
    pub fn digest(&self) -> [u8; 32] {
        let mut hasher = blake3::Hasher::new_derive_key("planaria 1 header");
        hasher
            .update(&self.manifest.digest())
            .update(&[self.held.index.byte()]);
        hasher
            .update(self.held.coefficients.as_bytes())
            .finalize()
            .into()
    }

    /// Checks a whole fragment that is in memory against the manifest.
    pub fn verify(&self, blocks: &[impl AsRef<[u8]>]) -> Result<(), FragmentError> {
        let (code, size) = (self.manifest.code(), self.manifest.size());
        let mut evidence = Evidence::new(code, self.manifest.id());
        for (stripe, block) in (0..).zip(blocks.iter().map(AsRef::as_ref)) {
            if block.is_empty() || block.len() != code.block_bytes(size, stripe) {
                return Err(FragmentError::WrongContent("a block has the wrong length"));
            }
            evidence.push(stripe, block, &blake3::hash(block));
        }
        self.accept(&evidence, blocks.len() as u64)
    }

    fn check(&self) -> Result<()> {
        self.manifest
            .code()
            .check_fragments(std::slice::from_ref(&self.held))
    }

    fn accept(&self, evidence: &Evidence, blocks: u64) -> Result<(), FragmentError> {
        let reason = if self.check().is_err() {
            "its index or coefficients do not fit its code"
        } else if blocks != self.manifest.stripes() {
            "it has the wrong number of blocks"
        } else if !evidence.proves(&self.manifest, &self.held) {
            "its blocks do not match the manifest"
        } else {
            return Ok(());
        };
        Err(FragmentError::WrongContent(reason))
    }
}

#[derive(Deserialize)]
struct Unchecked {
    manifest: Arc<Manifest>,
    held: Held,
}

impl TryFrom<Unchecked> for FragmentHeader {
    type Error = Error;

    fn try_from(Unchecked { manifest, held }: Unchecked) -> Result<Self> {
        let header = Self { manifest, held };
        header.check()?;
        Ok(header)
    }
}

/// Why a fragment file could not be written or read.
#[derive(Debug, thiserror::Error)]
pub enum FragmentError {
    /// The disk failed. That says nothing about the fragment.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The file is not as it was written: cut short, altered, or no fragment at all.
    #[error("damaged: {0}")]
    Damaged(String),
    /// The bytes are as they were written, but are not the fragment that the header describes.
    #[error("wrong content: {0}")]
    WrongContent(&'static str),
    /// A later version wrote the file, and it may be perfectly good.
    #[error("written by a newer planaria ({0}): upgrade to read it")]
    NewerFormat(String),
}
