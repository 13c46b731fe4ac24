//! Dates in every spelling, and numbers whose unit is in doubt.

use super::*;

pub(super) const MIXED: &str = "date;event;node\nThu, 14 Mar 2024 10:54:00.5 GMT+1;add;a\n\
                                3/15/2024 1:05 PM UTC;add;b\n20240316T105400Z;remove;a\n";

/// The seconds from the start of 2005 to `date`.
fn since_2005(date: &str, zone: &str, flags: &str) -> f64 {
    let text = format!("2005-01-01T00:00{zone};add;a\n{date};remove;a");
    let reading = read(&text, flags).unwrap_or_else(|error| panic!("{date}: {error}"));
    reading.trace.duration()
}

#[test]
fn every_date_that_is_not_ambiguous_is_read() {
    let (midnight, morning) = (7012.0 * 86_400.0, 10.0 * 3600.0 + 54.0 * 60.0);
    let days = "2024/03/14|2024.3.14|14.03.2024|14-3-2024|14/03/2024|3/14/2024|3/14/24|14 Mar 2024|\
                14-MAR-24|March 14, 2024|Thursday, 14th March 2024|14. Mar. 2024|2024-Mar-14|\
                Thurs 14 Marc 2024";
    for day in days.split('|') {
        assert_eq!(since_2005(day, "", ""), midnight, "{day}");
        for time in ["10:54", "10:54:00,0", "10:54 am"] {
            let date = format!("{day} {time}");
            assert_eq!(since_2005(&date, "", ""), midnight + morning, "{date}");
        }
    }
    for date in [
        "Thu, 14 Mar 2024 10:54:00 GMT",
        "14/Mar/2024:11:54:00 +0100",
        "Thu Mar 14 10:54:00 UTC 2024",
        "3/14/2024 12:54 PM UTC+2",
        "3/14/2024 12:54\u{202f}AM -10:00",
        "20240314T105400Z",
    ] {
        assert_eq!(since_2005(date, "Z", ""), midnight + morning, "{date}");
    }
    assert_eq!(
        since_2005("6/21/2005 10:54", "", ""),
        171.0 * 86_400.0 + morning
    );
}

#[test]
fn one_row_or_the_flag_settles_the_order_of_day_and_month_for_all() {
    let days = |rows: &str, flags| read(rows, flags).unwrap().trace.events()[1].time / 86_400.0;
    let open = "01/01/2024,add,a\n01/02/2024,remove,a\n";
    assert_eq!(
        (days(open, "dates=dmy"), days(open, "dates=MDY")),
        (31.0, 1.0)
    );
    assert_eq!(days(&format!("{open}13/02/2024,add,a"), ""), 31.0);
    assert_eq!(days(&format!("{open}02/13/2024,add,a"), ""), 1.0);
    for (rows, flags, line, cause) in [
        (open, "", 2, "pass --trace-dates dmy or mdy"),
        ("14/03/24,add,a", "", 1, "--trace-dates dmy or ymd"),
        (
            "13/02/2024,add,a\n02/13/2024,remove,a",
            "",
            2,
            "the same way",
        ),
        ("13/02/2024,add,a", "dates=mdy", 1, "change --trace-dates"),
        ("31/31/2024,add,a", "", 1, "is no time"),
        ("2024-03-14 10:54 EST,add,a", "", 1, "is no time"),
        ("1969-12-31,add,a", "", 1, "is no time"),
        ("2024-03-14 10:5:00,add,a", "", 1, "is no time"),
        ("2024-03-14 13:54 PM,add,a", "", 1, "is no time"),
    ] {
        assert_refused(rows, flags, line, cause);
    }
}

#[test]
fn numbers_under_a_heading_of_dates_are_read_as_dates_or_asked_about() {
    let trace = |heading, from, to| format!("{heading},event,node\n{from},add,a\n{to},remove,a");
    let a_day_and_8_hours = "0,add,a\n115200000,remove,a";
    for (heading, from, to) in [
        ("Date", "45365", "45366.3333333333"),
        ("event_date", "1700000000000", "1700115200000"),
        ("date (ms)", "0", "115200000"),
    ] {
        assert_reads_as(&trace(heading, from, to), "", a_day_and_8_hours);
    }
    let compact = trace("date", "20240229", "20240301");
    assert_reads_as(&compact, "", "0,add,a\n86400000,remove,a");
    assert_reads_as(
        &trace("date", "45365", "45366"),
        "unit=s",
        "0,add,a\n1000,remove,a",
    );
    assert_refused(
        &trace("date", "1700000000", "1700000060"),
        "",
        1,
        "--trace-unit",
    );
    assert_refused(&trace("time", "45365", "45366.25"), "", 2, "--trace-unit d");
}

#[test]
fn numbers_that_are_unlikely_to_be_milliseconds_get_a_warning_unless_the_unit_is_given() {
    for (rows, doubt) in [
        ("3.5,add,a\n348.25,remove,a", "under a minute"),
        ("1700000000,add,a\n1700900000,remove,a", "Unix times"),
    ] {
        assert!(
            read(rows, "").unwrap().warnings[0].contains(doubt),
            "{rows}"
        );
        assert!(read(rows, "unit=ms").unwrap().warnings.is_empty());
    }
    assert!(read(PLAIN, "").unwrap().warnings.is_empty());
}

#[test]
fn a_row_far_from_all_others_gets_a_warning() {
    let day = |day| format!("2024-03-{day:02},add,n{day}\n2024-04-{day:02},remove,n{day}\n");
    let rows = String::from_iter((1..=20).map(day));
    assert!(read(&rows, "").unwrap().warnings.is_empty());
    let mistyped = read(&rows.replace("2024-04-07", "2042-04-07"), "").unwrap();
    assert!(mistyped.warnings[0].contains("mistyped"), "{mistyped:?}");
}
