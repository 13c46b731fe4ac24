//! Reading a fragment file, trusting none of it.

use std::io::{self, Read, Seek, SeekFrom};
use std::ops::ControlFlow;

use blake3::Hash;
use bytes::Bytes;

use super::layout::{self, CHECKSUM_BYTES, FOOTER_BYTES, PREAMBLE_BYTES, damaged};
use super::{FragmentError, FragmentHeader};
use crate::object::Evidence;

/// An open fragment file whose header and length are sound.
pub struct FragmentReader<R> {
    input: R,
    header: FragmentHeader,
}

impl<R: Read + Seek> FragmentReader<R> {
    /// Reads the header and checks the file's length against it. It reads no block.
    pub fn open(mut input: R) -> Result<Self, FragmentError> {
        let length = input.seek(SeekFrom::End(0))?;
        layout::check_preamble(array_at(&mut input, 0)?)?;

        let room = length.checked_sub((PREAMBLE_BYTES + FOOTER_BYTES) as u64);
        let room = room.ok_or_else(|| damaged("it is truncated"))?;
        let footer = array_at(&mut input, PREAMBLE_BYTES as u64 + room)?;
        let (header_bytes, checksum) = layout::parse_footer(footer, room)?;

        let body = room - u64::from(header_bytes);
        let bytes = read_at(
            &mut input,
            PREAMBLE_BYTES as u64 + body,
            header_bytes as usize,
        )?;
        let header = layout::parse_header(&bytes, checksum)?;

        let manifest = &header.manifest;
        let checksums = manifest.stripes() * CHECKSUM_BYTES as u64;
        if body != manifest.code().fragment_bytes(manifest.size()) + checksums {
            return Err(damaged("its length does not match its header"));
        }
        Ok(Self { input, header })
    }

    /// What the fragment says about itself.
    pub fn header(&self) -> &FragmentHeader {
        &self.header
    }

    /// One stripe's block, checked against its checksum.
    pub fn read_block(&mut self, stripe: u64) -> Result<Bytes, FragmentError> {
        Ok(self.read_hashed(stripe)?.0)
    }

    /// Checks every block, and the whole fragment against the manifest.
    ///
    /// `after_block` gets each block's size, and may wait or stop the check. The result is `Break`
    /// if it did stop it, and the fragment is then not known to be good.
    pub fn verify(
        &mut self,
        mut after_block: impl FnMut(usize) -> ControlFlow<()>,
    ) -> Result<ControlFlow<()>, FragmentError> {
        let manifest = self.header.manifest.clone();
        let mut evidence = Evidence::new(manifest.code(), manifest.id());
        for stripe in 0..manifest.stripes() {
            let (block, hash) = self.read_hashed(stripe)?;
            evidence.push(stripe, &block, &hash);
            if after_block(block.len()).is_break() {
                return Ok(ControlFlow::Break(()));
            }
        }
        self.header.accept(&evidence, manifest.stripes())?;
        Ok(ControlFlow::Continue(()))
    }

    fn read_hashed(&mut self, stripe: u64) -> Result<(Bytes, Hash), FragmentError> {
        let FragmentHeader { manifest, held } = &self.header;
        if stripe >= manifest.stripes() {
            let reason = format!("the fragment has no stripe {stripe}");
            return Err(io::Error::new(io::ErrorKind::InvalidInput, reason).into());
        }
        let length = manifest.code().block_bytes(manifest.size(), stripe);
        let stride = (manifest.code().max_block_bytes() + CHECKSUM_BYTES) as u64;
        let offset = PREAMBLE_BYTES as u64 + stripe * stride;
        let mut bytes = read_at(&mut self.input, offset, length + CHECKSUM_BYTES)?;
        let hash = blake3::hash(&bytes[..length]);
        if bytes[length..] != layout::block_checksum(manifest.id(), held.index, stripe, &hash) {
            return Err(damaged(format!("block {stripe} fails its checksum")));
        }
        bytes.truncate(length);
        Ok((bytes.into(), hash))
    }
}

/// Reading into spare capacity saves filling the buffer with zeros first.
fn read_at(
    input: &mut (impl Read + Seek),
    offset: u64,
    length: usize,
) -> Result<Vec<u8>, FragmentError> {
    input.seek(SeekFrom::Start(offset))?;
    let mut bytes = Vec::with_capacity(length);
    if input.take(length as u64).read_to_end(&mut bytes)? < length {
        return Err(damaged("it is truncated"));
    }
    Ok(bytes)
}

fn array_at<const N: usize>(
    input: &mut (impl Read + Seek),
    offset: u64,
) -> Result<[u8; N], FragmentError> {
    let bytes = read_at(input, offset, N)?;
    Ok(std::array::from_fn(|at| bytes[at]))
}
