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
//! - `journal`: the write-ahead log that lets small fragments share a sync.
//! - `edit`: the [`Store`], and the changes that keep its folder and its index in step.
//! - `read` and `small`: reading a fragment, and a small one in fewer steps.
//! - `draft` and `batch`: writing a fragment, and several small ones at once.
//! - `scan`: finding the fragments that are there.

mod batch;
mod cached;
mod draft;
mod edit;
mod examine;
mod folder;
mod index;
mod journal;
mod names;
mod read;
mod scan;
mod shared_sync;
mod small;
mod space;
mod spool;
#[cfg(test)]
mod tests;

pub(crate) use batch::Unwritten;
pub(crate) use draft::{Draft, WriteError};
pub(crate) use edit::Store;
pub(crate) use read::OpenFragment;
pub(crate) use scan::Scanner;
