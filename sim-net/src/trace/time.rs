//! The times of a trace: numbers in some unit, or dates.
//!
//! They are read together, since one row can settle what another means. They are kept as whole
//! nanoseconds, so that every spelling of a trace gives the same events.

use std::ops::Range;

use planaria_model::units::format_duration;

use super::date::{Date, DateOrder};
use super::error::{TraceError, quoted};
use super::layout::words;
use super::unit::TraceUnit;

/// A spreadsheet's serial numbers for the days of 1954 to 2118.
const SERIAL_DATES: Range<f64> = 20_000.0..80_000.0;
/// Unix time in seconds and in milliseconds, from 1973 to 2100.
const UNIX_SECONDS: Range<f64> = 1e8..4.1e9;
const UNIX_MILLISECONDS: Range<f64> = 1e11..4.1e12;
const DATE_HEADINGS: [&str; 4] = ["date", "datetime", "datum", "fecha"];

/// Every time in a file, as text with its line.
pub(super) struct TimeColumn<'a> {
    pub heading: Option<(usize, &'a str)>,
    pub point_may_group: bool,
    pub cells: Vec<(usize, &'a str)>,
}

pub(super) struct Times {
    /// The time of each cell.
    pub nanos: Vec<i128>,
    /// Whether they are numbers, which may count from the start of the record.
    pub are_numbers: bool,
    /// How they were read, in words.
    pub how: String,
    /// Why the default unit is probably wrong for them.
    pub doubt: Option<&'static str>,
}

impl TimeColumn<'_> {
    pub(super) fn read(
        &self,
        unit: Option<TraceUnit>,
        order: Option<DateOrder>,
    ) -> Result<Times, TraceError> {
        let &(first_line, _) = self.cells.first().ok_or(TraceError::Empty)?;
        // 20240314 is a date only under a heading that says so.
        let dates_first = unit.is_none() && self.is_headed_date();
        let (mut numbers, mut dates, mut first_kind) = (Vec::new(), Vec::new(), None);
        for &(line, text) in &self.cells {
            let number = text.replace(',', ".").parse().ok();
            let number = number.filter(|number| (0.0..1e20).contains(number));
            let date = (number.is_none() || dates_first).then(|| Date::parse(text));
            let kind = match (date.flatten(), number) {
                (Some(date), _) => {
                    let kind =
                        ["a date with no zone", "a date with a zone"][usize::from(date.has_zone)];
                    dates.push(date);
                    kind
                }
                (None, Some(number)) => {
                    numbers.push(number);
                    "a number"
                }
                (None, None) => {
                    return Err(refuse(
                        (line, text),
                        "is no time: write a number from 0 up with no thousands separators, \
                         or a date from 1970 on such as 2024-03-01T12:30:00Z",
                    ));
                }
            };
            let first = *first_kind.get_or_insert(kind);
            if first != kind {
                let problem = format!(
                    "is {kind}, but line {first_line} has {first}: write all times the same way"
                );
                return Err(refuse((line, text), &problem));
            }
        }
        match dates.is_empty() {
            true => self.numbers(&numbers, unit),
            false => self.dates(&dates, order),
        }
    }

    fn is_headed_date(&self) -> bool {
        let words = words(self.heading.unwrap_or_default().1);
        (words.iter()).any(|word| DATE_HEADINGS.contains(&word.as_str()))
    }

    /// Takes the one order of day and month that all rows allow, or the one that was asked for.
    fn dates(&self, dates: &[Date], asked: Option<DateOrder>) -> Result<Times, TraceError> {
        let mut orders = asked.map_or(DateOrder::ALL.to_vec(), |order| vec![order]);
        for (date, &cell) in dates.iter().zip(&self.cells) {
            let so_far = orders[0].name();
            orders.retain(|&order| date.nanos(order).is_some());
            if orders.is_empty() {
                let problem = match asked {
                    Some(_) => format!("is no date in the order {so_far}: change --trace-dates"),
                    None => format!(
                        "is no date in the order {so_far} of the rows above: write all dates the same way"
                    ),
                };
                return Err(refuse(cell, &problem));
            }
        }
        let order = orders[0];
        let differs = |date: &Date, orders: &[_]| {
            orders.iter().any(|&it| date.nanos(it) != date.nanos(order))
        };
        if let Some(at) = dates.iter().position(|date| differs(date, &orders)) {
            let names = Vec::from_iter(orders.iter().map(|order| order.name())).join(" or ");
            let problem = format!(
                "reads more than one way, and no row settles it: pass --trace-dates {names}"
            );
            return Err(refuse(self.cells[at], &problem));
        }
        let order_matters = dates.iter().any(|date| differs(date, &DateOrder::ALL));
        Ok(Times {
            nanos: dates.iter().filter_map(|date| date.nanos(order)).collect(),
            are_numbers: false,
            how: match order_matters {
                true => format!("dates in the order {}", order.name()),
                false => "dates".into(),
            },
            doubt: None,
        })
    }

    fn numbers(&self, numbers: &[f64], asked: Option<TraceUnit>) -> Result<Times, TraceError> {
        self.check_decimal_marks(numbers)?;
        let all_in = |range: Range<f64>| numbers.iter().all(|number| range.contains(number));
        if asked.is_none() && self.is_headed_date() && all_in(SERIAL_DATES) {
            // A fraction of a day holds a time of day only to about a millisecond.
            let nanos = |days: &f64| (days * 86_400e3).round() as i128 * 1_000_000;
            return Ok(Times {
                nanos: numbers.iter().map(nanos).collect(),
                are_numbers: false,
                how: "a spreadsheet's serial dates".into(),
                doubt: None,
            });
        }
        let unit = match asked {
            Some(unit) => unit,
            None => self.default_unit(numbers)?,
        };
        let step = unit.0.as_nanos() as i128;
        let nanos = |(number, (_, text)): (&f64, &(usize, &str))| {
            let whole = text.parse().unwrap_or(*number as i128);
            whole * step + (number.fract() * step as f64).round() as i128
        };
        let low = numbers.iter().copied().fold(f64::MAX, f64::min);
        let doubt = match asked {
            None if all_in(UNIX_SECONDS) => Some("they look like Unix times in seconds"),
            None if numbers.iter().all(|it| it - low < 60e3) => {
                Some("the trace lasts under a minute")
            }
            _ => None,
        };
        Ok(Times {
            nanos: numbers.iter().zip(&self.cells).map(nanos).collect(),
            are_numbers: true,
            how: format!(
                "times in units of {}",
                format_duration(unit.0.as_secs_f64())
            ),
            doubt,
        })
    }

    /// Milliseconds, unless the heading or the numbers themselves speak against it.
    fn default_unit(&self, numbers: &[f64]) -> Result<TraceUnit, TraceError> {
        let all_in = |range: Range<f64>| numbers.iter().all(|number| range.contains(number));
        let heading = self.heading.unwrap_or_default();
        let mut units = words(heading.1)
            .into_iter()
            .filter_map(|word| Some((word.parse::<TraceUnit>().ok()?, word)));
        let (cell, problem) = match units.next() {
            Some((TraceUnit::MILLISECOND, _)) => return Ok(TraceUnit::MILLISECOND),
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
            None => return Ok(TraceUnit::MILLISECOND),
        };
        Err(refuse(cell, &problem))
    }

    /// Refuses a number that reads two ways, such as 1,500, unless another row settles which.
    fn check_decimal_marks(&self, numbers: &[f64]) -> Result<(), TraceError> {
        for mark in ['.', ',']
            .into_iter()
            .skip(usize::from(!self.point_may_group))
        {
            let cells = self.cells.iter().zip(numbers);
            let mut marked = cells.filter_map(|(cell, &number)| {
                let (whole, rest) = cell.1.split_once(mark)?;
                Some((*cell, number >= 1.0 && whole.len() <= 3 && rest.len() == 3))
            });
            if let Some((cell, true)) = marked.next()
                && marked.all(|(_, may_be_thousands)| may_be_thousands)
            {
                return Err(refuse(
                    cell,
                    "may have decimals or thousands: drop the separator, or add a fourth decimal",
                ));
            }
        }
        Ok(())
    }
}

fn refuse((line, text): (usize, &str), problem: &str) -> TraceError {
    TraceError::at(line, format!("{} {problem}", quoted(text)))
}
