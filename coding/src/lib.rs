//! Codes, repair plans and the fragment format. Pure: no sockets, threads or clocks.
//!
//! An object is cut into stripes. A stripe is coded into n blocks, and fragment i is block i of
//! every stripe. Everything here works on one stripe at a time.
//!
//! - [`Code`]: a design with the construction that realises it, and the sizes that follow.
//! - [`Encoder`], [`ManifestBuilder`] and [`Decoder`]: from an object to blocks and back.
//!   A [`Portion`] is as much of a block as decoding needs.
//! - [`Manifest`]: what an object is, the hashes that prove it, and its [`Attributes`].
//! - [`plan`]: a repair as a graph of [`Step`]s. [`Op::prepare`] makes a step runnable, and
//!   [`Runner`] runs a whole [`Plan`] in memory.
//! - [`FragmentWriter`] and [`FragmentReader`]: self-describing fragment files.

mod algebra;
mod code;
mod compat;
mod construction;
mod error;
mod fragment;
mod ids;
mod object;
mod repair;

pub use algebra::kernel_name;
pub use code::Code;
pub use error::Error;
pub use fragment::{FragmentError, FragmentHeader, FragmentReader, FragmentWriter, MAGIC};
pub use ids::{Coefficients, FragmentIndex, Held, ObjectId};
pub use object::{Attributes, Decoder, EncodedStripe, Encoder, Manifest, ManifestBuilder, Portion};
pub use repair::{Input, Method, Op, Plan, Port, Runner, Step, Store, Transform, plan};

/// What the other crates of planaria need from this one. It is not offered, and may change.
#[doc(hidden)]
pub mod internal {
    pub use crate::algebra::check_kernel_choice;
    pub use crate::object::{Excerpt, LeafHashes, Located, by_stripe};
}
