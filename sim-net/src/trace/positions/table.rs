//! Tables with a fix in each row, of which the ONE simulator's external movement is one.

use super::fixes::{Fixes, Movement, Source};
use super::text::{Piece, Pieces};
use crate::trace::bad_rows::Flaw;
use crate::trace::error::{TraceError, quoted};
use crate::trace::format::Format;
use crate::trace::layout::{Layout, Wanted};
use crate::trace::lines::{self, Line};
use crate::trace::number::{Notation, Number, TWO_WAYS};
use crate::trace::options::TraceOptions;
use crate::trace::reading::LIMIT_MIB;
use crate::trace::row::{Record, Shape, plain_name};
use crate::trace::table::Table;
use crate::trace::time::{Clock, refuse};
use crate::trace::unit::TraceUnit;
use crate::trace::{delimited, json};

/// Reads the `first` piece of a file, and then the `rest`.
pub(super) fn read(
    first: Piece,
    rest: &mut Pieces,
    options: &TraceOptions,
    fixes: &mut Fixes,
) -> Result<Source, TraceError> {
    let (mut text, wanted) = (
        lines::without_wrapping(&first.text),
        Wanted::by(options, true),
    );
    if json::is_json(&text) {
        while let Some(piece) = rest.next()? {
            text += &lines::without_wrapping(&piece.text);
            if text.len() as u64 > LIMIT_MIB << 20 {
                let problem = format!("JSON may have at most {LIMIT_MIB} MiB: save it as CSV");
                return Err(TraceError::Positions(problem));
            }
        }
        let mut table = json::read(&text, wanted)?;
        return Ok(Cells::start(&mut table, "positions", options, fixes)?.1);
    }

    let lines = lines::filled(&text, 1);
    let is_one = is_external_movement(&lines);
    let (mut table, rows) = match is_one {
        true => delimited::read_as(&lines[1..], external_movement(), fixes.bad)?,
        false => delimited::read(lines, wanted, fixes.bad)?,
    };
    table.units.time = table.units.time.or(is_one.then_some(TraceUnit::SECOND));
    let what = if is_one {
        "ONE's external movement"
    } else {
        "positions"
    };
    let (cells, source) = Cells::start(&mut table, what, options, fixes)?;
    while let Some(piece) = rest.next()? {
        let text = lines::without_wrapping(&piece.text);
        let mut lines = lines::filled(&text, piece.first_line);
        delimited::drop_long(&mut lines, fixes.bad)?;
        table.records = rows.records(lines.iter(), fixes.bad)?;
        fixes.total = table.drop_total().or(fixes.total.take());
        table
            .records
            .iter()
            .try_for_each(|it| cells.add(it, fixes))?;
    }
    Ok(source)
}

/// ONE's first line has the bounds of time, x, y and perhaps z. Each other is `time node x y`.
fn is_external_movement(lines: &[Line]) -> bool {
    let [(_, bounds), (_, row), ..] = lines else {
        return false;
    };
    let mut numbers = bounds.split_whitespace();
    matches!(numbers.clone().count(), 6 | 8)
        && numbers.all(|number| number.parse::<f64>().is_ok())
        && row.split_whitespace().count() == 4
}

fn external_movement() -> Format {
    Format {
        separator: ' ',
        layout: Layout::new(Shape::Metres, &[1, 0, 2, 3]),
        first_row: 0,
        has_header: false,
    }
}

/// How a table's cells are read.
struct Cells {
    clock: Clock,
    notation: Notation,
    /// What each coordinate is multiplied by.
    scales: [f64; 2],
}

impl Cells {
    /// Settles the reading on the start of a file, whose fixes it adds.
    fn start(
        table: &mut Table,
        what: &str,
        options: &TraceOptions,
        fixes: &mut Fixes,
    ) -> Result<(Self, Source), TraceError> {
        fixes.total = table.drop_total();
        fixes.in_degrees = table.shape == Shape::Degrees;
        let coordinates = table.records.iter().flat_map(|it| &it.fields[2..]);
        let (notation, scales) = match fixes.in_degrees {
            true => (Notation::DECIMALS, [1.0; 2]),
            false => (
                Notation::of(coordinates.map(AsRef::as_ref), table.point_may_group),
                table.units.lengths,
            ),
        };
        let clock = table.clock(options)?;
        let source = Source {
            what: format!("{what}{}", table.columns_in_words()),
            times: clock.how(),
            assumes_unit: clock.assumes_unit(),
            movement: Movement::Sampled,
        };
        let cells = Self {
            clock,
            notation,
            scales,
        };
        (table.records.iter()).try_for_each(|it| cells.add(it, fixes))?;
        Ok((cells, source))
    }

    fn add(
        &self,
        &Record { line, ref fields }: &Record,
        fixes: &mut Fixes,
    ) -> Result<(), TraceError> {
        // SUMO's CSV has a row with only a time for each step at which the roads are empty.
        if [0, 2, 3].into_iter().all(|role| fields[role].is_empty()) {
            return Ok(());
        } else if fields.iter().any(|field| field.is_empty()) {
            let problem = "it needs a node, a time and both coordinates: fill them in";
            return fixes.bad.reject(line, Flaw::Missing, problem);
        }
        let Some(nanos) = self.clock.read((line, &fields[1]), fixes.bad)? else {
            return Ok(());
        };
        let mut place = self.scales;
        for (coordinate, text) in place.iter_mut().zip(&fields[2..]) {
            match self.notation.read(text.trim_end_matches('°')) {
                Number::Plain(value, _) => *coordinate *= value,
                Number::TwoWays => return Err(refuse((line, text), TWO_WAYS)),
                Number::Not => {
                    let problem =
                        format!("{} is no coordinate: write a plain number", quoted(text));
                    return fixes.bad.reject(line, Flaw::Place, problem);
                }
            }
        }
        fixes.add(line, &plain_name(&fields[0]), nanos, place)
    }
}
