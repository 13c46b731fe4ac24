//! ns-2 movement: commands that put a node somewhere, or send it there at some speed.
//!
//! SUMO exports its fixes in this form too. It writes one `setdest` to where each vehicle already is
//! at every step of its trip, and none before or after. Taken as commands, those would park every
//! vehicle on the road for the rest of the simulation, so such a file is read as fixes.

use super::area::Place;
use super::fixes::{Fixes, Movement, Source};
use super::text::{Piece, Pieces};
use crate::trace::bad_rows::Flaw;
use crate::trace::error::{TraceError, quoted};
use crate::trace::lines;
use crate::trace::unit::TraceUnit;

pub(super) fn is_ns2(text: &str) -> bool {
    let mut start = text.lines().map(str::trim_start).take(200);
    start.any(|line| line.starts_with("$node_(") || line.starts_with("$ns_ at "))
}

pub(super) fn read(
    first: Piece,
    rest: &mut Pieces,
    unit: TraceUnit,
    fixes: &mut Fixes,
) -> Result<Source, TraceError> {
    let (mut next, mut export) = (Some(first), SumoExport::default());
    while let Some(piece) = next {
        let text = lines::without_wrapping(&piece.text);
        for (line, text) in lines::filled(&text, piece.first_line) {
            match Command::parse(text, unit) {
                Some(None) => {}
                Some(Some(it)) => {
                    export.notice(&it);
                    fixes.add_command(line, it.node, it.nanos, it.place, it.speed)?;
                }
                None => {
                    let problem = format!(
                        "{} is no movement of ns-2: write it like $node_(0) set X_ 150, or like \
                         $ns_ at 2.5 \"$node_(0) setdest 300 40 1.5\"",
                        quoted(text)
                    );
                    fixes.bad.reject(line, Flaw::Form, problem)?;
                }
            }
        }
        next = rest.next()?;
    }
    let (what, movement) = match export.span() {
        None => ("ns-2 movement", Movement::Commanded),
        span => {
            fixes.span = span;
            (
                "SUMO's export to ns-2, each setdest as a fix",
                Movement::Sampled,
            )
        }
    };
    Ok(Source {
        what: what.into(),
        times: unit.how(),
        assumes_unit: false,
        movement,
    })
}

/// The fields are those of a [`Fix`](super::sort::Fix).
struct Command<'a> {
    node: &'a str,
    nanos: i128,
    place: Place,
    speed: f64,
}

impl<'a> Command<'a> {
    /// Reads a line. One that is understood may move nothing on the plane.
    fn parse(line: &'a str, unit: TraceUnit) -> Option<Option<Self>> {
        let words = line
            .split(';')
            .next()?
            .split([' ', '\t', '"', '\\', '{', '}']);
        let words = Vec::from_iter(words.filter(|word| !word.is_empty()));
        let number = |word: &str| word.parse().ok().filter(|it: &f64| it.is_finite());
        let (nanos, words) = match &words[..] {
            ["$ns_" | "$ns", "at", time, words @ ..] => (unit.nanos(number(time)?)?, words),
            words => (0, words),
        };
        let (place, speed) = match words {
            ["$god_", ..] | [_, "set", "Z_", _] => return Some(None),
            [_, "set", "X_", x] => ([number(x)?, f64::NAN], f64::NAN),
            [_, "set", "Y_", y] => ([f64::NAN, number(y)?], f64::NAN),
            [_, "setdest", x, y, speed] => (
                [number(x)?, number(y)?],
                number(speed).filter(|it| *it >= 0.0)?,
            ),
            _ => return None,
        };
        Some(Some(Self {
            node: words[0].strip_prefix('$')?,
            nanos,
            place,
            speed,
        }))
    }
}

/// Watches for the marks of SUMO's export: the commands are in order of time, and each node is put
/// somewhere and at once sent to that same place.
#[derive(Default)]
struct SumoExport {
    is_refuted: bool,
    /// The node that has just been put somewhere.
    placed: Option<(String, Place)>,
    has_placed: bool,
    /// The times of the first and the last `setdest`.
    span: Option<[i128; 2]>,
}

impl SumoExport {
    fn notice(&mut self, command: &Command) {
        if command.speed.is_nan() {
            let new = || (command.node.to_owned(), command.place);
            let (node, place) = self.placed.get_or_insert_with(new);
            // `min` takes the one that is not NaN.
            *place = [0, 1].map(|axis| place[axis].min(command.place[axis]));
            self.is_refuted |= node != command.node || command.nanos > 0;
            self.has_placed = true;
            return;
        }
        let [first, last] = self.span.unwrap_or([command.nanos; 2]);
        let differs = |(node, place)| node != command.node || place != command.place;
        self.is_refuted |= command.nanos < last || self.placed.take().is_some_and(differs);
        self.span = Some([first, command.nanos]);
    }

    /// The first and last time of the file, if SUMO wrote it.
    fn span(&self) -> Option<[i128; 2]> {
        (self.span).filter(|_| self.has_placed && !self.is_refuted && self.placed.is_none())
    }
}
