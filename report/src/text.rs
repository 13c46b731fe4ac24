//! What pages and figures share in grouping items and setting out text.

/// Groups items by a key, keeping groups and their members in the order of first appearance.
pub(crate) fn grouped<T, K: PartialEq>(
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

/// Splits items into as few parts as hold at most `most` each. Only the last may be shorter.
pub(crate) fn even_chunks<T>(items: &[T], most: usize) -> std::slice::Chunks<'_, T> {
    let parts = items.len().div_ceil(most).max(1);
    items.chunks(items.len().div_ceil(parts).max(1))
}

/// A table's cell for a value that may be unknown.
pub(crate) fn or_dash(value: Option<impl ToString>) -> String {
    value.map_or("–".into(), |value| value.to_string())
}

/// A number to three significant digits.
pub(crate) fn number(value: f64) -> String {
    planaria_model::units::format_number(value, 3)
}

/// `text` without the characters that XML forbids even when escaped.
pub(crate) fn printable(text: &str) -> String {
    let forbidden = |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}');
    text.replace(forbidden, "\u{fffd}")
}

/// `text` as it must stand in an element or a quoted attribute.
pub(crate) fn escape(text: &str) -> String {
    (printable(text).replace('&', "&amp;"))
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}
