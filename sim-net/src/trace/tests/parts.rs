use super::*;

const WHOLE: &str = "0,add,a\n0,add,b\n0,add,c\n20000,remove,a\n50000,remove,b\n60000,add,a\n\
                     80000,remove,c\n100000,add,d\n";

#[test]
fn two_halves_share_no_departure_and_the_second_starts_with_those_present() {
    let first = "0,add,a\n0,add,b\n0,add,c\n20000,remove,a\n50000,remove,b\n";
    let second = "0,add,c\n10000,add,a\n30000,remove,c\n50000,add,d\n";
    for (range, events) in [("..50%", first), ("0..50s", first), ("50%..", second)] {
        assert_reads_as(WHOLE, &format!("range={range}"), events);
    }
    assert_reads_as(WHOLE, "range=..1y", WHOLE);
    let summary = read(WHOLE, "range=10s..90%").unwrap().summary;
    let expected = "from 10 s to 1.5 min of 1.67 min: 3 nodes, up to 3 at once, and 3 departures";
    assert!(summary.contains(expected), "{summary}");
}

#[test]
fn a_range_that_is_malformed_or_has_no_departure_is_refused() {
    for text in ["", "50%", "-1s..", "..101%", "nan%..", "1d-2d"] {
        assert!(text.parse::<TraceRange>().is_err(), "{text}");
    }
    for range in ["..10s", "90%..", "60s..30s", "1y..", "50%..50%"] {
        let error = read(WHOLE, &format!("range={range}")).unwrap_err();
        assert!(error.to_string().contains("widen"), "{range}: {error}");
    }
}
