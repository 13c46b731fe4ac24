//! Real arrivals and departures, read from a file. `docs/traces.md` describes the formats.
//!
//! `delimited`, `json` and `avt` each give a `table` of records. That gives rows with their `time`s
//! read, `outages` are merged, and the rows are put in `order` to make a [`Trace`].

mod avt;
mod bursts;
mod date;
mod delimited;
mod error;
mod history;
mod json;
mod layout;
mod options;
mod order;
mod outages;
mod range;
mod reading;
mod row;
mod shape;
mod table;
#[cfg(test)]
mod tests;
mod time;
mod unit;

pub use date::DateOrder;
pub use error::TraceError;
pub use history::Trace;
pub use options::{TraceColumns, TraceOptions};
pub use order::Event;
pub use range::TraceRange;
pub use reading::Reading;
pub use row::Change;
pub use shape::LowPoint;
pub use unit::{TraceUnit, UnknownTraceUnit};
