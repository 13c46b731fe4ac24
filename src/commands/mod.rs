//! One module for each subcommand, with its `Args` and its `run`.

pub(crate) mod predict;
