//! The object routes, and the form that every error of the HTTP API takes.

mod download;
mod objects;
mod range;
mod refusal;

pub use objects::routes;
pub use refusal::{Problem, Refusal};
