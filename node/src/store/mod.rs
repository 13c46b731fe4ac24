//! The fragments on a node's disk, at most one of each object. docs/fragment-format.md describes
//! the files, and what becomes of one that is damaged.
//!
//! A call may block on the disk unless it says otherwise. Each module uses only those above it:
//!
//! - `names`: what a file's name says about it.
//! - `cached`, `spool` and `shared_sync`: reading, writing and syncing at little cost.
//! - `folder`: the open folder, through which every file is reached.
//! - `space`: how much of the capacity and of the disk is free.
//! - `examine`: what state a file is in.
//! - `index`: what is known of each file, and the notices that tell the controller of changes.
//! - `edit`: the [`Store`], and the changes that keep its folder and its index in step.
//! - `read`, `draft` and `scan`: reading a fragment, writing one, and finding those that are there.

mod cached;
mod draft;
mod edit;
mod examine;
mod folder;
mod index;
mod names;
mod read;
mod scan;
mod shared_sync;
mod space;
mod spool;
#[cfg(test)]
mod tests;

pub(crate) use draft::{Draft, WriteError};
pub(crate) use edit::Store;
pub(crate) use read::OpenFragment;
pub(crate) use scan::Scanner;
