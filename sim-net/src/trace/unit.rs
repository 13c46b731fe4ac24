//! The unit of a trace's times.

use std::str::FromStr;
use std::time::Duration;

use planaria_model::units::format_duration;

/// What a time of 1 means in a trace: `s`, `minutes`, or a step such as `5min`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TraceUnit(pub(super) Duration);

/// Text that names no unit of time.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "unknown unit {0:?}: use ns, us, ms, s, min, h or d, or a step of up to a year such as 5min"
)]
pub struct UnknownTraceUnit(String);

impl TraceUnit {
    pub(super) const MILLISECOND: Self = Self(Duration::from_millis(1));
    pub(super) const SECOND: Self = Self(Duration::from_secs(1));
    const LONGEST: Duration = Duration::from_secs(366 * 86_400);

    /// The nanoseconds in so many of this unit, if that can be a time.
    pub(super) fn nanos(self, count: f64) -> Option<i128> {
        let nanos = (count * self.0.as_nanos() as f64).round() as i128;
        (0.0..1e20).contains(&count).then_some(nanos)
    }

    /// How times in this unit are read, in words.
    pub(super) fn how(self) -> String {
        format!(
            "times in units of {}",
            format_duration(self.0.as_secs_f64())
        )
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
