//! A user's trace file.

#![no_main]

use planaria_sim_net::trace::Trace;

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    for unit in [None, "1d".parse().ok()] {
        match Trace::parse(file, unit) {
            Ok(trace) => {
                assert!(trace.lambda().is_finite() && trace.lambda() > 0.0);
                assert!(trace.events().is_sorted_by_key(|event| event.time));
                assert!(trace.most_present() > 0);
            }
            Err(error) => assert!(!error.to_string().contains(char::is_control), "{error}"),
        }
    }
});
