//! The vocabulary that the model and the codes share, and nothing more.
//!
//! - [`Scheme`] and [`Strategy`]: the ten ways to repair, and their three families.
//! - [`Params`]: a valid (n, k, d).
//! - [`Design`]: a scheme with its parameters, threshold and group, valid together.
//!
//! No cost formula lives here, so the codes cannot see the figures they are measured against.

mod asked;
mod design;
mod params;
mod scheme;

pub use design::{Design, DesignError};
pub use params::{Params, ParamsError};
pub use scheme::{Scheme, Strategy, UnknownScheme};

/// What only planaria's other crates use. It is not offered, and may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::asked::Asked;
}
