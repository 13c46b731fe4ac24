//! Numbers with a decimal point or a decimal comma, and with or without thousands separators.

use std::borrow::Cow;

/// What separates thousands in any country.
const SEPARATORS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];

pub(super) const TWO_WAYS: &str =
    "may have decimals or thousands: drop the separator, or add a fourth decimal";

/// What a text is as a number.
pub(super) enum Number<'a> {
    /// Its value, and its spelling as Rust reads it.
    Plain(f64, Cow<'a, str>),
    /// Like 1,500 in a column that does not settle what the comma means.
    TwoWays,
    Not,
}

/// How one column writes its numbers. It matters only for those like 1.500 and 1,500.
#[derive(Clone, Copy)]
pub(super) struct Notation {
    /// The decimal mark that a number like 1.500 is read with, if that is settled.
    with_point: Option<char>,
    /// The same for a number like 1,500.
    with_comma: Option<char>,
}

impl Notation {
    /// For numbers that are never as large as a thousand.
    pub(super) const DECIMALS: Self = Self {
        with_point: Some('.'),
        with_comma: Some(','),
    };

    /// The notation that the `cells` show. Unless a `point_may_group` thousands, as where
    /// spreadsheets write semicolons, it takes a number like 1.234.567 to show that one does.
    pub(super) fn of<'a>(cells: impl Iterator<Item = &'a str>, mut point_may_group: bool) -> Self {
        let (mut has_points, mut has_commas) = (false, false);
        let (mut has_small_whole, mut has_large_whole, mut padded) = (false, false, None);
        for text in cells {
            if !text.contains(['.', ',']) {
                let whole = text.parse().unwrap_or(0u64);
                has_small_whole |= (1..1000).contains(&whole);
                has_large_whole |= whole >= 1000;
                continue;
            }
            match (plain(text, '.'), plain(text, ',')) {
                (Some(_), None) => has_points = true,
                (None, Some(_)) => {
                    has_commas = true;
                    point_may_group |= text.contains('.');
                }
                (Some(_), Some(_)) if text.ends_with('0') => {
                    padded = Some(if text.contains(',') { ',' } else { '.' });
                }
                _ => {}
            }
        }
        // Whatever pads decimals with zeros would pad 403 too, so beside it 86,400 has thousands.
        if has_small_whole && !has_large_whole && !has_points && !has_commas {
            has_points = padded == Some(',');
            has_commas = padded == Some('.') && point_may_group;
        }
        let decimal = (has_points != has_commas).then_some(if has_points { '.' } else { ',' });
        Self {
            with_point: match point_may_group {
                true => decimal,
                false => (decimal != Some(',')).then_some('.'),
            },
            with_comma: decimal,
        }
    }

    pub(super) fn read(self, text: &str) -> Number<'_> {
        let settled = match text.contains(',') {
            true => self.with_comma,
            false => self.with_point,
        };
        let reading = match settled {
            Some(decimal) => plain(text, decimal).or_else(|| plain(text, other_mark(decimal))),
            None => match (plain(text, '.'), plain(text, ',')) {
                (Some(one), Some(other)) if one.0 != other.0 => return Number::TwoWays,
                (one, other) => one.or(other),
            },
        };
        reading.map_or(Number::Not, |(value, text)| Number::Plain(value, text))
    }
}

fn other_mark(decimal: char) -> char {
    if decimal == '.' { ',' } else { '.' }
}

/// The value and plain spelling of `text`, if it is a finite number with that `decimal` mark.
fn plain(text: &str, decimal: char) -> Option<(f64, Cow<'_, str>)> {
    let finite = |text: &str| text.parse().ok().filter(|value: &f64| value.is_finite());
    if let Some(value) = finite(text).filter(|_| decimal == '.' || !text.contains('.')) {
        return Some((value, text.into()));
    }
    let (sign, digits) = match text.strip_prefix(['-', '−']) {
        Some(digits) => ("-", digits),
        None => ("", text),
    };
    let (whole, fraction) = match digits.split_once(decimal) {
        Some((whole, fraction)) => (whole, format!(".{fraction}")),
        None => (digits, String::new()),
    };
    let separates = |c: char| c == other_mark(decimal) || SEPARATORS.contains(&c);
    let groups = Vec::from_iter(whole.split(separates));
    if let [first, rest @ ..] = &groups[..]
        && !rest.is_empty()
    {
        let is_digits = |group: &&str| group.bytes().all(|byte| byte.is_ascii_digit());
        let is_grouped = (1..=3).contains(&first.len())
            && !first.starts_with('0')
            && rest.iter().all(|group| group.len() == 3);
        (is_grouped && groups.iter().all(is_digits)).then_some(())?;
    }
    let text = format!("{sign}{}{fraction}", groups.concat());
    Some((finite(&text)?, text.into()))
}
