//! Reading a trace with a unit as its only option.

use std::path::Path;

use crate::trace::{Reading, Trace, TraceError, TraceOptions, TraceUnit};

impl Trace {
    /// Reads a file. Times that are numbers count `unit`s, or by default milliseconds.
    #[deprecated(note = "use `Reading::of_file`")]
    #[doc(hidden)]
    pub fn read(path: &Path, unit: Option<TraceUnit>) -> Result<Self, TraceError> {
        Ok(Reading::of_file(path, &with_unit(unit))?.trace)
    }

    /// Like [`Trace::read`], for the bytes of a file.
    #[deprecated(note = "use `Reading::of_bytes`")]
    #[doc(hidden)]
    pub fn parse(bytes: &[u8], unit: Option<TraceUnit>) -> Result<Self, TraceError> {
        Ok(Reading::of_bytes(bytes, &with_unit(unit))?.trace)
    }
}

fn with_unit(unit: Option<TraceUnit>) -> TraceOptions {
    TraceOptions {
        unit,
        ..TraceOptions::default()
    }
}

#[test]
fn times_count_the_given_unit_or_else_milliseconds() {
    let duration = |unit| {
        Trace::parse(b"0,add,a\n3000,remove,a", unit)
            .unwrap()
            .duration()
    };
    assert_eq!((duration(None), duration("s".parse().ok())), (3.0, 3000.0));
}
