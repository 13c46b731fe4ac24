//! The codes, plans and fragment files, through the crate's public interface.

mod excerpts;
mod fixtures;
mod format;
mod layered;
mod network;
mod objects;
mod plans;
mod portions;
mod repair;
mod support;
