//! The subcommands, each with its flags and a function that runs it.

pub(crate) mod bucket;
pub(crate) mod catalog;
pub(crate) mod cluster;
pub(crate) mod controller;
pub(crate) mod drain;
pub(crate) mod experiment;
pub(crate) mod gateway;
pub(crate) mod generate;
pub(crate) mod get;
pub(crate) mod health;
pub(crate) mod keygen;
pub(crate) mod ls;
pub(crate) mod model;
pub(crate) mod node;
pub(crate) mod offline;
pub(crate) mod paper;
pub(crate) mod put;
pub(crate) mod quarantine;
pub(crate) mod report;
pub(crate) mod rm;
pub(crate) mod s3_key;
pub(crate) mod status;
pub(crate) mod token;
pub(crate) mod trace;
