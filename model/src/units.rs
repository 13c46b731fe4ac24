//! Rates, durations and sizes as people write them. Flags and HTTP parameters both parse here.

use bytesize::ByteSize;

/// A Julian year of 365.25 days, in seconds.
pub const YEAR: f64 = 365.25 * DAY;
const DAY: f64 = 86_400.0;

/// The units that times are printed in, longest first.
const TIME_UNITS: [(f64, &str); 6] = [
    (YEAR, "y"),
    (DAY, "d"),
    (3600.0, "h"),
    (60.0, "min"),
    (1.0, "s"),
    (1e-3, "ms"),
];

/// Text that is not the quantity it should be.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} is not {expected}")]
pub struct UnitError {
    text: String,
    expected: &'static str,
}

fn or_expected<T>(value: Option<T>, text: &str, expected: &'static str) -> Result<T, UnitError> {
    value.ok_or_else(|| UnitError {
        text: text.into(),
        expected,
    })
}

/// Events a second, from `0.01`, `1e-4`, `6/h` or `1/30min`. Always positive and finite.
pub fn parse_rate(text: &str) -> Result<f64, UnitError> {
    let (count, period) = text.split_once('/').unwrap_or((text, "1"));
    let period = seconds(period).or_else(|| unit_seconds(period));
    let rate = number(count).zip(period).map(|(count, per)| count / per);
    or_expected(
        rate.filter(|rate| rate.is_finite() && *rate > 0.0),
        text,
        "a rate: it must be greater than 0 and finite, such as 0.01, 1e-4, 6/h or 1/30min",
    )
}

/// Seconds, from `90s`, `2h`, `1h30min`, `1e6y` or a bare number. Always finite and not negative.
pub fn parse_duration(text: &str) -> Result<f64, UnitError> {
    or_expected(
        seconds(text).filter(|seconds| seconds.is_finite()),
        text,
        "a duration: it must be 0 or more and finite, such as 90s, 2h, 100y or a number of seconds",
    )
}

/// Bytes, from `4096`, `64KiB` or `1.5GB`.
pub fn parse_size(text: &str) -> Result<u64, UnitError> {
    or_expected(
        bytes(text),
        text,
        "a size: it must be 0 or more and under 16EiB, such as 4096, 64KiB or 1.5GB",
    )
}

/// Bytes a second, from `10MB/s`, `1MiB`, `100Mbit/s` or `1Gbps`. Always at least 1.
pub fn parse_link_rate(text: &str) -> Result<f64, UnitError> {
    let amount = text.trim();
    let amount = amount.strip_suffix("/s").unwrap_or(amount);
    // As on a data sheet, `Mb` is bits and `MB` is bytes. All in lower case, `mb` is bytes.
    let bits = ["bits", "bit", "bps"]
        .iter()
        .find_map(|suffix| amount.strip_suffix(suffix))
        .or_else(|| {
            let prefixed = amount.strip_suffix('b')?;
            prefixed.contains(char::is_uppercase).then_some(prefixed)
        });
    let rate = match bits {
        Some(prefixed) => bytes(&format!("{prefixed}B")).map(|bits| bits as f64 / 8.0),
        None => bytes(amount).map(|bytes| bytes as f64),
    };
    or_expected(
        rate.filter(|rate| *rate >= 1.0),
        text,
        "a link rate: it must be at least 1 byte a second and at most 1EB/s, such as 10MB/s, 1MiB or \
         100Mbit/s",
    )
}

/// A number that is not negative.
fn number(text: &str) -> Option<f64> {
    text.trim().parse().ok().filter(|value| *value >= 0.0)
}

/// humantime knows the units, but reads no exponent and stops short of the longest MTTDL floors.
fn seconds(text: &str) -> Option<f64> {
    let text = text.trim();
    let (count, unit) = text.split_at(text.trim_end_matches(char::is_alphabetic).len());
    match number(count) {
        Some(count) if unit.is_empty() => Some(count),
        Some(count) => Some(count * unit_seconds(unit)?),
        None => Some(humantime::parse_duration(text).ok()?.as_secs_f64()),
    }
}

fn unit_seconds(unit: &str) -> Option<f64> {
    let unit = Some(unit.trim()).filter(|unit| unit.chars().all(char::is_alphabetic))?;
    let one = humantime::parse_duration(&format!("1{unit}")).ok()?;
    Some(one.as_secs_f64())
}

/// bytesize saturates where a size overflows, so its largest value stands for "too large".
fn bytes(text: &str) -> Option<u64> {
    let size: ByteSize = text.trim().parse().ok()?;
    Some(size.as_u64()).filter(|&bytes| bytes < u64::MAX)
}

/// `value` to `digits` significant digits, with an exponent only when it is very large or small.
pub fn format_number(value: f64, digits: usize) -> String {
    let decimals = digits.saturating_sub(1);
    let scientific = format!("{value:.decimals$e}");
    let Some((mantissa, exponent)) = scientific.split_once('e') else {
        return scientific;
    };
    let trimmed = |text: &str| match text.contains('.') {
        true => text.trim_end_matches('0').trim_end_matches('.').to_owned(),
        false => text.to_owned(),
    };
    match exponent.parse::<isize>() {
        Ok(exponent @ -3..6) => {
            let decimals = decimals.saturating_add_signed(-exponent);
            trimmed(&format!("{value:.decimals$}"))
        }
        _ => format!("{}e{exponent}", trimmed(mantissa)),
    }
}

/// Seconds in the longest unit that fits, such as `1.5 h` or `3.17e9 y`.
pub fn format_duration(seconds: f64) -> String {
    let fitting = TIME_UNITS.into_iter().find(|(unit, _)| seconds >= *unit);
    let (unit, name) = fitting.unwrap_or((1.0, "s"));
    format!("{} {name}", format_number(seconds / unit, 3))
}

/// Events a second, over the shortest unit in which at least one happens, such as `6/h`.
pub fn format_rate(per_second: f64) -> String {
    let (unit, name) = TIME_UNITS
        .into_iter()
        .rfind(|(unit, _)| *unit >= 1.0 && per_second * unit >= 0.9995)
        .unwrap_or(TIME_UNITS[0]);
    format!("{}/{name}", format_number(per_second * unit, 3))
}

/// Bytes in binary units, such as `4.0 MiB`.
pub fn format_size(bytes: u64) -> String {
    ByteSize::b(bytes).display().iec().to_string()
}

/// Bytes a second in binary units, such as `1.2 MiB/s` or `0.0431 B/s`.
pub fn format_link_rate(bytes_per_second: f64) -> String {
    if (1024.0..1e18).contains(&bytes_per_second) {
        return format!("{}/s", format_size(bytes_per_second.round() as u64));
    }
    format!("{} B/s", format_number(bytes_per_second, 3))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates_take_a_count_and_a_period() {
        for (text, rate) in [
            ("0.01", 0.01),
            ("1e-4", 1e-4),
            ("6/h", 6.0 / 3600.0),
            ("1/30min", 1.0 / 1800.0),
            (" 2 / 1.5 days ", 2.0 / 129_600.0),
            ("1/600", 1.0 / 600.0),
        ] {
            assert_eq!(parse_rate(text), Ok(rate), "{text}");
        }
        for bad in [
            "", "0", "-1", "NaN", "inf", "1/0", "1/", "/h", "-1/-1", "6/x", "2h",
        ] {
            assert!(parse_rate(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn durations_take_fractions_exponents_and_sums() {
        for (text, seconds) in [
            ("0", 0.0),
            ("1e6", 1e6),
            ("90s", 90.0),
            ("250ms", 0.25),
            ("1.5h", 5400.0),
            ("1h30min", 5400.0),
            ("100y", 100.0 * YEAR),
            ("1e30 years", 1e30 * YEAR),
        ] {
            assert_eq!(parse_duration(text), Ok(seconds), "{text}");
        }
        for bad in ["", "h", "-1s", "NaN", "inf", "1e308y", "3 fortnights", "1é"] {
            assert!(parse_duration(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn sizes_are_decimal_or_binary() {
        assert_eq!(parse_size("4096"), Ok(4096));
        assert_eq!(parse_size("64KiB"), Ok(65_536));
        assert_eq!(parse_size("1.5GB"), Ok(1_500_000_000));
        for bad in ["", "-1", "NaN", "lots", "99999999PB", "1é"] {
            assert!(parse_size(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn link_rates_tell_bits_from_bytes() {
        for (text, rate) in [
            ("10MB/s", 1e7),
            ("10mb/s", 1e7),
            ("1MiB", 1_048_576.0),
            ("100Mbit/s", 1.25e7),
            ("100Mb/s", 1.25e7),
            ("1Gbps", 1.25e8),
            ("5000", 5000.0),
        ] {
            assert_eq!(parse_link_rate(text), Ok(rate), "{text}");
        }
        for bad in ["", "0", "-1MB/s", "1bit/s", "10MB/h"] {
            assert!(parse_link_rate(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn figures_print_in_a_fitting_unit() {
        assert_eq!(format_number(0.403_226, 4), "0.4032");
        assert_eq!(format_number(1500.0, 3), "1500");
        assert_eq!(format_number(2.251e-4, 3), "2.25e-4");
        assert_eq!(format_number(0.0, 3), "0");
        assert_eq!(format_duration(5400.0), "1.5 h");
        assert_eq!(format_duration(1e17), "3.17e9 y");
        assert_eq!(format_rate(6.0 / 3600.0), "6/h");
        assert_eq!(format_rate(2000.0), "2000/s");
        assert_eq!(format_size(4 << 20), "4.0 MiB");
        assert_eq!(format_link_rate(0.25), "0.25 B/s");
    }
}
