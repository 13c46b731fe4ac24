//! Writing a fragment file in one pass.

use std::io::{Seek, SeekFrom, Write};

use blake3::Hash;

use super::{FragmentError, FragmentHeader, layout};
use crate::object::Evidence;
use crate::{Code, EncodedStripe, FragmentIndex, ObjectId};

/// Writes a fragment's blocks as they come, and its header once that is known.
///
/// What it has written is no fragment file until [`Self::finish_file`] succeeds. After an error,
/// drop it.
pub struct FragmentWriter<W> {
    output: W,
    code: Code,
    id: ObjectId,
    index: FragmentIndex,
    evidence: Evidence,
    blocks: u64,
    block_bytes: u64,
}

impl<W: Write> FragmentWriter<W> {
    /// Starts the file.
    pub fn new(
        mut output: W,
        code: &Code,
        id: ObjectId,
        index: FragmentIndex,
    ) -> Result<Self, FragmentError> {
        output.write_all(&layout::preamble(1))?;
        let evidence = Evidence::new(code, id);
        Ok(Self {
            output,
            code: code.clone(),
            id,
            index,
            evidence,
            blocks: 0,
            block_bytes: 0,
        })
    }

    /// Appends the next stripe's block.
    pub fn write_block(&mut self, block: &[u8]) -> Result<(), FragmentError> {
        self.write_hashed(block, blake3::hash(block))
    }

    /// Appends this fragment's block of a stripe that was coded here, without hashing it again.
    pub fn write_encoded(&mut self, stripe: &EncodedStripe) -> Result<(), FragmentError> {
        let block = stripe.blocks().get(self.index.get());
        let block = block.ok_or(FragmentError::WrongContent(
            "its index does not fit its code",
        ))?;
        let hash = stripe
            .block_hash(self.index)
            .unwrap_or_else(|| blake3::hash(block));
        self.write_hashed(block, hash)
    }

    /// Verifies all that was written against the header, appends that, and flushes. The fragment
    /// must be at the start of the output, where the format is corrected if the manifest needs it.
    pub fn finish_file(self, header: &FragmentHeader) -> Result<W, FragmentError>
    where
        W: Seek,
    {
        let (mut output, format) = (self.append_header(header)?, header.manifest.format());
        if format != 1 {
            output.seek(SeekFrom::Start(0))?;
            output.write_all(&layout::preamble(format))?;
            output.flush()?;
        }
        Ok(output)
    }

    pub(crate) fn append_header(mut self, header: &FragmentHeader) -> Result<W, FragmentError> {
        let manifest = &header.manifest;
        if (manifest.id(), manifest.code(), header.held.index) != (self.id, &self.code, self.index)
        {
            return Err(FragmentError::WrongContent(
                "the header is another fragment's",
            ));
        }
        if self.block_bytes != self.code.fragment_bytes(manifest.size()) {
            return Err(FragmentError::WrongContent(
                "its length does not match the manifest",
            ));
        }
        header.accept(&self.evidence, self.blocks)?;
        self.output.write_all(&layout::trailer(header))?;
        self.output.flush()?;
        Ok(self.output)
    }

    fn write_hashed(&mut self, block: &[u8], hash: Hash) -> Result<(), FragmentError> {
        let (shape, full) = (self.code.shape(), self.code.max_block_bytes());
        let fits = (1..=full).contains(&block.len())
            && block.len().is_multiple_of(shape.block_parts())
            && self.block_bytes == self.blocks * full as u64;
        if !fits {
            return Err(FragmentError::WrongContent("a block has the wrong length"));
        }
        self.output.write_all(block)?;
        self.output.write_all(&layout::block_checksum(
            self.id,
            self.index,
            self.blocks,
            &hash,
        ))?;
        self.evidence.push(self.blocks, block, &hash);
        self.blocks += 1;
        self.block_bytes += block.len() as u64;
        Ok(())
    }
}
