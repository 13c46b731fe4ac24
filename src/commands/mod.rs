//! One module for each subcommand, with its `Args` and its `run`.

pub(crate) mod controller;
pub(crate) mod decode;
pub(crate) mod encode;
pub(crate) mod experiment;
pub(crate) mod mend;
pub(crate) mod node;
pub(crate) mod plan;
pub(crate) mod predict;
pub(crate) mod report;
