//! Where the reader of each format puts the fixes that it finds.

use planaria_model::units::format_number;

use super::area::{Area, MAX_COORDINATE, Place, is_on_earth};
use super::sort::{Fix, Sorter};
use crate::trace::bad_rows::{BadRows, Flaw};
use crate::trace::error::TraceError;

/// What a file's fixes mean.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Movement {
    /// Each says where its device was.
    Sampled,
    /// Each is a command of ns-2, which puts its device somewhere or sends it there.
    Commanded,
}

/// What a reader learned of its file.
pub(super) struct Source {
    /// The format, in words.
    pub what: String,
    /// How its times were read, in words.
    pub times: String,
    pub assumes_unit: bool,
    pub movement: Movement,
}

pub(super) struct Fixes<'a> {
    pub bad: &'a mut BadRows,
    /// A reader sets this before its first fix.
    pub in_degrees: bool,
    area: Option<Area>,
    pub sorter: Sorter,
    /// The first and the last time.
    pub span: Option<[i128; 2]>,
    /// The least and the greatest of each coordinate.
    pub extent: [Place; 2],
    /// How many fixes were taken for a receiver's way to say that it had none.
    pub blank: usize,
    /// The warning that a row of sums was skipped.
    pub total: Option<String>,
}

impl<'a> Fixes<'a> {
    pub(super) fn new(area: Option<Area>, sorter: Sorter, bad: &'a mut BadRows) -> Self {
        Self {
            bad,
            in_degrees: false,
            area,
            sorter,
            span: None,
            extent: [[f64::INFINITY; 2], [f64::NEG_INFINITY; 2]],
            blank: 0,
            total: None,
        }
    }

    /// Takes it that the device of this `name` was at `place`.
    pub(super) fn add(
        &mut self,
        line: usize,
        name: &str,
        nanos: i128,
        place: Place,
    ) -> Result<(), TraceError> {
        self.add_command(line, name, nanos, place, f64::NAN)
    }

    /// Like [`Fixes::add`], with the fields that only ns-2 has.
    pub(super) fn add_command(
        &mut self,
        line: usize,
        name: &str,
        nanos: i128,
        place @ [a, b]: Place,
        speed: f64,
    ) -> Result<(), TraceError> {
        if self.in_degrees && !is_on_earth(place) {
            let problem = format!(
                "{a}, {b} is no latitude and longitude: correct it, or name the columns with \
                 --trace-columns, as x= and y= if they are metres"
            );
            return self.bad.reject(line, Flaw::Place, problem);
        } else if a.abs().max(b.abs()) > MAX_COORDINATE {
            let problem = "its position is over a million kilometres away: correct it";
            return self.bad.reject(line, Flaw::Place, problem);
        } else if self.in_degrees && self.is_blank(place) {
            self.blank += 1;
            return Ok(());
        }
        let [first, last] = self.span.unwrap_or([nanos; 2]);
        self.span = Some([first.min(nanos), last.max(nanos)]);
        let [low, high] = self.extent;
        self.extent = [
            [low[0].min(a), low[1].min(b)],
            [high[0].max(a), high[1].max(b)],
        ];
        let hash = blake3::hash(name.as_bytes());
        let fix = Fix {
            device: u64::from_le_bytes(hash.as_bytes().as_chunks().0[0]),
            nanos,
            place,
            speed,
        };
        self.sorter.push(fix).map_err(TraceError::NoRoomToSort)
    }

    /// A receiver with no fix reports latitude 0. That is believed only near the area.
    fn is_blank(&self, [latitude, longitude]: Place) -> bool {
        let centre = || Some(self.area?.region(true)?.centre);
        let is_far = |[a, b]: Place| a.abs() > 1.0 || longitude == 0.0 && b.abs() > 1.0;
        latitude == 0.0 && centre().map_or(longitude == 0.0, is_far)
    }

    /// The area that holds all the fixes, as the user would write it.
    pub(super) fn bounds(&self) -> String {
        let numbers = self.extent.as_flattened().iter();
        let plain = |number: &f64| {
            format_number(*number, 7)
                .parse()
                .unwrap_or(*number)
                .to_string()
        };
        let axes = match self.in_degrees {
            true => "latitude and longitude",
            false => "x and y in metres",
        };
        format!(
            "box:{}, as {axes}",
            Vec::from_iter(numbers.map(plain)).join(",")
        )
    }
}
