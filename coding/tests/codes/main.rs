//! The codes, plans and fragment files, through the crate's public interface.

mod fixtures;
mod format;
mod network;
mod objects;
mod plans;
mod repair;
mod support;
