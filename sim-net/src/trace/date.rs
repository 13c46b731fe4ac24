//! Dates as people and programs write them.
//!
//! `chrono` knows the calendar, the names and the clock. It parses only by a format that is given,
//! and a trace gives none, so the parts of a date are told apart here.

use std::str::FromStr;

use chrono::{DateTime, Datelike, Month, NaiveDate, NaiveTime, Timelike, Weekday};

const SECOND: i128 = 1_000_000_000;

/// Whether the day or the month comes first in a date such as 01/02/2024.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DateOrder {
    /// Day, month, year: `dmy`.
    DayFirst,
    /// Month, day, year: `mdy`.
    MonthFirst,
    /// Year, month, day: `ymd`. It needs saying only for years of two digits.
    YearFirst,
}

impl DateOrder {
    pub(super) const ALL: [Self; 3] = [Self::DayFirst, Self::MonthFirst, Self::YearFirst];

    pub(super) fn name(self) -> &'static str {
        ["dmy", "mdy", "ymd"][self as usize]
    }
}

impl FromStr for DateOrder {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let is_it = |order: &Self| order.name().eq_ignore_ascii_case(text.trim());
        let unknown = || format!("{text:?} is no order of day and month: use dmy, mdy or ymd");
        Self::ALL.into_iter().find(is_it).ok_or_else(unknown)
    }
}

/// A date with an optional time and zone.
pub(super) struct Date {
    /// Nanoseconds since 1970, in each order in which the text is a date.
    readings: [Option<i128>; 3],
    pub has_zone: bool,
}

impl Date {
    pub(super) fn parse(text: &str) -> Option<Self> {
        Self::parse_as(text, None)
    }

    /// A date such as 24-Mar-14 starts with its day, unless the user `asked` for the year first.
    pub(super) fn parse_as(text: &str, asked: Option<DateOrder>) -> Option<Self> {
        // This is a shortcut for the form that programs write, which has millions of rows.
        if let Ok(date) = DateTime::parse_from_rfc3339(text)
            && date.year() >= 1970
        {
            let fraction = i128::from(date.nanosecond()) % SECOND;
            return Some(Self {
                readings: [Some(i128::from(date.timestamp()) * SECOND + fraction); 3],
                has_zone: true,
            });
        }
        let text = text.replace(char::is_whitespace, " ").to_ascii_uppercase();
        if !text.is_ascii() || text.len() > 64 {
            return None;
        }
        let text = with_separators(&text).unwrap_or(text);
        let (mut day, mut time) = (text.clone(), "0:00");
        if let Some(start) = start_of_time(&text) {
            time = &text[start..];
            day = text[..start].trim_end_matches('T').into();
            // `date` and C's ctime put the year last.
            if let Some((rest, year)) = time.rsplit_once(' ').filter(|(_, it)| is_digits(it, 4)) {
                (day, time) = (format!("{day} {year}"), rest);
            }
        }
        let (time, has_zone) = time_of_day(time)?;
        let readings = midnights(&day, asked)?.map(|midnight| Some(midnight? + time));
        (readings != [None; 3]).then_some(Self { readings, has_zone })
    }

    pub(super) fn nanos(&self, order: DateOrder) -> Option<i128> {
        self.readings[order as usize]
    }

    /// Whether it reads the same in all of `orders`.
    pub(super) fn is_one_in(&self, orders: &[DateOrder]) -> bool {
        (orders.windows(2)).all(|pair| self.nanos(pair[0]) == self.nanos(pair[1]))
    }
}

fn is_digits(text: &str, count: usize) -> bool {
    text.len() == count && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// ISO's basic form, `20240314` or `20240314T105400Z`, in its usual form.
fn with_separators(text: &str) -> Option<String> {
    let (day, time) = text.split_once('T').unwrap_or((text, "000000"));
    let (time, rest) = time.split_at_checked(6)?;
    (is_digits(day, 8) && is_digits(time, 6)).then(|| {
        let [day, time] = [
            [&day[..4], &day[4..6], &day[6..]],
            [&time[..2], &time[2..4], &time[4..]],
        ];
        format!("{} {}{rest}", day.join("-"), time.join(":"))
    })
}

/// Where the hour starts. Web servers put a colon after the year too.
fn start_of_time(text: &str) -> Option<usize> {
    let hour = |(colon, _): (usize, &str)| {
        let start = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
        (1..=2)
            .contains(&(colon - start.len()))
            .then_some(start.len())
    };
    text.match_indices(':').find_map(hour)
}

/// The start of a day in each [`DateOrder`]. A day that is not ambiguous is the same in all.
fn midnights(text: &str, asked: Option<DateOrder>) -> Option<[Option<i128>; 3]> {
    let words = text.split([' ', '-', '/', '.', ',', ':']);
    let words = words.filter(|word| !word.is_empty() && !is_weekday(word));
    let words @ [a, b, c]: [&str; 3] = Vec::from_iter(words).try_into().ok()?;
    let midnight = |year: &str, month: &str, day: &str| {
        let year = match year.parse::<i32>().ok()? {
            year_4 @ 1970.. if is_digits(year, 4) => year_4,
            year_2 if is_digits(year, 2) => year_2 + if year_2 < 70 { 2000 } else { 1900 },
            _ => return None,
        };
        let month = month_named(month).or(month.parse().ok())?;
        let ordinal = |suffix| day.strip_suffix(suffix);
        let bare = ["ST", "ND", "RD", "TH"].into_iter().find_map(ordinal);
        let day: u32 = bare.unwrap_or(day).parse().ok()?;
        let midnight = NaiveDate::from_ymd_opt(year, month, day)?.and_time(NaiveTime::MIN);
        Some(i128::from(midnight.and_utc().timestamp()) * SECOND)
    };
    Some(match words.map(|word| month_named(word).is_some()) {
        _ if is_digits(a, 4) => [midnight(a, b, c); 3],
        [true, ..] => [midnight(c, a, b); 3],
        [_, true, _] if asked == Some(DateOrder::YearFirst) && !is_digits(c, 4) => {
            [None, None, midnight(a, b, c)]
        }
        [_, true, _] => [midnight(c, b, a); 3],
        _ => [midnight(c, b, a), midnight(c, a, b), midnight(a, b, c)],
    })
}

/// The number of the month that `word` names. `chrono` takes three letters or all, but not `SEPT`.
fn month_named(word: &str) -> Option<u32> {
    let month: Month = word.get(..3)?.parse().ok()?;
    (month.name().to_uppercase().starts_with(word)).then(|| month.number_from_month())
}

/// Whether `word` is three or more of the first letters of a weekday, as `THURS` is.
fn is_weekday(word: &str) -> bool {
    let weekday = word
        .get(..3)
        .and_then(|short| short.parse::<Weekday>().ok());
    let such_a_day = weekday.and_then(|weekday| NaiveDate::from_isoywd_opt(1970, 1, weekday));
    such_a_day.is_some_and(|day| {
        day.format("%A")
            .to_string()
            .to_uppercase()
            .starts_with(word)
    })
}

/// Nanoseconds after midnight in UTC, and whether a zone was given.
fn time_of_day(text: &str) -> Option<(i128, bool)> {
    let suffix = text.trim_start_matches(|c: char| c.is_ascii_digit() || ":.,".contains(c));
    let (clock, suffix) = (&text[..text.len() - suffix.len()], suffix.trim());
    let (hour, rest) = clock.split_once(':')?;
    let (hour, zone) = match (hour.parse::<u32>().ok()?, suffix.split_at_checked(2)) {
        (hour @ 1..=12, Some(("AM", zone))) => (hour % 12, zone.trim()),
        (hour @ 1..=12, Some(("PM", zone))) => (hour % 12 + 12, zone.trim()),
        (hour, _) => (hour, suffix),
    };
    let ending = match rest.len() {
        2 => ":00",
        6 => "0", // The seconds end in a decimal mark.
        _ => "",
    };
    let clock = format!("{hour:02}:{}{ending}", rest.replace(',', "."));
    // `chrono` would also take a minute or a second of one digit.
    let time = NaiveTime::parse_from_str(&clock, "%T%.f").ok();
    let time = time.filter(|time| clock.starts_with(&time.format("%T").to_string()))?;
    // A leap second counts as the second before it.
    let fraction = i128::from(time.nanosecond()) % SECOND;
    let nanos = i128::from(time.num_seconds_from_midnight()) * SECOND + fraction;
    Some((nanos - offset(zone)? * SECOND, !zone.is_empty()))
}

/// Seconds ahead of UTC. `chrono` takes no hour of one digit, as in `GMT+1`. Other named zones are
/// refused, since one name can mean several.
fn offset(zone: &str) -> Option<i128> {
    let bare = ["UTC", "GMT", "Z"]
        .into_iter()
        .find_map(|utc| zone.strip_prefix(utc));
    let (sign, digits) = match bare.unwrap_or(zone).trim().split_at_checked(1) {
        None => return Some(0),
        Some(("+", digits)) => (1, digits.replacen(':', "", 1)),
        Some(("-", digits)) => (-1, digits.replacen(':', "", 1)),
        _ => return None,
    };
    let number = i128::from(digits.parse::<u16>().ok()?);
    let (hours, minutes) = match digits.len() {
        1 | 2 => (number, 0),
        3 | 4 => (number / 100, number % 100),
        _ => return None,
    };
    (hours < 24 && minutes < 60).then_some(sign * (hours * 3600 + minutes * 60))
}
