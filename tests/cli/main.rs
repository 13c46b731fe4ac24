//! End-to-end tests: the real binary, driven as a user drives it. They share one test program so
//! that it links once.

mod arguments;
mod binary;
mod browser;
mod offline;
mod optional;
mod plan;
mod predict;
mod report;
