//! The fragments on a node's disk, at most one of each object. docs/reference/formats.md describes
//! the files, and docs/reference/node.md what becomes of one that is damaged.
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
//! - `notes`: the log of the packs' deletion notes.
//! - `durable`: marking and deleting files so that a power cut does not undo it.
//! - `read`, `small` and `excerpts`: reading a fragment, a small one in fewer steps, and a few bytes.
//! - `draft` and `batch`: writing a fragment, and several small ones at once.
//! - `scan`: finding the fragments that are there.

mod batch;
mod cached;
mod draft;
mod durable;
mod edit;
mod examine;
mod excerpts;
mod folder;
mod index;
mod journal;
mod names;
mod notes;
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
pub(crate) use durable::Mark;
pub(crate) use edit::Store;
pub(crate) use excerpts::covered_bytes;
pub(crate) use read::OpenFragment;
pub(crate) use scan::{Scanner, has_fragments};
