//! Logs as real systems and real people leave them.

use super::*;

const STAYS: &str = "0,add,a\n20000,add,b\n60000,remove,a\n90000,remove,b\n";

/// The one warning of a text that must read as `events`.
#[track_caller]
fn warning_of(text: &str, flags: &str, events: &str) -> String {
    assert_reads_as(text, flags, events);
    let [warning] = read(text, flags).unwrap().warnings.try_into().unwrap();
    warning
}

#[test]
fn sessions_that_overlap_are_one_stay_and_those_that_touch_are_a_restart() {
    let rows = "node,start,end\na,0,40\nb,20,90\na,30,60\nA,5,6\nb,20,90\n";
    let warning = warning_of(rows, "unit=s", STAYS);
    assert!(
        warning.contains("3 of 5, such as line 5 into line 2"),
        "{warning}"
    );
    let open = "node,start,end\na,0,\na,10,20\nb,30,40\n";
    warning_of(open, "unit=ms", "0,add,a\n30,add,b\n40,remove,b");
    let touching = read("node,start,end\na,0,5\na,5,9\n", "unit=s").unwrap();
    assert_eq!(
        (touching.trace.departures(), touching.warnings.len()),
        (2, 0)
    );
}

#[test]
fn bad_rows_are_refused_or_else_left_out_and_counted_by_their_flaw() {
    let sessions = "node,start,end\nc,2024-03-01,2024-03-02\na,0,60\nd,soon,later\ne,9,7\n,1,2\n\
                    f,1,500,7\nb,20,90\n";
    assert_refused(sessions, "unit=s", 7, "or pass --skip-bad-rows");
    assert_eq!(
        warning_of(sessions, "unit=s bad=skip", STAYS),
        "--skip-bad-rows left out 5 rows: 1 not in the form of the others (at line 7), 1 with a \
         field missing (at line 6), 2 with an unreadable time (from line 2), 1 with the end before \
         the start (at line 5)"
    );
    let long = "x".repeat(5000);
    let events = format!("{STAYS}5,add,a\n7,remove,c\n8,reboot,a\n999999,remove\n{long}");
    assert!(warning_of(&events, "bad=skip", STAYS).contains("left out 5 rows"));
    let avt = read("a 1 0 60\nb 1 20 99\nc 2 0 9", "bad=skip").unwrap();
    assert!(avt.warnings[0].contains("1 row: "), "{avt:?}");
}

#[test]
fn skipping_hides_neither_a_question_nor_a_file_with_no_good_row() {
    assert_refused("01/02/2024,add,a", "bad=skip", 1, "--trace-dates");
    assert_refused("0;add;a\n1,500;remove;a", "bad=skip", 2, "or thousands");
    let error = read("node,start,end\na,9,7\nb,5,1", "bad=skip").unwrap_err();
    assert!(error.to_string().contains("left out 2 rows"), "{error}");
}

#[test]
fn two_columns_can_name_a_node_or_give_a_time() {
    let racks = "rack,slot,from,to\n1,11,0,60\n11,1,20,90\n";
    for columns in ["node=rack+slot,start=from,end=to", "node=1+2,start=3,end=4"] {
        assert_reads_as(racks, &format!("unit=s {columns}"), STAYS);
    }
    let literal = "a+b,from,to\na,0,60\nb,20,90\n";
    assert_reads_as(literal, "unit=s node=a+b,start=from,end=to", STAYS);
    let days = "node,start date,start time,end date,end time\n\
                a,2024-02-29,23:59:00,2024-03-01,00:00\nb,2024-02-29,23:59:20,2024-03-01,0:00:30\n";
    for flags in ["", "node=1,start=2+3,end=4+5"] {
        assert_reads_as(days, flags, STAYS);
    }
}

#[test]
fn a_column_that_could_be_either_of_two_is_asked_about_unless_both_say_the_same() {
    let table = |headings: &str, [a, b]: [&str; 2]| {
        format!("{headings},start,end\n{a},0,60000\n{b},20000,90000\n")
    };
    for (headings, rows) in [
        ("node built,nodenum", ["Jan-01,a", "Jan-01,b"]),
        ("instance type,id", ["small,a", "small,b"]),
        ("host,node", ["h,a", "h,b"]),
        ("node id,node name", ["1,a", "2,b"]),
    ] {
        assert_reads_as(&table(headings, rows), "", STAYS);
    }
    for headings in [
        "host,server",
        "node1,node2",
        "node built,id",
        "job id,user id",
    ] {
        let text = table(headings, ["x,a", "x,b"]);
        assert_refused(
            &text,
            "",
            1,
            "--trace-columns node=1,start=3,end=4 for the first",
        );
        assert_reads_as(&text, "node=2,start=3,end=4", STAYS);
    }
    for headings in ["sent time,logged time", "boot time,timestamp"] {
        let text = format!("{headings},event,node\n0,1,add,a\n5,7,remove,a");
        assert_refused(&text, "", 1, "the time could be");
    }
    let json =
        r#"[{"host": 1, "peer": 1, "start": 0, "end": 5}, {"host": 1, "peer": 2, "start": 1}]"#;
    assert_refused(json, "", 1, "\"host\" or \"peer\"");
}

#[test]
fn thousands_are_read_where_some_row_shows_what_the_marks_mean() {
    let events = "0,add,a\n1500,add,b\n1234567.5,remove,a";
    for (separator, second, third) in [
        (",", "\"1,500\"", "\"1,234,567.5\""),
        (";", "1.500", "1.234.567,5"),
        ("\t", "1.500", "1.234.567,5"),
        (";", "1,500", "1234567.5"),
        (";", "1 500", "1\u{202f}234\u{202f}567,5"),
        (",", "1'500", "1'234'567.5"),
    ] {
        let rows = [
            "0|add|a",
            &format!("{second}|add|b"),
            &format!("{third}|remove|a"),
        ];
        assert_reads_as(&rows.join("\n").replace('|', separator), "", events);
    }
    assert_refused(
        "0\tadd\ta\n1.500\tadd\tb\n2,5\tremove\ta",
        "",
        2,
        "or thousands",
    );
    for thousands in ["86,400", "86.400"] {
        let rows = format!("403;add;a\n{thousands};remove;a");
        assert_reads_as(&rows, "", "403,add,a\n86400,remove,a");
        assert_refused(&rows.replace("403", "1403"), "", 2, "or thousands");
    }
    for number in ["1,23,456", "12 34", "0,123,456", "1,234.567,8"] {
        assert_refused(&format!("0;add;a\n{number};remove;a"), "", 2, "is no time");
    }
}

#[test]
fn a_row_of_units_gives_the_unit_unless_the_user_does() {
    for units in [",s,s", "-,(sec),[seconds]", "name,s,"] {
        let text = format!("node,start,end\n{units}\na,0,60\nb,20,90\n");
        assert_reads_as(&text, "", STAYS);
        assert_eq!(read(&text, "unit=min").unwrap().trace.duration(), 5400.0);
    }
    let events = "time,event,node\nmin,,\n0,add,a\n2,remove,a";
    assert_reads_as(events, "", "0,add,a\n120000,remove,a");
    assert_refused("node,start,end\n,s,h\na,0,60", "", 2, "in one unit");
    assert_refused("node,start,end\nb,,\na,0,60", "", 2, "a value for start");
    assert_refused("node,start,end\nb,s,60\na,0,60", "", 2, "is no time");
}

#[test]
fn a_year_of_two_digits_comes_first_before_a_named_month_if_the_user_says_so() {
    let days = |rows, flags| read(rows, flags).unwrap().trace.duration() / 86_400.0;
    let rows = "24-Mar-14,add,a\n24-Mar-15,remove,a";
    assert_eq!((days(rows, "dates=ymd"), days(rows, "")), (1.0, 365.0));
    assert_eq!(
        days("14 Mar 2024,add,a\n15 Mar 2024,remove,a", "dates=ymd"),
        1.0
    );
}

#[test]
fn a_log_that_closes_every_stay_at_its_end_has_no_burst_there() {
    let sessions = "node,start,end\na,0,100\nb,0,100\nc,0,40\n";
    let events = "0,add,a\n0,add,b\n0,add,c\n40,remove,c\n100,remove,a\n100,remove,b\n";
    for text in [sessions, events] {
        let Reading {
            trace, warnings, ..
        } = read(text, "unit=s").unwrap();
        assert_eq!((trace.lambda(), trace.duration()), (1.0 / 240.0, 100.0));
        assert!(warnings[0].contains("all 2 nodes"), "{warnings:?}");
    }
    // A log that can leave a stay open means the ends that it gives.
    let with_open = read(&format!("{sessions}d,0,\n"), "unit=s").unwrap();
    assert_eq!(
        (with_open.trace.departures(), with_open.warnings.len()),
        (3, 0)
    );
    let nothing_else = read("node,start,end\na,0,9\nb,1,9", "").unwrap_err();
    assert!(matches!(nothing_else, TraceError::OnlyEndOfLog));
}
