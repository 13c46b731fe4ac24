//! The times of a trace: numbers in some unit, or dates.
//!
//! One row can settle what another means, so a column is first looked at as a whole. That gives the
//! [`Clock`] that reads each time. Times are kept as whole nanoseconds, so that every spelling of a
//! trace gives the same events.

use std::ops::Range;

use super::bad_rows::{BadRows, Flaw};
use super::date::{Date, DateOrder};
use super::error::{TraceError, quoted};
use super::headings::words;
use super::number::{Notation, Number, TWO_WAYS};
use super::unit::TraceUnit;

/// A spreadsheet's serial numbers for the days of 1954 to 2118.
const SERIAL_DATES: Range<f64> = 20_000.0..80_000.0;
/// Unix time in seconds and in milliseconds, from 1973 to 2100.
const UNIX_SECONDS: Range<f64> = 1e8..4.1e9;
const UNIX_MILLISECONDS: Range<f64> = 1e11..4.1e12;
const DATE_HEADINGS: [&str; 4] = ["date", "datetime", "datum", "fecha"];
/// The forms of time, of which a file must keep to one.
const FORMS: [&str; 3] = ["a number", "a date with no zone", "a date with a zone"];

/// A time as text, with its line.
pub(super) type Cell<'a> = (usize, &'a str);

/// The times of a file, or of its start.
pub(super) struct TimeColumn<'a> {
    pub heading: Option<Cell<'a>>,
    pub point_may_group: bool,
    pub cells: Vec<Cell<'a>>,
}

/// Reads the times of one file.
pub(super) struct Clock {
    spelling: Spelling,
    /// The form that most times have, as a place in [`FORMS`], and the first line that has it.
    form: (usize, usize),
    meaning: Meaning,
}

#[derive(Clone, Copy)]
struct Spelling {
    notation: Notation,
    /// Whether 20240314 is a date, which it is only under a heading that says so.
    dates_first: bool,
    order: Option<DateOrder>,
}

enum Meaning {
    Steps {
        unit: TraceUnit,
        is_assumed: bool,
    },
    SerialDates,
    Dates {
        /// The orders of day and month that the column allows.
        orders: Vec<DateOrder>,
        order_matters: bool,
    },
}

enum Time {
    /// The value, and its whole part exactly.
    Number(f64, i128),
    TwoWays,
    Date(Date),
}

impl Time {
    fn form(&self) -> usize {
        match self {
            Self::Date(date) => 1 + usize::from(date.has_zone),
            _ => 0,
        }
    }
}

impl Spelling {
    fn parse(self, text: &str) -> Option<Time> {
        let number = || match self.notation.read(text) {
            Number::Plain(value, plain) => (0.0..1e20)
                .contains(&value)
                .then(|| Time::Number(value, plain.parse().unwrap_or(value as i128))),
            Number::TwoWays => Some(Time::TwoWays),
            Number::Not => None,
        };
        let date = || Date::parse_as(text, self.order).map(Time::Date);
        match self.dates_first || text.contains(':') {
            true => date().or_else(number),
            false => number().or_else(date),
        }
    }
}

impl TimeColumn<'_> {
    /// The clock that reads most of the cells, with the `unit` and `order` that the user gave.
    pub(super) fn clock(
        &self,
        unit: Option<TraceUnit>,
        order: Option<DateOrder>,
    ) -> Result<Clock, TraceError> {
        let spelling = Spelling {
            notation: Notation::of(self.cells.iter().map(|it| it.1), self.point_may_group),
            dates_first: unit.is_none() && self.is_headed_date(),
            order,
        };
        let parse = |&cell: &Cell| Some((cell.0, spelling.parse(cell.1)?));
        let mut times = Vec::from_iter(self.cells.iter().filter_map(parse));
        let mut counts = [0; FORMS.len()];
        times.iter().for_each(|(_, time)| counts[time.form()] += 1);
        let most = counts.into_iter().max();
        let usual = times.iter().find(|it| Some(counts[it.1.form()]) == most);
        let form = usual.map_or((0, 0), |(line, time)| (time.form(), *line));
        times.retain(|(_, time)| time.form() == form.0);

        let (mut numbers, mut dates) = (Vec::new(), Vec::new());
        for (_, time) in times {
            match time {
                Time::Number(number, _) => numbers.push(number),
                Time::Date(date) => dates.push(date),
                Time::TwoWays => {}
            }
        }
        let meaning = match unit {
            _ if !dates.is_empty() => meaning_of_dates(&dates, order),
            None if !numbers.is_empty() => self.meaning_of_numbers(&numbers)?,
            _ => Meaning::Steps {
                unit: unit.unwrap_or(TraceUnit::MILLISECOND),
                is_assumed: unit.is_none(),
            },
        };
        Ok(Clock {
            spelling,
            form,
            meaning,
        })
    }

    fn is_headed_date(&self) -> bool {
        let words = words(self.heading.unwrap_or_default().1);
        (words.iter()).any(|word| DATE_HEADINGS.contains(&word.as_str()))
    }

    /// Milliseconds, unless the heading or the numbers themselves speak against it.
    fn meaning_of_numbers(&self, numbers: &[f64]) -> Result<Meaning, TraceError> {
        let all_in = |range: Range<f64>| numbers.iter().all(|number| range.contains(number));
        if self.is_headed_date() && all_in(SERIAL_DATES) {
            return Ok(Meaning::SerialDates);
        }
        let milliseconds = Meaning::Steps {
            unit: TraceUnit::MILLISECOND,
            is_assumed: true,
        };
        let heading = self.heading.unwrap_or_default();
        let mut units = words(heading.1)
            .into_iter()
            .filter_map(|word| Some((word.parse::<TraceUnit>().ok()?, word)));
        let (cell, problem) = match units.next() {
            Some((TraceUnit::MILLISECOND, _)) => return Ok(milliseconds),
            Some((_, word)) => (
                heading,
                format!("names a unit, but times are read as milliseconds: pass --trace-unit {word}"),
            ),
            None if self.is_headed_date() && !all_in(UNIX_MILLISECONDS) => (
                heading,
                "stands above numbers, whose unit is not plain: pass --trace-unit, such as s for Unix times".into(),
            ),
            None if all_in(SERIAL_DATES) && numbers.iter().any(|it| it.fract() != 0.0) => (
                self.cells[0],
                "may be a spreadsheet's serial date: pass --trace-unit d if so, or else its unit".into(),
            ),
            None => return Ok(milliseconds),
        };
        Err(refuse(cell, &problem))
    }
}

/// Keeps the order that was `asked` for, or else those in which the most dates can be read.
fn meaning_of_dates(dates: &[Date], asked: Option<DateOrder>) -> Meaning {
    let readable = |order| dates.iter().map(move |date| date.nanos(order).is_some());
    let count = |order: &DateOrder| readable(*order).filter(|it| *it).count();
    let best = asked.or_else(|| DateOrder::ALL.into_iter().rev().max_by_key(count));
    let best = best.unwrap_or(DateOrder::DayFirst);
    let is_as_good = |order| asked.is_none() && readable(order).eq(readable(best));
    let mut orders = DateOrder::ALL.to_vec();
    orders.retain(|&order| order == best || is_as_good(order));
    Meaning::Dates {
        orders,
        order_matters: dates.iter().any(|date| !date.is_one_in(&DateOrder::ALL)),
    }
}

impl Clock {
    /// The nanoseconds of a cell, or none if its row is `bad` and is to be left out. A time that
    /// reads two ways is never left out, since all the others of its kind would go with it.
    pub(super) fn read(&self, cell: Cell, bad: &mut BadRows) -> Result<Option<i128>, TraceError> {
        let (form, first_line) = self.form;
        let time = self.spelling.parse(cell.1);
        let problem = match (time, &self.meaning) {
            (Some(Time::TwoWays), _) if form == 0 => return Err(refuse(cell, TWO_WAYS)),
            (Some(Time::Number(number, whole)), Meaning::Steps { unit, .. }) => {
                let step = unit.0.as_nanos() as i128;
                let part = (number.fract() * step as f64).round() as i128;
                return Ok(Some(whole * step + part));
            }
            // A fraction of a day holds a time of day only to about a millisecond.
            (Some(Time::Number(days, _)), Meaning::SerialDates) => {
                return Ok(Some((days * 86_400e3).round() as i128 * 1_000_000));
            }
            (Some(Time::Date(date)), Meaning::Dates { orders, .. })
                if form == 1 + usize::from(date.has_zone) =>
            {
                let names = || Vec::from_iter(orders.iter().map(|it| it.name())).join(" or ");
                match (date.nanos(orders[0]), self.spelling.order) {
                    _ if !date.is_one_in(orders) => {
                        let problem = format!(
                            "reads more than one way, and no row settles it: pass --trace-dates {}",
                            names()
                        );
                        return Err(refuse(cell, &problem));
                    }
                    (Some(nanos), _) => return Ok(Some(nanos)),
                    (None, Some(_)) => {
                        format!("is no date in the order {}: change --trace-dates", names())
                    }
                    (None, None) => format!(
                        "is no date in the order {} of the other rows: write all dates the same way",
                        names()
                    ),
                }
            }
            (Some(time), _) => format!(
                "is {}, but line {first_line} has {}: write all times the same way",
                FORMS[time.form()],
                FORMS[form]
            ),
            (None, _) => "is no time: write a number from 0 up, or a date from 1970 on such as \
                          2024-03-01T12:30:00Z"
                .into(),
        };
        bad.reject(cell.0, Flaw::Time, format!("{} {problem}", quoted(cell.1)))?;
        Ok(None)
    }

    /// Whether the times are numbers, which may count from the start of the record.
    pub(super) fn counts_steps(&self) -> bool {
        matches!(self.meaning, Meaning::Steps { .. })
    }

    /// Whether the times are taken for milliseconds though the user did not say so.
    pub(super) fn assumes_unit(&self) -> bool {
        matches!(self.meaning, Meaning::Steps { is_assumed, .. } if is_assumed)
    }

    /// How the times are read, in words.
    pub(super) fn how(&self) -> String {
        match &self.meaning {
            Meaning::Steps { unit, .. } => unit.how(),
            Meaning::SerialDates => "a spreadsheet's serial dates".into(),
            Meaning::Dates {
                orders,
                order_matters: true,
            } => format!("dates in the order {}", orders[0].name()),
            Meaning::Dates { .. } => "dates".into(),
        }
    }
}

/// The warning for times from `first` to `last` nanoseconds that were assumed to be milliseconds and
/// probably are not. The caller may have a `reason` of its own to think so.
pub(super) fn doubt_about_unit(first: i128, last: i128, reason: Option<&str>) -> Option<String> {
    let ends = [first, last].map(|nanos| nanos as f64 / 1e6);
    let reason = match reason {
        _ if ends.iter().all(|end| UNIX_SECONDS.contains(end)) => {
            "they look like Unix times in seconds"
        }
        None if ends[1] - ends[0] < 60e3 => "the trace lasts under a minute",
        reason => reason?,
    };
    Some(format!(
        "the trace's times were read as milliseconds, but {reason}: pass --trace-unit"
    ))
}

pub(super) fn refuse((line, text): Cell, problem: &str) -> TraceError {
    TraceError::at(line, format!("{} {problem}", quoted(text)))
}
