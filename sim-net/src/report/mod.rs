//! Self-contained HTML reports with SVG plots.
//!
//! [`of_results`] and [`of_model`] give a [`Page`]. Other pages are put together from the same
//! parts: a `Section` holds text, `Table`s and `Figure`s, and a figure holds `Series` on two
//! `Axis`es. Every string is taken as plain text and escaped when it is written.

mod axis;
mod curves;
mod draw;
mod figure;
mod measured;
mod page;
mod run_figures;
mod save;
mod style;
#[cfg(test)]
mod tests;

pub(crate) use axis::Axis;
pub(crate) use curves::RATE_AXIS;
pub use curves::of_model;
pub(crate) use figure::{Figure, Series};
pub use measured::of_results;
pub(crate) use measured::origins;
pub use page::Page;
pub(crate) use page::{Section, Table};
pub use save::{SaveError, check_destination};
pub(crate) use style::Style;

/// Groups items by a key, keeping groups and their members in the order of first appearance.
fn grouped<T, K: PartialEq>(
    items: impl IntoIterator<Item = T>,
    key: impl Fn(&T) -> K,
) -> Vec<(K, Vec<T>)> {
    let mut groups: Vec<(K, Vec<T>)> = Vec::new();
    for item in items {
        let key = key(&item);
        match groups.iter_mut().find(|(known, _)| *known == key) {
            Some((_, members)) => members.push(item),
            None => groups.push((key, vec![item])),
        }
    }
    groups
}

/// A figure to three significant digits.
pub(crate) fn number(value: f64) -> String {
    planaria_model::units::format_number(value, 3)
}

/// `text` without the characters that XML forbids even when escaped.
fn printable(text: &str) -> String {
    let forbidden = |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}');
    text.replace(forbidden, "\u{fffd}")
}

/// `text` as it must stand in an element or a quoted attribute.
fn escape(text: &str) -> String {
    (printable(text).replace('&', "&amp;"))
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}
