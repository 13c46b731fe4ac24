//! Reading and writing a user's files so that a fault leaves no half of one.
//!
//! - [`Staging`] and [`write_whole`]: files that appear whole and synced, or not at all.
//! - [`Target`]: what a path to write to stands for, be it a file, a pipe or stdout.
//! - [`Input`]: a reader that fails if its file changes meanwhile.
//! - [`create_private_folder`]: a folder for a daemon's data.

mod draft;
mod folder;
mod input;
mod litter;
mod shortage;
mod staging;
mod target;

pub use folder::create_private_folder;
pub use input::Input;
pub use litter::abandon_writes;
pub use staging::{PRIVATE, SHARED, Staging, write_whole};
pub use target::Target;

/// What only planaria's other crates use. It is not offered, and may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::shortage::{explain_failed_creation, is_out_of_inodes};
}
