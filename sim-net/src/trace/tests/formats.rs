//! Sessions, outages, `.avt` and JSON, each against the same history as plain events.

use super::*;

/// a comes back, b stays to the end, and c leaves with a's first departure.
const STAYS: &str = "0,add,a\n0,add,b\n20000,add,c\n60000,remove,a\n60000,remove,c\n90000,add,a\n\
                     120000,remove,a\n";
pub(super) const SESSIONS: &str =
    "node,start,end\na,0,60000\nb,0,\nc,20000,60000\na,90000,120000\n";
pub(super) const AVT: &str = "# peers\na 2 0 60 90 120\nb\t1\t0\t150\nd 0\nc 1 20 60\n";

/// a's two faults overlap, and b never comes back.
const FAILURES: &str = "0,add,a\n0,add,b\n10000,remove,a\n50000,add,a\n60000,remove,b\n";
pub(super) const FAULTS: &str = r#"[
    {"node_id": "a", "event_time": 10, "event_type": "fault_start", "fault_type": {"Class": "GPU"}},
    {"node_id": "a", "event_time": 20, "event_type": "fault_start", "fault_type": null},
    {"node_id": "a", "event_time": 30, "event_type": "fault_end"},
    {"node_id": "a", "event_time": 50.0, "event_type": "fault_end"},
    {"node_id": "b", "event_time": 60, "event_type": "fault_start"}
]"#;

#[test]
fn sessions_are_arrivals_and_departures_and_an_open_one_lasts_to_the_end() {
    let rows = SESSIONS.split_once('\n').unwrap().1;
    for (text, flags) in [
        (SESSIONS.into(), ""),
        (SESSIONS.replace("b,0,", "b,0,NULL"), ""),
        (SESSIONS.replace("b,0,", "b,0"), ""),
        (SESSIONS.replace(',', "\t"), ""),
        (
            format!("Peers by start, end and id\npeerId,sessionStart,sessionEnd\n{rows}"),
            "",
        ),
        (format!("Knoten,joined_at,left_at\n{rows}"), ""),
        (format!("host,up,down\n{rows}"), ""),
        (
            format!(
                "node,start_time,end_time,status\n{}",
                rows.replace('\n', ",down\n")
            ),
            "",
        ),
        (
            format!("wer,von,bis Ende\n{rows}"),
            "end=BIS~ende,node=wer,start=von",
        ),
        (format!("wer,von,bis\n{rows}"), "node=1,start=2,end=3"),
        (rows.into(), "node=1,start=2,end=3"),
    ] {
        assert_reads_as(&text, flags, STAYS);
    }
}

#[test]
fn an_avt_session_that_ends_with_the_file_is_no_departure() {
    let trace = read(AVT, "").unwrap().trace;
    assert_eq!(trace.events(), parse(STAYS).events());
    assert_eq!((trace.duration(), trace.lambda()), (150.0, 3.0 / 280.0));
    assert_eq!(read(AVT, "unit=min").unwrap().trace.duration(), 9000.0);

    let times = String::from_iter((0..2000).map(|time| format!(" {time}")));
    let long_line = read(&format!("a 1000{times}"), "").unwrap();
    assert_eq!(long_line.trace.departures(), 999);
}

#[test]
fn outages_that_overlap_are_one_departure_and_their_nodes_are_there_from_the_start() {
    let rows = "a,10,30\na,20,50\nb,60,\n";
    for (text, flags) in [
        (FAULTS.into(), ""),
        (
            "10,down,a\n20,DOWN,a\n30,up,a\n50,up,a\n60,down,b\n".into(),
            "",
        ),
        ("0 up a\n0 up b\n10 down a\n50 up a\n60 down b\n".into(), ""),
        (
            "host,ts,status\na,10,down\na,50,up\nb,60,Fault-Start\n".into(),
            "",
        ),
        (format!("node,down,up\n{rows}"), ""),
        (
            "node,down,up\na\u{301},10,30\nÁ.,20,50\nñ\0,60,\nｎ\u{303},60,\n".into(),
            "",
        ),
        (
            "node,why,down,up\na,\"a \"\"hot\"\"\n\nfan, 2\",10,50\nb,,60,\n".into(),
            "",
        ),
        (
            "node,down,up\na,10,30\na,30,50\na,35,35\nb,60,\n".into(),
            "",
        ),
        (format!("server,outage_start,outage_end\n{rows}"), ""),
        (format!("nodenum,Prob Started,Prob Fixed\n{rows}"), ""),
        (
            format!("node,start,end\n{rows}"),
            "node=node,down=start,up=end",
        ),
    ] {
        assert_reads_as(&text, &format!("unit=s {flags}"), FAILURES);
    }
}

#[test]
fn outages_with_dates_or_unix_times_start_at_the_first_one() {
    let events = "0,add,a\n0,add,b\n0,remove,a\n60000,add,a\n120000,remove,b\n";
    let dated = "a,2024-03-14 10:00,2024-03-14 10:01\nb,2024-03-14 10:02,";
    for rows in [dated, "a,1700000000,1700000060\nb,1700000120,"] {
        assert_reads_as(&format!("node,down,up\n{rows}"), "unit=s", events);
    }
}

#[test]
fn nodes_that_never_fail_are_added_to_outages_alone() {
    let (named, all) = (read(FAULTS, "unit=s"), read(FAULTS, "unit=s nodes=5"));
    let (named, all) = (named.unwrap(), all.unwrap());
    assert_eq!(
        (all.trace.most_present(), all.trace.lambda()),
        (5, 2.0 / 260.0)
    );
    assert!(named.warnings[0].contains("--nodes") && all.warnings.is_empty());
    let refusal = |text, flags| read(text, flags).unwrap_err().to_string();
    assert!(refusal(FAULTS, "nodes=1").contains("from 2 to"));
    assert!(refusal(STAYS, "nodes=9").contains("drop --nodes"));
}

#[test]
fn every_shape_of_json_gives_the_same_events() {
    let records = |record: fn([&str; 3]) -> String| {
        let fields = STAYS.lines().map(|row| Vec::from_iter(row.split(',')));
        Vec::from_iter(fields.map(|fields| record(fields.try_into().unwrap())))
    };
    let objects = records(|[t, e, n]| format!(r#"{{"time": {t}, "event": "{e}", "node": "{n}"}}"#));
    let arrays = records(|[t, e, n]| format!(r#"[{t}, "{e}", "{n}"]"#));
    let nested = records(|[t, e, n]| format!(r#"{{"a": "{t}", "b": "{e}", "c": {{"d": "{n}"}}}}"#));
    let sessions = r#"[{"id": 1, "start": 0, "end": 60000}, {"id": 2, "start": 0},
        {"id": 3, "start": 2e4, "end": 60000}, {"id": 1, "start": 90000, "end": 120000}]"#;
    for (text, flags) in [
        (format!("[{}]", objects.join(",")), ""),
        (format!("\u{feff}{}\r\n", objects.join("\r\n")), ""),
        (
            format!(r#"{{"tags": ["x"], "events": [{}]}}"#, objects.join(",\n")),
            "",
        ),
        (format!("[\n{}]", arrays.join(",\n")), ""),
        (arrays.join("\n"), ""),
        (nested.join("\n"), "time=a,event=b,node=c.d"),
        (sessions.into(), ""),
    ] {
        assert_reads_as(&text, flags, STAYS);
    }
}

#[test]
fn the_summary_says_how_the_file_was_read_and_what_it_holds() {
    assert_eq!(
        read(SESSIONS, "").unwrap().summary,
        "read sessions from the columns \"node\", \"start\", \"end\", with times in units of 1 ms: \
         3 nodes, up to 3 at once, and 3 departures in 2 min, so λ = 43.2/h; the largest burst is 2"
    );
}

#[test]
fn what_surrounds_a_pasted_or_exported_table_is_not_taken_for_rows() {
    let (table, events) = (
        "node,start,end\na,0,5\nb,2,9\n",
        "0,add,a\n2,add,b\n5,remove,a\n9,remove,b",
    );
    let json = r#"[{"node":"a","start":0,"end":5},{"node":"b","start":2,"end":9}]"#;
    for text in [
        format!("```csv\n{table}```\n"),
        format!("```json\r\n{json}\r\n```"),
        format!("// exported 2024-04-27\n{json}"),
        "note,node,start,end\n\"x, y\",a,0,5\n \"x, y\",b,2,9\n".into(),
        "note,node,start,end\n\"two\nlines\",a,0,5\n,b,2,9\n".into(),
    ] {
        assert_reads_as(&text, "", events);
    }
    let summed = read(&format!("{table}Total,2,14\n"), "unit=ms").unwrap();
    assert_eq!(summed.trace, parse(events));
    assert!(summed.warnings[0].starts_with("line 4 "), "{summed:?}");
    let named = read(&format!("{table}total1,2,14\n"), "").unwrap();
    assert_eq!(named.trace.departures(), 3);
}

#[test]
fn a_table_that_cannot_be_meant_is_refused_with_its_line_and_the_way_out() {
    for (text, flags, line, cause) in [
        ("a,0,60\nb,0,90", "", 1, "--trace-columns"),
        (
            "Log\nwer,von,bis\na,0,60",
            "",
            2,
            "\"wer\", \"von\", \"bis\"",
        ),
        ("a,0,add\na,5,remove", "", 1, "--trace-columns"),
        ("down,up,cause\n5,9,disk\n7,8,fan", "", 1, "--trace-columns"),
        ("start,end\n0,60\n5,90", "", 1, "\"start\", \"end\""),
        (
            "0,add,a\n0,add,b\n5,remove,a\n#REF!,remove,b",
            "",
            4,
            "is no time",
        ),
        (SESSIONS, "node=host,start=start,end=end", 1, "not among"),
        (
            "node,start,end\na,0,5\nb,9,7",
            "",
            3,
            "its end is before its start",
        ),
        ("node,start,end\na,0,5\nb,,7", "", 3, "a value for start"),
        (
            "node,start,end\na,0,5\nb,1,500,7",
            "",
            3,
            "more than 3 fields",
        ),
        ("0,up,a\n5,up,a\n9,down,a", "", 2, "while it is up"),
        ("1,down,a\n5,down,a\n9,up,a", "", 3, "repeated rows"),
        (
            "a 1 0 5\nb 1 0 9\nc 2 0 9",
            "",
            3,
            "that many starts and ends",
        ),
        (&FAULTS.replace("30,", "30"), "", 4, "not JSON"),
        (&FAULTS.replace("50.0", "\"soon\""), "", 5, "is no time"),
        (r#"[{"x": 1, "y": 2, "z": 3}]"#, "", 1, "--trace-columns"),
    ] {
        assert_refused(text, flags, line, cause);
    }
    for columns in [
        "",
        "node=a,time=b",
        "node=a,start=b,up=c",
        "node=a,down=a,up=c",
    ] {
        assert!(columns.parse::<TraceColumns>().is_err(), "{columns}");
    }
}

#[test]
fn sessions_that_leave_the_pool_empty_may_be_outages() {
    let rows = "host,start,end\na,0,100000\nb,500000,600000\na,900000,950000\n";
    assert!(read(rows, "").unwrap().warnings[0].contains("down=COLUMN"));
    let with_one_that_stays = read(&format!("{rows}c,0,\n"), "").unwrap();
    assert!(with_one_that_stays.warnings.is_empty());
}

#[test]
fn a_word_for_an_event_far_down_a_file_of_sessions_does_not_hide_its_header() {
    let with_last_note = |note: &str| {
        let rows = (0..200).map(|node| format!("n{node},{node}000,{node}900,fine\n"));
        let rows = String::from_iter(rows);
        parse(&format!("node,start,end,note\n{rows}z,0,300000,{note}\n"))
    };
    assert_eq!(with_last_note("down"), with_last_note("fine"));
}

#[test]
fn events_are_found_below_any_number_of_titles() {
    assert_reads_as(&("Some words\n".repeat(200) + STAYS), "", STAYS);
}
