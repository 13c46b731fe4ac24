//! Made-up tracks against the rule for stays.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::trace::tests::{assert_refused, options, read};
use crate::trace::{Change, Reading};

mod formats;

const CIRCLE: &str = "unit=s area=circle:0,0,100m";

/// Each event as its time, which is negative for a departure.
fn signed_times(trace: &Trace) -> Vec<f64> {
    let signed = |event: &order::Event| match event.change {
        Change::Add => event.time,
        Change::Remove => -event.time,
    };
    let rounded = |event| (signed(event) * 1e3).round() / 1e3;
    trace.events().iter().map(rounded).collect()
}

#[track_caller]
fn times(text: &str, flags: &str) -> Vec<f64> {
    let reading = read(text, flags).unwrap_or_else(|error| panic!("{error} in {text:?}"));
    signed_times(&reading.trace)
}

/// A table of `rows`, which are parted by spaces, with a far fix at each end of 1,000 seconds.
fn planar(rows: &str) -> String {
    let rows = rows.replace(' ', "\n");
    format!("node,time,x,y\nfar,0,9000,0\n{rows}\nfar,1000,9000,0\n")
}

#[test]
fn a_device_arrives_and_departs_where_its_line_crosses_the_edge() {
    for (rows, expected) in [
        // Both fixes are outside, and the chord is 160 m long.
        ("a,100,-200,60 a,500,200,60", &[220.0, -380.0][..]),
        (
            "a,10,0,0 a,20,50,0 a,30,150,0 a,40,50,0 a,50,0,0",
            &[10.0, -25.0, 35.0, -50.0],
        ),
        // It touches the edge from inside, and stands still.
        ("a,10,0,0 a,20,100,0 a,30,0,0 a,40,0,0", &[10.0, -40.0]),
        // A gap of 10 minutes is bridged, and a longer one is not.
        ("a,10,0,0 a,610,0,0", &[10.0, -610.0]),
        (
            "a,10,0,0 a,20,0,0 a,621,0,0 a,630,0,0",
            &[10.0, -20.0, 621.0, -630.0],
        ),
        // Of two fixes at one time the first counts, whatever the order of the times.
        ("a,30,200,0 a,10,0,0 a,30,0,0 a,10,500,0", &[10.0, -20.0]),
        // A lone fix and a tangent are no stays, and nor is the end of the file a departure.
        (
            "b,5,0,0 c,1,-50,100 c,9,50,100 a,10,0,0 a,20,0,0 d,900,0,0 d,1000,0,0",
            &[10.0, -20.0, 900.0],
        ),
    ] {
        assert_eq!(times(&planar(rows), CIRCLE), expected, "{rows}");
    }
    let gap = planar("a,10,0,0 a,20,0,0 a,621,0,0");
    assert_eq!(times(&gap, &format!("{CIRCLE} gap=601")), [10.0, -621.0]);
    let corner = planar("a,0,-100,-50 a,400,300,350 b,0,-9,500 b,9,500,500");
    assert_eq!(
        times(&corner, "unit=s area=box:200,0,0,100"),
        [100.0, -150.0]
    );
}

#[test]
fn degrees_become_metres_about_the_centre_of_the_area() {
    // A degree of latitude is 111,195.08 m, and at 60° one of longitude is half of that.
    let crossing = |from: &str, to: &str, area: &str| {
        let rows = format!("id,time,lat,lon\na,0,{from}\na,400,{to}\n");
        times(&rows, &format!("unit=s area={area}"))
    };
    let circle = "circle:60,10,1111.9508m";
    assert_eq!(crossing("59.98,10", "60.02,10", circle), [100.0, -300.0]);
    assert_eq!(crossing("60,9.96", "60,10.04", circle), [100.0, -300.0]);
    for area in ["circle:60,180,1.1119508km", "box:59,179.98,61,-179.98"] {
        assert_eq!(crossing("60,179.96", "60,-179.96", area), [100.0, -300.0]);
    }
    let far_side = "id,time,lat,lon\na,0,60,179\na,400,60,-179\n";
    assert!(read(far_side, "area=circle:60,0,5km").is_err());
}

#[test]
fn a_fix_at_latitude_0_is_no_trip_to_the_equator() {
    let rows = "id,time,lat,lon\na,0,40,5\na,60,0,0\na,120,40,5\nb,200,41,5\n";
    let reading = read(rows, "unit=s area=circle:40,5,1km").unwrap();
    assert_eq!(signed_times(&reading.trace), [0.0, -120.0]);
    assert!(reading.warnings[0].contains("latitude 0"), "{reading:?}");
    let there = "id,time,lat,lon\na,0,0,0\na,60,0,0\nb,200,1,1\n";
    assert_eq!(times(there, CIRCLE), [0.0, -60.0]);
}

/// Five devices that go in and out, with a fix a minute during `minutes`.
fn commuters(minutes: impl Iterator<Item = u32>) -> String {
    let fix = |minute: u32| {
        (0..5).map(move |it| format!("n{it},{},{},7\n", 60 * minute, (minute + 7 * it) % 40 * 5))
    };
    format!(
        "node,time,x,y\n{}",
        String::from_iter(minutes.flat_map(fix))
    )
}

#[test]
fn a_silence_of_all_devices_gets_a_range_that_works() {
    let rows = commuters((0..=100).chain(200..=500));
    let warnings = |range: &str| read(&rows, &format!("{CIRCLE} {range}")).unwrap().warnings;
    let [warning] = warnings("").try_into().unwrap();
    assert!(
        warning.contains("silent for 1.67 h, from 1.67 h"),
        "{warning}"
    );
    assert!(
        warning.ends_with("--trace-range 210min..500min"),
        "{warning}"
    );
    assert_eq!(warnings("range=210min..500min"), [""; 0]);
    let one_by_one =
        planar("a,10,0,0 a,20,0,0 a,30,0,0 b,900,0,0 b,910,0,0").replace("far,0", "a,0");
    assert_eq!(read(&one_by_one, CIRCLE).unwrap().warnings, [""; 0]);
}

#[test]
fn what_is_probably_misread_gets_a_warning() {
    let staggered = planar("a,930,0,0 a,990,0,0 b,920,0,0 b,980,0,0");
    for (text, flags, advice) in [
        (
            &*commuters(0..1100).replace(",7\n", "0,7\n"),
            "area=circle:0,0,100m",
            "--trace-unit",
        ),
        (
            &format!("{}a,0,0,0\na,9,0,0", commuters(0..9)),
            "unit=s area=circle:0,0,100m gap=30",
            "--max-gap",
        ),
        (
            "node,time,x,y\na,0,11.5,48.1\na,9,11.6,48.2\nb,20,11.5,48.1",
            "unit=s area=circle:48,11,1km",
            "lat=y",
        ),
        (&staggered, CIRCLE, "2 devices have their last fix"),
    ] {
        let warnings = read(text, flags).unwrap().warnings;
        assert!(warnings[0].contains(advice), "{advice}: {warnings:?}");
    }
}

#[test]
fn an_area_that_is_missing_or_misplaced_is_refused_with_where_the_fixes_are() {
    let rows = "id,time,lat,lon\na,0,48.1,11.5\na,60,48.2,11.6\n";
    for (flags, problem) in [
        ("", "with --area"),
        ("area=circle:11.5,48.1,5km", "no device stays in"),
        ("area=circle:48.1,11.5,50km", "no device departs from"),
        ("area=circle:500,500,5km", "no latitude"),
    ] {
        let error = read(rows, flags).unwrap_err().to_string();
        let bounds = "box:48.1,11.5,48.2,11.6, as latitude";
        assert!(error.contains(problem) && error.contains(bounds), "{error}");
    }
    assert_refused("node,start,end\na,0,5", CIRCLE, 1, "drop --area");
    for flags in ["gap=0", "gap=NaN", "nodes=5", "node=1,start=2,end=3"] {
        assert!(
            read(&commuters(0..60), &format!("{CIRCLE} {flags}")).is_err(),
            "{flags}"
        );
    }
    for area in [
        "",
        "circle:1,2",
        "circle:1,2,0m",
        "circle:nan,2,5",
        "circle:1,2,5mi",
        "box:1,2,1,5",
    ] {
        assert!(area.parse::<Area>().is_err(), "{area}");
    }
}

#[test]
fn the_record_has_a_bounded_sample_of_the_tracks_within_the_range() {
    let fix = |(device, step): (u32, u32)| format!("{device},{step},{},{device}\n", step % 40 * 9);
    let fixes = (0..40).flat_map(|device| (0..200).map(move |step| (device, step)));
    let rows = format!("node,time,x,y\n{}", String::from_iter(fixes.map(fix)));
    let area = |flags: &str| read(&rows, flags).unwrap().trace.record(0.0).area.unwrap();
    let whole = area(CIRCLE);
    let points = whole.tracks.concat();
    assert!(
        whole.devices == 30 && (1000..=1800).contains(&points.len()),
        "{whole:?}"
    );
    assert!(points.iter().all(|&(x, _)| (0.0..=130.0).contains(&x)));
    let part = area(&format!("{CIRCLE} range=10s..12s"));
    assert!(
        part.tracks
            .concat()
            .iter()
            .all(|&(x, _)| (90.0..=108.0).contains(&x))
    );
}

/// Reads with pieces and sorted runs of the given sizes.
fn in_small_parts(mut bytes: &[u8], piece: usize, run: usize) -> Result<Trace, TraceError> {
    let (options, mut bad) = (options(CIRCLE), BadRows::new(false));
    let fixes = Fixes::new(options.area, Sorter::new(run), &mut bad);
    let draft = cut(
        Pieces::new(&mut bytes, piece),
        fixes,
        options.area.unwrap(),
        &options,
    );
    Ok(draft?.trace)
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 40,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn no_order_encoding_or_size_of_pieces_and_runs_changes_the_stays(
        rows in Just(Vec::from_iter(commuters(0..30).lines().skip(1).map(String::from))).prop_shuffle(),
        ending in prop::sample::select(&["\n", "\r\n", "\r", ",\"é\nè\"\n"][..]),
        encoding in 0..3,
        piece in 100..400usize,
        run in 1..200usize,
    ) {
        // Each fix is followed, much later, by another at its time that must not count.
        let repeats = rows.iter().map(|row| format!("{row}000"));
        let rows = Vec::from_iter(rows.iter().cloned().chain(repeats)).join(ending);
        let text = format!("node,time,x,y,note\n{rows}{ending}");
        let encoded = |text: &str| match encoding {
            0 => text.as_bytes().to_vec(),
            1 => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            _ => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        };
        let whole = read(&commuters(0..30), CIRCLE).unwrap().trace;
        prop_assert_eq!(in_small_parts(&encoded(&text), 2 * piece, run).unwrap().events, whole.events);

        let error = in_small_parts(&encoded(&format!("{text}n0,soon,0,0")), 2 * piece, run);
        let line = 2 + 300 * (1 + usize::from(ending.contains('é')));
        let is_at_line = matches!(error, Err(TraceError::Line { line: at, .. }) if at == line);
        prop_assert!(is_at_line, "{:?}", error);
    }

    /// The stays are checked against the position at each of many moments.
    #[test]
    fn a_device_is_present_just_when_its_line_is_inside(
        steps in prop::collection::vec((1..700u32, -200..200i32, -200..200i32), 20),
        is_round: bool,
    ) {
        let fixes = Vec::from_iter(steps.iter().scan(0.0, |time, &(wait, x, y)| {
            *time += f64::from(wait);
            Some([*time, f64::from(x), f64::from(y)])
        }));
        let rows = String::from_iter(fixes.iter().map(|[t, x, y]| format!("a,{t},{x},{y}\n")));
        let area = if is_round { "circle:20,0,150m" } else { "box:-130,-90,170,90" };
        let text = format!("node,time,x,y\nb,0,0,0\n{rows}");
        let trace = read(&text, &format!("unit=s area={area}")).unwrap().trace;
        for (pair, share) in fixes.windows(2).flat_map(|it| (0..20).map(move |at| (it, 0.0213 + f64::from(at) / 20.0))) {
            let [time, x, y] = [0, 1, 2].map(|at| pair[0][at] + share * (pair[1][at] - pair[0][at]));
            let is_inside = match is_round {
                true => (x - 20.0).hypot(y) < 150.0,
                false => (x - 20.0).abs() < 150.0 && y.abs() <= 90.0,
            };
            let is_present = trace.events().partition_point(|it| it.time < time) % 2 == 1;
            prop_assert_eq!(is_present, is_inside && pair[1][0] - pair[0][0] <= 600.0);
        }
    }
}

#[test]
fn no_damage_to_a_file_of_positions_causes_a_panic() {
    for text in formats::ALL {
        for (at, byte) in (0..text.len()).zip(b"9e-\"<\n\xff".iter().cycle()) {
            let mut bytes = text.as_bytes().to_vec();
            bytes[at] = *byte;
            match Reading::of_bytes(&bytes, &options(&format!("{CIRCLE} bad=skip"))) {
                Ok(Reading { trace, .. }) => assert!(trace.lambda().is_finite()),
                Err(error) => assert!(!error.to_string().contains(char::is_control), "{error}"),
            }
        }
    }
}
