//! Real arrivals and departures, read from a file. `docs/reference/traces.md` describes the
//! formats.
//!
//! `delimited`, `json` and `avt` each give a `table` of records, whose `layout` says which column
//! holds what. In a `log`, the records become `spells`: events, sessions or `outages`. `positions`
//! are cut into stays by an area. Either way the result is put in `order` to make a [`Trace`].

mod avt;
mod bad_rows;
mod bursts;
mod date;
mod delimited;
mod error;
mod fields;
mod format;
pub(crate) mod generate;
mod headings;
mod history;
mod json;
mod layout;
mod lines;
mod log;
mod number;
mod options;
mod order;
mod outages;
pub(crate) mod positions;
mod range;
mod reading;
mod row;
mod sample;
mod shape;
mod spells;
mod stated_units;
mod stop;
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
pub use positions::Area;
pub use range::TraceRange;
pub use reading::Reading;
pub use row::Change;
pub use shape::LowPoint;
pub use unit::{TraceUnit, UnknownTraceUnit};
