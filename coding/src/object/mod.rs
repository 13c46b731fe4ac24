//! From an object to its blocks and back, with the hashes that vouch for both.

mod attributes;
mod decoder;
mod encoder;
mod evidence;
mod excerpt;
mod fingerprint;
mod leaves;
mod manifest;
mod portion;
mod proof;

pub use attributes::Attributes;
pub use decoder::Decoder;
pub(crate) use decoder::usable_sources;
pub use encoder::{EncodedStripe, Encoder, ManifestBuilder};
pub(crate) use evidence::Evidence;
pub use excerpt::{Excerpt, Located, by_stripe};
pub(crate) use fingerprint::FINGERPRINT_BYTES;
pub use leaves::LeafHashes;
pub use manifest::Manifest;
pub use portion::Portion;
pub(crate) use proof::{ShortHash, short};
