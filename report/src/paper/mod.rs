//! The paper's results figures and numerical table, drawn from the model and from saved runs.

mod figures;
mod page;
mod panel;
pub(crate) mod parts;
pub(crate) mod table;
#[cfg(test)]
mod tests;

pub use self::panel::Dot;
pub use self::parts::Part;
pub use self::table::{Cell, Quantity, verdict};
#[allow(deprecated)]
pub use crate::compat::paper::{Selection, table};
