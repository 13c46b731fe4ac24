//! The time column of a trace: numbers in some unit, or ISO dates.
//!
//! Times are kept as whole nanoseconds, so that every spelling of a trace gives the same events.

use std::str::FromStr;
use std::time::{Duration, UNIX_EPOCH};

use super::{TraceError, quoted};

/// What a time of 1 means in a trace: `s`, `minutes`, or a step such as `5min`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TraceUnit(Duration);

/// Text that names no unit of time.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "unknown unit {0:?}: use ns, us, ms, s, min, h or d, or a step of up to a year such as 5min"
)]
pub struct UnknownTraceUnit(String);

impl TraceUnit {
    const DEFAULT: Self = Self(Duration::from_millis(1));
    const LONGEST: Duration = Duration::from_secs(366 * 86_400);

    pub(super) fn is_other_than_default(word: &str) -> bool {
        word.parse().is_ok_and(|unit: Self| unit != Self::DEFAULT)
    }
}

impl FromStr for TraceUnit {
    type Err = UnknownTraceUnit;

    fn from_str(text: &str) -> Result<Self, UnknownTraceUnit> {
        let name = text.trim().to_lowercase();
        let step = match name.trim_end_matches('s') {
            "nanosecond" => "1ns".into(),
            "microsecond" | "µ" | "μ" => "1us".into(),
            "millisecond" => "1ms".into(),
            _ if name.starts_with(char::is_alphabetic) => format!("1{name}"),
            _ => name,
        };
        (humantime::parse_duration(&step).ok())
            .filter(|step| !step.is_zero() && *step <= Self::LONGEST)
            .map(Self)
            .ok_or_else(|| UnknownTraceUnit(text.into()))
    }
}

/// Reads the times of one file, and checks that they can be compared with each other.
pub(super) struct Clock {
    unit_nanos: i128,
    /// The kind of the first time, and its line.
    first: Option<(&'static str, usize)>,
    point: Mark,
    comma: Mark,
}

/// What is known of a mark that may start decimals or group thousands.
#[derive(Default)]
struct Mark {
    is_decimal: bool,
    /// The first time that reads either way, such as 1,500.
    doubt: Option<(usize, String)>,
}

impl Clock {
    pub(super) fn new(unit: Option<TraceUnit>, separator: char) -> Self {
        Self {
            unit_nanos: unit.unwrap_or(TraceUnit::DEFAULT).0.as_nanos() as i128,
            first: None,
            // Spreadsheets write semicolons where a point groups thousands.
            point: Mark {
                is_decimal: separator != ';',
                doubt: None,
            },
            comma: Mark::default(),
        }
    }

    pub(super) fn read(&mut self, line: usize, text: &str) -> Result<i128, String> {
        let number = self.number(line, text).map(|nanos| ("a number", nanos));
        let (kind, nanos) = number.or_else(|| date(text)).ok_or_else(|| {
            format!(
                "{} is no time: write a number from 0 up with no thousands separators, \
                 or an ISO date such as 2024-03-01T12:30:00Z",
                quoted(text)
            )
        })?;
        match *self.first.get_or_insert((kind, line)) {
            (first, line) if first != kind => Err(format!(
                "{} is {kind}, but line {line} has {first}: write all times the same way",
                quoted(text)
            )),
            _ => Ok(nanos),
        }
    }

    /// Refuses a time that reads two ways, unless another row has settled which.
    pub(super) fn finish(self) -> Result<(), TraceError> {
        let doubts = [self.point, self.comma].into_iter();
        match doubts.filter(|m| !m.is_decimal).find_map(|m| m.doubt) {
            Some((line, text)) => Err(TraceError::at(
                line,
                format!(
                    "{text:?} may have decimals or thousands: \
                     drop the separator, or add a fourth decimal"
                ),
            )),
            None => Ok(()),
        }
    }

    fn number(&mut self, line: usize, text: &str) -> Option<i128> {
        let value: f64 = text.replace(',', ".").parse().ok()?;
        if !(0.0..1e20).contains(&value) {
            return None;
        }
        for (sign, mark) in [('.', &mut self.point), (',', &mut self.comma)] {
            if let Some((whole, rest)) = text.split_once(sign) {
                if value >= 1.0 && whole.len() <= 3 && rest.len() == 3 {
                    mark.doubt.get_or_insert_with(|| (line, text.into()));
                } else {
                    mark.is_decimal = true;
                }
            }
        }
        let whole = text.parse().unwrap_or(value as i128);
        let part = (value.fract() * self.unit_nanos as f64).round() as i128;
        Some(whole * self.unit_nanos + part)
    }
}

/// An ISO date with an optional time and zone, as its kind and its nanoseconds since 1970.
fn date(text: &str) -> Option<(&'static str, i128)> {
    let text = text.to_ascii_uppercase().replace(',', ".");
    let (day, rest) = text.split_at_checked(10).filter(|_| text.is_ascii())?;
    let rest = match rest {
        "" => "00:00",
        _ => rest.strip_prefix(['T', ' '])?,
    };
    let (time, zone) = rest.split_at(rest.find(['Z', 'U', '+', '-']).unwrap_or(rest.len()));
    let time = time.trim();
    let seconds = if time.len() == 5 { ":00" } else { "" };
    let moment = humantime::parse_rfc3339_weak(&format!("{day}T{time}{seconds}")).ok()?;
    let nanos = moment.duration_since(UNIX_EPOCH).ok()?.as_nanos() as i128;
    Some(match zone {
        "" => ("a date with no zone", nanos),
        _ => ("a date with a zone", nanos - offset(zone)? * 1_000_000_000),
    })
}

/// Seconds ahead of UTC.
fn offset(zone: &str) -> Option<i128> {
    let sign = match zone.split_at(1) {
        ("Z", "") | ("U", "TC") => return Some(0),
        ("+", _) => 1,
        ("-", _) => -1,
        _ => return None,
    };
    let digits = zone[1..].replacen(':', "", 1);
    let number = i128::from(digits.parse::<u16>().ok()?);
    let (hours, minutes) = match digits.len() {
        2 => (number, 0),
        4 => (number / 100, number % 100),
        _ => return None,
    };
    (hours < 24 && minutes < 60).then_some(sign * (hours * 3600 + minutes * 60))
}
