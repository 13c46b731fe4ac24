//! The units that a file states itself, in its headings or in a row below them.

use super::error::{TraceError, quoted};
use super::headings::{Heading, words};
use super::layout::is_like_a_time;
use super::row::{Fields, Shape, event, is_blank};
use super::unit::TraceUnit;

/// The names of each unit of length, with its metres.
const LENGTHS: [(&str, f64); 5] = [
    ("m metre metres meter meters", 1.0),
    ("km kilometres kilometers", 1000.0),
    ("cm", 0.01),
    ("mm", 0.001),
    ("ft feet", 0.3048),
];
/// What a row of units says below dates, and below latitudes and longitudes.
const OF_DATES: &str = "utc gmt iso date datetime yyyy yy hh";
const OF_DEGREES: &str = "deg degree degrees";

#[derive(Clone, Copy)]
pub(super) struct StatedUnits {
    pub time: Option<TraceUnit>,
    /// The metres in an x of 1, and in a y of 1.
    pub lengths: [f64; 2],
}

impl StatedUnits {
    /// A heading's unit of time is left to the clock, which asks about it.
    pub(super) fn of_headings(headings: &Fields) -> Self {
        Self {
            time: None,
            lengths: [2, 3].map(|role| length(&headings[role]).unwrap_or(1.0)),
        }
    }

    /// Takes the units from the `fields` of a table's first row, and says whether it is a row of
    /// units. It is if it holds nothing else.
    pub(super) fn take_row(
        &mut self,
        line: usize,
        shape: Shape,
        fields: &Fields,
    ) -> Result<bool, TraceError> {
        let (mut stated, mut times) = (*self, Vec::new());
        for (role, field) in fields.iter().enumerate().skip(1) {
            let heading = Heading::new(field);
            let is_unit = match (shape, role) {
                _ if is_blank(field) => true,
                _ if is_like_a_time(field) => false,
                (Shape::Events, 2) => event(field).is_none(),
                (Shape::Degrees, 2..) => heading.has(OF_DEGREES) || field.contains('°'),
                (Shape::Metres, 2..) => length(field)
                    .map(|it| stated.lengths[role - 2] = it)
                    .is_some(),
                _ => match &words(field)[..] {
                    [word] if let Ok(unit) = word.parse::<TraceUnit>() => {
                        times.push((unit, field));
                        true
                    }
                    _ => heading.has(OF_DATES),
                },
            };
            if !is_unit {
                return Ok(false);
            }
        }
        // A node's row with nothing filled in is a row all the same.
        if !is_blank(&fields[0]) && is_blank(&fields[1]) {
            return Ok(false);
        }
        if let [(one, first), (other, second)] = times[..]
            && one != other
        {
            let problem = format!(
                "its times are in both {} and {}: write all times in one unit",
                quoted(first),
                quoted(second)
            );
            return Err(TraceError::at(line, problem));
        }
        stated.time = times.first().map(|(unit, _)| *unit);
        *self = stated;
        Ok(true)
    }
}

fn length(text: &str) -> Option<f64> {
    let heading = Heading::new(text);
    let unit = LENGTHS.iter().find(|(names, _)| heading.has(names));
    unit.map(|(_, metres)| *metres)
}
