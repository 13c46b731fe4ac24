//! Tests that need a tool which a machine may lack.

use std::io::Write;

/// Says on the terminal that the calling test is skipped. With `PLANARIA_TEST_ALL=1` nothing may
/// be skipped, and the test fails.
pub(crate) fn skip(reason: &str) {
    let required = std::env::var_os("PLANARIA_TEST_ALL").is_some_and(|value| value == "1");
    assert!(!required, "PLANARIA_TEST_ALL=1 is set, but {reason}");
    let thread = std::thread::current();
    let test = thread.name().unwrap_or("a test");
    // The test runner would swallow `eprintln!`.
    let _ = writeln!(std::io::stderr(), "skipped {test}: {reason}");
}
