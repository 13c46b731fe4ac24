//! A mean time to data loss, however long.

use std::cmp::Ordering;
use std::f64::consts::LN_10;
use std::fmt;

use serde::{Serialize, Serializer};

use crate::units;

/// A mean time to data loss. It is kept as a logarithm, since n = 255 can put it past 1e2000 s.
///
/// It is serialized as [`Mttdl::seconds`]; put [`Mttdl::log10`] beside it.
#[derive(Clone, Copy, Debug)]
pub struct Mttdl {
    ln_seconds: f64,
}

impl Mttdl {
    pub(crate) fn from_ln(ln_seconds: f64) -> Self {
        Self { ln_seconds }
    }

    /// The time in seconds, or `f64::MAX` if it is longer than that.
    pub fn seconds(self) -> f64 {
        self.ln_seconds.exp().min(f64::MAX)
    }

    /// The base-10 logarithm of the time in seconds, which never saturates.
    pub fn log10(self) -> f64 {
        self.ln_seconds / LN_10
    }

    /// Whether this is at least `floor_seconds`.
    pub fn meets(self, floor_seconds: f64) -> bool {
        self.seconds() >= floor_seconds
    }
}

impl Ord for Mttdl {
    fn cmp(&self, other: &Self) -> Ordering {
        self.ln_seconds.total_cmp(&other.ln_seconds)
    }
}

impl PartialOrd for Mttdl {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Mttdl {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Mttdl {}

impl fmt::Display for Mttdl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.seconds() < f64::MAX {
            return f.pad(&units::format_duration(self.seconds()));
        }
        let log10_years = self.log10() - units::YEAR.log10();
        // Rounding up from 9.995 must carry into the exponent.
        let exponent = (log10_years - 0.9995_f64.log10()).floor();
        let mantissa = 10_f64.powf(log10_years - exponent);
        f.pad(&format!("{mantissa:.2}e{exponent} y"))
    }
}

impl Serialize for Mttdl {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_f64(self.seconds())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn years(mantissa: f64, exponent: f64) -> Mttdl {
        Mttdl::from_ln((mantissa * units::YEAR).ln() + exponent * LN_10)
    }

    #[test]
    fn times_past_the_range_of_f64_still_print_and_compare() {
        assert_eq!(years(2.5, 1000.0).to_string(), "2.50e1000 y");
        assert_eq!(years(9.999, 1000.0).to_string(), "1.00e1001 y");
        assert!(years(2.5, 1000.0) < years(2.6, 1000.0));
        assert!(years(2.5, 1000.0).meets(1e300));
    }

    #[test]
    fn json_saturates_at_the_largest_number() {
        let json = serde_json::to_value(years(1.0, 1000.0)).unwrap();
        assert_eq!(json.as_f64(), Some(f64::MAX));
    }
}
