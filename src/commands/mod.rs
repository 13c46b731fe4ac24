//! One module for each subcommand, with its `Args` and its `run`.

pub(crate) mod bucket;
pub(crate) mod catalog;
pub(crate) mod cluster;
pub(crate) mod controller;
pub(crate) mod decode;
pub(crate) mod drain;
pub(crate) mod encode;
pub(crate) mod experiment;
pub(crate) mod get;
pub(crate) mod health;
pub(crate) mod keygen;
pub(crate) mod ls;
pub(crate) mod mend;
pub(crate) mod node;
pub(crate) mod paper;
pub(crate) mod plan;
pub(crate) mod predict;
pub(crate) mod put;
pub(crate) mod quarantine;
pub(crate) mod report;
pub(crate) mod rm;
pub(crate) mod s3_key;
pub(crate) mod status;
pub(crate) mod token;
pub(crate) mod trace;
