//! Reading a fragment file, trusting none of it.

use std::io::{self, Read, Seek, SeekFrom};
use std::ops::ControlFlow;
use std::sync::Arc;

use blake3::Hash;
use bytes::Bytes;

use super::layout::{self, CHECKSUM_BYTES, FOOTER_BYTES, PREAMBLE_BYTES, damaged};
use super::{FragmentError, FragmentHeader};
use crate::object::{Evidence, ShortHash};
use crate::{FragmentIndex, Held, Manifest};

/// An open fragment file, and the header that its blocks are checked against.
pub struct FragmentReader<R> {
    input: R,
    header: FragmentHeader,
}

impl<R: Read + Seek> FragmentReader<R> {
    /// Reads the header and checks the file's length against it. It reads no block.
    pub fn open(mut input: R) -> Result<Self, FragmentError> {
        let format = layout::parse_preamble(array_at(&mut input, 0)?)?;
        let (header, body) = read_trailer(&mut input)?;
        let manifest = &header.manifest;
        layout::check_format(format, manifest)?;
        let checksums = manifest.stripes() * CHECKSUM_BYTES as u64;
        if body != manifest.code().fragment_bytes(manifest.size()) + checksums {
            return Err(damaged("its length does not match its header"));
        }
        Ok(Self { input, header })
    }

    /// Reads the good blocks of a file that [`Self::open`] refuses as damaged. The header comes
    /// from [`FragmentHeader::salvage`] or [`FragmentHeader::identify`].
    pub fn with_header(input: R, header: FragmentHeader) -> Self {
        Self { input, header }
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
        let block = StoredBlock::read(&mut self.input, manifest, stripe)?;
        if !block.belongs_to(manifest, held.index) {
            return Err(damaged(format!("block {stripe} fails its checksum")));
        }
        Ok((block.bytes.into(), block.hash))
    }
}

impl FragmentHeader {
    /// Reads the header of a damaged file, whatever has become of the file's start and length.
    pub fn salvage(mut input: impl Read + Seek) -> Result<Self, FragmentError> {
        Ok(read_trailer(&mut input)?.0)
    }

    /// Finds out which fragment of this object a file is, by the first block whose checksum agrees
    /// with some index. The file is taken to be `recorded` if it has that index, and otherwise to
    /// be as the encoder gave it.
    ///
    /// The error is [`FragmentError::Io`] if no block agrees and some could not be read.
    pub fn identify(
        mut input: impl Read + Seek,
        manifest: Arc<Manifest>,
        recorded: Option<Held>,
    ) -> Result<Self, FragmentError> {
        let indices = FragmentIndex::all(manifest.code().design().params().n());
        let mut failure = damaged("none of its blocks passes its checksum");
        let found = (0..manifest.stripes()).find_map(|stripe| {
            match StoredBlock::read(&mut input, &manifest, stripe) {
                Ok(block) => return indices.clone().find(|&i| block.belongs_to(&manifest, i)),
                Err(error @ FragmentError::Io(_)) => failure = error,
                Err(_) => {}
            }
            None
        });
        let held = match (found, recorded) {
            (Some(index), Some(recorded)) if index == recorded.index => recorded,
            (Some(index), _) => Held::original(index),
            // The fragments of an empty object differ in nothing but their headers.
            (None, Some(recorded)) if manifest.stripes() == 0 => recorded,
            (None, _) => return Err(failure),
        };
        let header = Self { manifest, held };
        let unfit = FragmentError::WrongContent("its index or coefficients do not fit its code");
        header.check().or(Err(unfit))?;
        Ok(header)
    }
}

/// A block as a file has it, not yet checked.
struct StoredBlock {
    stripe: u64,
    bytes: Vec<u8>,
    hash: Hash,
    checksum: ShortHash,
}

impl StoredBlock {
    fn read(
        input: &mut (impl Read + Seek),
        manifest: &Manifest,
        stripe: u64,
    ) -> Result<Self, FragmentError> {
        let block = manifest.code().block_in_file(manifest.size(), stripe);
        let length = (block.end - block.start) as usize;
        let mut bytes = read_at(input, block.start, length + CHECKSUM_BYTES)?;
        let checksum = std::array::from_fn(|at| bytes[length + at]);
        bytes.truncate(length);
        Ok(Self {
            stripe,
            hash: blake3::hash(&bytes),
            bytes,
            checksum,
        })
    }

    fn belongs_to(&self, manifest: &Manifest, index: FragmentIndex) -> bool {
        self.checksum == layout::block_checksum(manifest.id(), index, self.stripe, &self.hash)
    }
}

/// The header, and how many bytes lie between the preamble and it.
fn read_trailer(input: &mut (impl Read + Seek)) -> Result<(FragmentHeader, u64), FragmentError> {
    let length = input.seek(SeekFrom::End(0))?;
    let room = length.checked_sub((PREAMBLE_BYTES + FOOTER_BYTES) as u64);
    let room = room.ok_or_else(|| damaged("it is truncated"))?;
    let footer = array_at(input, PREAMBLE_BYTES as u64 + room)?;
    let (header_bytes, checksum) = layout::parse_footer(footer, room)?;
    let body = room - u64::from(header_bytes);
    let bytes = read_at(input, PREAMBLE_BYTES as u64 + body, header_bytes as usize)?;
    Ok((layout::parse_header(&bytes, checksum)?, body))
}

fn read_at(
    input: &mut (impl Read + Seek),
    offset: u64,
    length: usize,
) -> Result<Vec<u8>, FragmentError> {
    input.seek(SeekFrom::Start(offset))?;
    let mut bytes = vec![0; length];
    match input.read_exact(&mut bytes) {
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
            Err(damaged("it is truncated"))
        }
        read => Ok(read.map(|()| bytes)?),
    }
}

fn array_at<const N: usize>(
    input: &mut (impl Read + Seek),
    offset: u64,
) -> Result<[u8; N], FragmentError> {
    let bytes = read_at(input, offset, N)?;
    Ok(std::array::from_fn(|at| bytes[at]))
}
