//! The codes, plans and fragment files, through the crate's public interface.

mod repair;
mod support;
