//! What releases 0.1 and 0.2 offered and the logic no longer uses, as conversions to what it does.

#![allow(deprecated, reason = "these are the deprecated items")]

mod machine;
mod messages;
mod records;
#[cfg(test)]
mod tests;

pub use planaria_protocol::{PutError, Source, Upload};

pub use self::machine::Machine;
pub use self::messages::{Action, Event, Greeting};
pub use self::records::{Amendment, Change, Snapshot};
