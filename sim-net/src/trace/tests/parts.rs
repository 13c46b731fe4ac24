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

#[test]
fn the_low_point_is_the_first_time_at_the_fewest_nodes_once_the_pool_has_filled() {
    let low = |text: &str| {
        let low = parse(text).low_point();
        (low.nodes, low.time)
    };
    assert_eq!(low(WHOLE), (1, 50.0));
    let growing = "0,add,a\n1000,add,b\n2000,add,c\n2000,add,d\n2000,add,e\n7000,remove,a\n\
                   7000,remove,b\n8000,add,f\n9000,remove,c\n9500,add,g\n9500,add,h\n9500,add,i\n";
    assert_eq!(low(growing), (3, 7.0));
    let rows = |time: u32, event: &str, nodes: std::ops::Range<u32>| {
        String::from_iter(nodes.map(|node| format!("{time}000,{event},{node}\n")))
    };
    let collapse = rows(0, "add", 0..8) + &rows(1, "remove", 0..7) + &rows(2, "add", 8..30);
    assert_eq!(low(&(collapse + &rows(9, "remove", 8..9))), (1, 1.0));
    assert_eq!(
        low("0,add,a\n0,add,b\n5000,remove,a\n6000,remove,b\n"),
        (0, 6.0)
    );
}

#[test]
fn a_record_has_the_pool_the_bursts_and_the_stays_with_those_that_are_cut_short() {
    let trace = parse(WHOLE);
    assert_eq!(trace.absences(), [40.0]);
    let record = trace.record(0.0);
    let pool = [
        (0.0, 3),
        (20.0, 2),
        (50.0, 1),
        (60.0, 2),
        (80.0, 1),
        (100.0, 2),
        (100.0, 2),
    ];
    assert_eq!(record.pool, pool);
    assert_eq!(record.bursts, [(1, 3)]);
    // Stays of 20, 50 and 80 s end, and the trace's end cuts short one of 40 s and one of none.
    let stays = [
        (0.0, 1.0),
        (0.0, 1.0),
        (20.0, 0.75),
        (40.0, 0.75),
        (50.0, 0.375),
        (80.0, 0.0),
    ];
    assert_eq!(record.stays, stays);
}

#[test]
fn close_departures_are_one_burst_only_when_they_are_too_many_for_chance() {
    // One of 50 nodes restarts every 100 s. Once, 20 more do so a second apart.
    let mut rows = String::from_iter((0..50).map(|node| format!("0,add,{node}\n")));
    let steady = (1..=500).map(|turn| (100 * turn, turn % 50));
    for (second, node) in steady.chain((1..=20).map(|node| (20_000 + node, node))) {
        rows += &format!("{second}000,remove,{node}\n{second}000,add,{node}\n");
    }
    let bursts = |window| parse(&rows).record(window).bursts;
    assert_eq!(bursts(0.0), [(1, 520)]);
    assert_eq!(bursts(250.0), [(1, 497), (23, 1)]);
}

#[test]
fn the_record_of_a_long_trace_is_short_and_keeps_its_trough() {
    let mut rows = String::from("0,add,a\n0,add,b\n0,add,c\n1000500,remove,a\n1000600,add,a\n");
    for second in (0..5000).step_by(2).skip(1) {
        rows += &format!("{second}000,remove,b\n{}000,add,b\n", second + 1);
    }
    let pool = parse(&rows).record(0.0).pool;
    assert!(pool.len() <= 601 && pool.contains(&(1000.5, 1)), "{pool:?}");
}
