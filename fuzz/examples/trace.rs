//! A user's trace file.

#![no_main]

use planaria_sim_net::trace::{Reading, TraceOptions};

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    let mut outages = TraceOptions::default();
    (outages.unit, outages.nodes) = ("1d".parse().ok(), Some(8));
    let mut numbered = TraceOptions::default();
    numbered.columns = "node=1,start=2,end=3".parse().ok();
    numbered.dates = "dmy".parse().ok();
    let mut circle = TraceOptions::default();
    circle.area = "circle:1.5,2,500m".parse().ok();
    let mut dirty = TraceOptions::default();
    dirty.skip_bad_rows = true;
    let mut dirty_box = dirty.clone();
    (dirty_box.area, dirty_box.range) = ("box:-1,-1,2,2.05".parse().ok(), "1%..".parse().ok());
    for options in [
        TraceOptions::default(),
        outages,
        numbered,
        circle,
        dirty,
        dirty_box,
    ] {
        match Reading::of_bytes(file, &options) {
            Ok(Reading { trace, summary, .. }) => {
                assert!(trace.lambda().is_finite() && trace.lambda() > 0.0);
                assert!(trace.events().is_sorted_by_key(|event| event.time));
                assert!(trace.most_present() > 0 && !summary.contains(char::is_control));
            }
            Err(error) => assert!(!error.to_string().contains(char::is_control), "{error}"),
        }
    }
});
