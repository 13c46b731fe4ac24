use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

mod dirty;
mod formats;
mod parts;
mod times;

/// At 60 s, b restarts, c arrives as a leaves, and d comes and goes.
const PLAIN: &str = "0,add,a\n0,add,b\n60000,remove,a\n60000,add,c\n60000,remove,b\n60000,add,b\n\
                     60000,add,d\n60000,remove,d\n90500,remove,c\n120000,add,a\n";

fn parse(text: &str) -> Trace {
    trace_of(text.as_bytes()).unwrap_or_else(|error| panic!("{error} in {text:?}"))
}

fn trace_of(bytes: &[u8]) -> Result<Trace, TraceError> {
    Ok(Reading::of_bytes(bytes, &TraceOptions::default())?.trace)
}

/// Options written as `unit=s dates=dmy nodes=5 node=a,time=b,event=c`, with `~` for a space.
pub(super) fn options(flags: &str) -> TraceOptions {
    let mut options = TraceOptions::default();
    for flag in flags.split_whitespace() {
        match flag.split_once('=').unwrap() {
            ("unit", unit) => options.unit = Some(unit.parse().unwrap()),
            ("dates", order) => options.dates = Some(order.parse().unwrap()),
            ("nodes", nodes) => options.nodes = Some(nodes.parse().unwrap()),
            ("range", range) => options.range = Some(range.parse().unwrap()),
            ("area", area) => options.area = Some(area.parse().unwrap()),
            ("gap", seconds) => options.max_gap = Some(seconds.parse().unwrap()),
            ("bad", "skip") => options.skip_bad_rows = true,
            _ => options.columns = Some(flag.replace('~', " ").parse().unwrap()),
        }
    }
    options
}

pub(super) fn read(text: &str, flags: &str) -> Result<Reading, TraceError> {
    Reading::of_bytes(text.as_bytes(), &options(flags))
}

#[track_caller]
fn assert_reads_as(text: &str, flags: &str, events: &str) {
    let reading = read(text, flags).unwrap_or_else(|error| panic!("{error} in {text:?}"));
    assert_eq!(reading.trace, parse(events), "{text:?}");
}

#[track_caller]
pub(super) fn assert_refused(text: &str, flags: &str, line: usize, cause: &str) {
    let message = read(text, flags).unwrap_err().to_string();
    let named = message.starts_with(&format!("line {line}: ")) && message.contains(cause);
    assert!(named, "{text:?} gave {message}");
}

fn with_times([start, minute, later, end]: [&str; 4], separator: &str) -> String {
    let rows = PLAIN.lines().map(|row| {
        let (time, rest) = row.split_once(',').unwrap();
        let time = match time {
            "0" => start,
            "60000" => minute,
            "90500" => later,
            _ => end,
        };
        format!("{time}{separator}{}\n", rest.replace(',', separator))
    });
    rows.collect()
}

#[test]
fn lambda_counts_the_stays_that_are_still_going_on() {
    let trace = parse(PLAIN);
    assert_eq!(trace.departures(), 4);
    assert_eq!(trace.node_time(), 60.0 + 120.0 + 30.5);
    assert_eq!(trace.lambda(), 4.0 / 210.5);
    assert_eq!(trace.duration(), 120.0);
}

#[test]
fn at_equal_times_departures_come_first() {
    let trace = parse("0,add,b\n5,add,a\n5,remove,b\n");
    let order: Vec<_> = trace.events().iter().map(|e| (e.change, e.node)).collect();
    let expected = [(Change::Add, 0), (Change::Remove, 0), (Change::Add, 1)];
    assert_eq!(order, expected);
    assert_eq!(trace.most_present(), 1);
}

#[test]
fn every_way_of_saving_a_trace_gives_the_same_events() {
    let reordered = PLAIN.lines().map(|row| {
        let fields: Vec<_> = row.split(',').collect();
        format!("7,{},{},{}\n", fields[2], fields[0], fields[1])
    });
    for text in [
        format!("\u{feff}{PLAIN}"),
        PLAIN.replace('\n', "\r\n"),
        PLAIN.replace('\n', "\r"),
        PLAIN.replace(',', ";"),
        PLAIN.replace(',', "\t"),
        PLAIN.replace(',', "  "),
        PLAIN.replace(',', " , "),
        PLAIN.replace(",add,", ",\"add\","),
        PLAIN.replace('\n', ",,\n\n,,\n  \n# a note\n"),
        PLAIN.to_uppercase(),
        PLAIN.replace("remove,a", "Remove,A"),
        PLAIN.replace("add", "join").replace("remove", "leave"),
        format!("time,event,node\n{PLAIN}"),
        format!(
            "time,event,node\n{}",
            PLAIN.replace("add,c\n", "add,c\ntime,event,node\n")
        ),
        PLAIN.replace('\n', ",us-east,p3.2xlarge\n"),
        PLAIN.replace("remove,a", "remove,a,a note on one row"),
        format!("[Draft] nodes\n{PLAIN}"),
        format!("Zeit,Ereignis,Knoten\n{PLAIN}"),
        format!("milliseconds,add|remove,node\n{PLAIN}"),
        format!("Nodes that join and leave, 19\" racks\n\ntime,event,node\n{PLAIN}"),
        format!("2024 spot instances, zone b\n{PLAIN}"),
        format!(
            "id,node_id,event_time,event_type\n{}",
            String::from_iter(reordered)
        ),
    ] {
        assert_eq!(parse(&text), parse(PLAIN), "{text:?}");
    }
}

#[test]
fn utf16_and_code_pages_give_the_same_events() {
    let mut files = vec![[b"Caf\xe9\n", PLAIN.as_bytes()].concat()];
    for text in [PLAIN.to_owned(), format!("\u{feff}{PLAIN}")] {
        files.push(text.encode_utf16().flat_map(u16::to_le_bytes).collect());
        files.push(text.encode_utf16().flat_map(u16::to_be_bytes).collect());
    }
    for bytes in files {
        assert_eq!(trace_of(&bytes).unwrap(), parse(PLAIN));
    }
}

#[test]
fn dates_and_other_units_give_the_same_events() {
    let zoned = [
        "2024-02-29T23:59:00Z",
        "2024-03-01T01:00:00+01:00",
        "2024-02-29 18:30:30.5-0530",
        "2024-03-01t00:01z",
    ];
    let local = [
        "2024-02-29 23:59",
        "2024-03-01",
        "2024-03-01T00:00:30.500",
        "2024-03-01 00:01:00",
    ];
    let epoch = ["1700000000", "1700000060", "1700000090.5", "1700000120"];
    for (times, separator, unit) in [
        (zoned, ",", "ms"),
        (local, ",", "h"),
        (epoch, ",", "Seconds"),
        (["0", "60,000", "90,5", "1,2e2"], ";", "s"),
        (["0", "120", "181", "240"], "\t", "500ms"),
    ] {
        let text = with_times(times, separator);
        assert_reads_as(&text, &format!("unit={unit}"), PLAIN);
    }
}

#[test]
fn what_is_ambiguous_or_impossible_is_refused_with_its_line() {
    for (text, line, cause) in [
        ("0,add,a\n\n5,remove,b", 3, "before it is added"),
        ("0,add,a\r\n5,add,a", 2, "present since line 1"),
        ("9,remove,a\n0,add,a\n5,remove,a", 1, "absent since line 3"),
        ("0,add,a\n5,reboot,a", 2, "is no event"),
        ("0,ad,a\n0,add,b\n5,remove,b", 1, "is no event"),
        ("soon,add,a\n0,add,b\n5,remove,b", 1, "is no time"),
        ("0,on,a\n5,off,a", 1, "add or remove"),
        ("0,add,a\n5,remove", 2, "and a node"),
        ("0,add,a\n1,500,remove,a", 2, "more than 3 fields"),
        ("0;add;a\n1,500;remove;a", 2, "decimals or thousands"),
        ("0;add;a\n1.500;remove;a", 2, "decimals or thousands"),
        ("0,add,a\n-5,remove,a", 2, "is no time"),
        ("0,add,a\nNaN,remove,a", 2, "is no time"),
        ("01/02/2024,add,a", 1, "--trace-dates dmy or mdy"),
        ("2023-02-29,add,a", 1, "is no time"),
        ("0,add,a\n2024-03-01,remove,a", 2, "line 1 has a number"),
        ("2024-03-01,add,a\n2024-03-02T00:00Z,leave,a", 2, "no zone"),
        ("time (s),event,node\n0,add,a", 1, "--trace-unit s"),
        (&"x".repeat(5000), 1, "4096 bytes"),
    ] {
        assert_refused(text, "", line, cause);
    }
}

#[test]
fn a_trace_with_nothing_to_fit_is_refused() {
    let error = |text: &str| trace_of(text.as_bytes()).unwrap_err();
    assert!(matches!(error(""), TraceError::Empty));
    assert!(matches!(error("time,event,node\n"), TraceError::Empty));
    assert!(matches!(error("0,add,a\n5,add,b"), TraceError::NoRate));
    assert!(matches!(error("0,add,a\n0,remove,a"), TraceError::NoRate));
}

#[test]
fn a_unit_must_be_a_positive_time() {
    for text in ["", "0s", "5", "furlongs", "-1s", "2years"] {
        assert!(text.parse::<TraceUnit>().is_err(), "{text}");
    }
}

fn assert_sound(bytes: &[u8]) {
    match trace_of(bytes) {
        Ok(trace) => {
            assert!(trace.lambda().is_finite() && trace.lambda() > 0.0);
            assert!(trace.events().is_sorted_by_key(|event| event.time));
        }
        Err(error) => assert!(!error.to_string().contains(char::is_control), "{error}"),
    }
}

const ROW_LIKE: &str = "((time|id|[0-9]{1,22}|[-+0-9.,eé]{0,6}|2024-0[0-3]-[0-3]1[T é][0-9:.]{0,9}\
    [-+ZU][0-9:é]{0,5})?[,;\t \"]{1,2}(add|leave|event)?[,;\t ](a|b|node)?[,\r\n]){0,6}";

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn the_order_of_rows_does_not_matter(rows in Just(Vec::from_iter(PLAIN.lines())).prop_shuffle()) {
        prop_assert_eq!(parse(&rows.join("\n")), parse(PLAIN));
    }

    #[test]
    fn no_bytes_cause_a_panic(bytes: Vec<u8>) {
        assert_sound(&bytes);
    }

    #[test]
    fn nothing_like_a_trace_causes_a_panic(text in ROW_LIKE) {
        assert_sound(text.as_bytes());
    }

    #[test]
    fn no_damage_to_a_trace_causes_a_panic(
        text in prop::sample::select(&[PLAIN, formats::SESSIONS, formats::FAULTS, formats::AVT, times::MIXED][..]),
        at: prop::sample::Index,
        byte: u8,
    ) {
        let mut bytes = text.as_bytes().to_vec();
        *at.get_mut(&mut bytes) = byte;
        assert_sound(&bytes);
    }
}
