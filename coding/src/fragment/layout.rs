//! The bytes around the blocks: preamble, checksums and trailer.

use std::cmp::Ordering;
use std::ops::Range;

use blake3::{Hash, Hasher};

use super::{FragmentError, FragmentHeader};
use crate::construction::Kind;
use crate::object::{FINGERPRINT_BYTES, ShortHash, short};
use crate::{Code, FragmentIndex, Manifest, ObjectId};

/// The newest version of the fragment format.
const FORMAT_VERSION: u16 = 2;

/// The bytes with which every fragment file starts, in any version.
pub const MAGIC: &[u8; 8] = b"PLANFRAG";

/// The magic, the version, and the version's complement, which tells damage from a newer format.
pub(super) const PREAMBLE_BYTES: usize = 12;
pub(super) const CHECKSUM_BYTES: usize = size_of::<ShortHash>();
/// The header's length and its checksum.
pub(super) const FOOTER_BYTES: usize = 4 + CHECKSUM_BYTES;
/// Above the largest manifest and coefficients together.
const MAX_HEADER_BYTES: u64 = 8 << 20;
/// More than a header's code, object id, integers and list lengths take together.
const SHORT_FIELDS_BYTES: usize = 160;

impl Code {
    /// Where a fragment file has its block of one of the stripes of an object of `size` bytes.
    pub fn block_in_file(&self, size: u64, stripe: u64) -> Range<u64> {
        let stride = (self.max_block_bytes() + CHECKSUM_BYTES) as u64;
        let start = stripe
            .saturating_mul(stride)
            .saturating_add(PREAMBLE_BYTES as u64);
        start..start.saturating_add(self.block_bytes(size, stripe) as u64)
    }

    /// An upper bound on the length of a fragment file of an object of `size` bytes. It holds for
    /// any name and policy of format 1, and for a fragment that a repair has given coefficients.
    pub fn fragment_file_bytes(&self, size: u64) -> u64 {
        let shape = self.shape();
        let proof_and_coefficients = match self.construction().functional() {
            Some(code) => shape.stripe_parts() * FINGERPRINT_BYTES + code.coefficient_bytes(),
            None => self.design().params().n() * blake3::OUT_LEN,
        };
        let header = SHORT_FIELDS_BYTES
            + Manifest::MAX_NAME_BYTES
            + Manifest::MAX_POLICY_BYTES
            + proof_and_coefficients;
        // Each stripe has a checksum after its block, and a hash in the header.
        let per_stripe = (CHECKSUM_BYTES + size_of::<ShortHash>()) as u64;
        self.fragment_bytes(size)
            .saturating_add(self.stripes(size).saturating_mul(per_stripe))
            .saturating_add((PREAMBLE_BYTES + header + FOOTER_BYTES) as u64)
    }
}

impl Manifest {
    /// An upper bound on the length of each of this object's fragment files.
    pub fn fragment_file_bytes(&self) -> u64 {
        let longer_name = self.name().len().saturating_sub(Self::MAX_NAME_BYTES) as u64;
        self.code().fragment_file_bytes(self.size())
            + longer_name
            + self.attributes().stored_bytes()
    }
}

pub(super) fn damaged(reason: impl Into<String>) -> FragmentError {
    FragmentError::Damaged(reason.into())
}

pub(super) fn preamble(format: u16) -> Vec<u8> {
    [&MAGIC[..], &format.to_le_bytes(), &(!format).to_le_bytes()].concat()
}

/// The format that a file says that it has.
pub(super) fn parse_preamble(preamble: [u8; PREAMBLE_BYTES]) -> Result<u16, FragmentError> {
    let [magic @ .., a, b, c, d] = preamble;
    let (version, complement) = (u16::from_le_bytes([a, b]), u16::from_le_bytes([c, d]));
    if magic != *MAGIC {
        Err(damaged("it does not start as a fragment file does"))
    } else if version != !complement || version == 0 {
        Err(damaged("its format version is garbled"))
    } else if version > FORMAT_VERSION {
        let what = format!("fragment format {version}; this one reads up to {FORMAT_VERSION}");
        Err(FragmentError::NewerFormat(what))
    } else {
        Ok(version)
    }
}

/// Refuses a header that has another format than the file says. Damage does not make a version
/// and its complement agree, so a file that claims more than its header has may be sound.
pub(super) fn check_format(claimed: u16, manifest: &Manifest) -> Result<(), FragmentError> {
    match claimed.cmp(&manifest.format()) {
        Ordering::Equal => Ok(()),
        Ordering::Less => Err(damaged("its header does not have its format")),
        Ordering::Greater => Err(FragmentError::NewerFormat(format!(
            "fragment format {claimed} without attributes"
        ))),
    }
}

/// Binds a block to its place, so that one from another file or offset does not pass.
pub(super) fn block_checksum(
    id: ObjectId,
    index: FragmentIndex,
    stripe: u64,
    block: &Hash,
) -> ShortHash {
    let mut hasher = Hasher::new();
    hasher
        .update(id.as_bytes())
        .update(&[index.byte()])
        .update(&stripe.to_le_bytes());
    short(hasher.update(block.as_bytes()).finalize())
}

/// The header and the footer.
pub(super) fn trailer(header: &FragmentHeader) -> Vec<u8> {
    let mut bytes = postcard::to_stdvec(header).expect("every field has a known length");
    let checksum = short(blake3::hash(&bytes));
    bytes.extend((bytes.len() as u32).to_le_bytes());
    bytes.extend(checksum);
    bytes
}

/// The header's length and checksum, given that `room` bytes lie between preamble and footer.
pub(super) fn parse_footer(
    footer: [u8; FOOTER_BYTES],
    room: u64,
) -> Result<(u32, ShortHash), FragmentError> {
    let [a, b, c, d, checksum @ ..] = footer;
    let length = u32::from_le_bytes([a, b, c, d]);
    if u64::from(length) > room.min(MAX_HEADER_BYTES) {
        return Err(damaged("it is truncated, or its end was altered"));
    }
    Ok((length, checksum))
}

pub(super) fn parse_header(
    bytes: &[u8],
    checksum: ShortHash,
) -> Result<FragmentHeader, FragmentError> {
    if short(blake3::hash(bytes)) != checksum {
        return Err(damaged("it is truncated, or its header was altered"));
    }
    if let Ok((name, _)) = postcard::take_from_bytes::<&str>(bytes)
        && Kind::from_name(name).is_none()
    {
        let name: String = name.chars().take(64).collect();
        return Err(FragmentError::NewerFormat(format!("construction {name:?}")));
    }
    match postcard::take_from_bytes(bytes) {
        Ok((header, [])) => Ok(header),
        _ => Err(damaged("its header is not valid")),
    }
}
