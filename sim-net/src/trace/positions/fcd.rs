//! SUMO's floating car data: XML with the place of each vehicle and person at each time step.

use std::io::{self, BufReader, Cursor, Read};

use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};

use super::fixes::{Fixes, Movement, Source};
use super::text::{Piece, Pieces};
use crate::trace::bad_rows::Flaw;
use crate::trace::error::{TraceError, quoted};
use crate::trace::options::TraceColumns;
use crate::trace::row::Shape;
use crate::trace::unit::TraceUnit;

/// The longest tag, comment or text that is read.
const MAX_EVENT_BYTES: u64 = 1 << 20;
const MAX_DEPTH: usize = 16;
/// With this option, SUMO writes longitude as x and latitude as y. It lists its options in a comment.
const IN_DEGREES: &str = "fcd-output.geo value=\"true\"";

pub(super) fn is_xml(text: &str) -> bool {
    let text = text.trim_start();
    ["<?xml", "<!--", "<fcd-export"]
        .iter()
        .any(|it| text.starts_with(it))
}

/// Columns that were `asked` for say only whether x and y are degrees.
pub(super) fn read(
    first: Piece,
    rest: &mut Pieces,
    (unit, asked): (TraceUnit, Option<&TraceColumns>),
    fixes: &mut Fixes,
) -> Result<Source, TraceError> {
    fixes.in_degrees = asked.map_or(first.text.contains(IN_DEGREES), |it| {
        it.shape == Shape::Degrees
    });
    let text = Text(Cursor::new(first.text), rest);
    let mut xml = Reader::from_reader(BufReader::new(text).take(0));
    let (mut bytes, mut line, mut depth, mut time) = (Vec::new(), 1, 0, None);
    loop {
        xml.get_mut().set_limit(MAX_EVENT_BYTES);
        let event = xml.read_event_into(&mut bytes);
        let problem = match &event {
            _ if xml.get_ref().limit() == 0 || depth > MAX_DEPTH => {
                return Err(not_fcd(line, "it has a tag that is too long or too deep"));
            }
            Ok(Event::Start(tag) | Event::Empty(tag)) => {
                match tag.name().as_ref() {
                    b"fcd-export" => {}
                    name if depth == 0 => {
                        let name = quoted(&String::from_utf8_lossy(name));
                        return Err(not_fcd(line, &format!("it starts with {name}")));
                    }
                    b"timestep" => time = time_of(tag, unit),
                    b"vehicle" | b"person" => add(line, tag, time, fixes)?,
                    _ => {}
                }
                depth += usize::from(matches!(event, Ok(Event::Start(_))));
                None
            }
            Ok(Event::End(_)) => {
                depth = depth.saturating_sub(1);
                None
            }
            Ok(Event::Eof) if depth == 0 => break,
            Err(quick_xml::Error::Io(error)) => return Err(io::Error::other(error.clone()).into()),
            // A simulation that is killed leaves a file that is whole up to its last line.
            Ok(Event::Eof) | Err(quick_xml::Error::Syntax(_)) if is_at_end(xml.get_mut()) => {
                Some("the XML is cut short: let SUMO finish")
            }
            Err(_) => return Err(not_fcd(line, "its XML is not well formed")),
            Ok(_) => None,
        };
        if let Some(problem) = problem {
            fixes.bad.reject(line, Flaw::Form, problem)?;
            break;
        }
        line += bytes.drain(..).filter(|&byte| byte == b'\n').count();
    }
    let axes = if fixes.in_degrees {
        "degrees"
    } else {
        "metres"
    };
    Ok(Source {
        what: format!("SUMO's floating car data in {axes}"),
        times: unit.how(),
        assumes_unit: false,
        movement: Movement::Sampled,
    })
}

fn is_at_end(text: &mut impl Read) -> bool {
    matches!(text.read(&mut [0]), Ok(0))
}

fn not_fcd(line: usize, problem: &str) -> TraceError {
    let problem = format!("{problem}: the only XML that is read is that of sumo --fcd-output");
    TraceError::at(line, problem)
}

fn attribute(tag: &BytesStart, name: &str) -> Option<String> {
    let attribute = tag.try_get_attribute(name).ok()??;
    Some(String::from_utf8_lossy(&attribute.value).into())
}

/// A number, or under SUMO's `--human-readable-time` the hour with perhaps the day before it.
fn time_of(step: &BytesStart, unit: TraceUnit) -> Option<i128> {
    let time = attribute(step, "time")?;
    let mut parts = time.rsplit(':').map(str::parse::<f64>);
    let scaled = [1.0, 60.0, 3600.0, 86_400.0].into_iter().zip(&mut parts);
    let steps = scaled.map(|(scale, part)| Some(scale * part.ok()?));
    unit.nanos(steps.sum::<Option<f64>>()?)
}

fn add(
    line: usize,
    tag: &BytesStart,
    time: Option<i128>,
    fixes: &mut Fixes,
) -> Result<(), TraceError> {
    let number = |name| {
        attribute(tag, name)?
            .parse()
            .ok()
            .filter(|it: &f64| it.is_finite())
    };
    let Some(nanos) = time else {
        let problem = "it is in no timestep with a time from 0 up: correct that";
        return fixes.bad.reject(line, Flaw::Time, problem);
    };
    let (Some(id), Some(x), Some(y)) = (attribute(tag, "id"), number("x"), number("y")) else {
        let problem =
            "it needs an id and numbers for x and y: keep them in --fcd-output.attributes";
        return fixes.bad.reject(line, Flaw::Missing, problem);
    };
    // A vehicle and a person may have the same id.
    let name = format!("{} {id}", String::from_utf8_lossy(tag.name().as_ref()));
    let place = if fixes.in_degrees { [y, x] } else { [x, y] };
    fixes.add(line, &name, nanos, place)
}

/// The piece that is being read, and those after it.
struct Text<'a, 'b>(Cursor<String>, &'a mut Pieces<'b>);

impl Read for Text<'_, '_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.0.read(buffer)?;
            if count > 0 || buffer.is_empty() {
                return Ok(count);
            }
            match self.1.next()? {
                Some(piece) => self.0 = Cursor::new(piece.text),
                None => return Ok(0),
            }
        }
    }
}
