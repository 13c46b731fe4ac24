//! Tables and sentences for people.

use comfy_table::{CellAlignment, presets};

/// Such as `1 node` or `2 nodes`.
pub fn plural(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Lays out a table without borders. Columns of figures are set right and the others left.
/// A heading may have a second line, after `\n`, for its unit.
pub fn table(headings: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let rows: Vec<_> = rows.into_iter().collect();
    let mut table = comfy_table::Table::new();
    table.load_preset(presets::NOTHING).set_header(headings);
    table.add_rows(&rows);
    for (index, column) in table.column_iter_mut().enumerate() {
        column.set_padding((0, 2));
        let mut cells = rows.iter().filter_map(|row| row.get(index));
        if index > 0 && cells.any(|cell| cell.starts_with(|c: char| c.is_ascii_digit())) {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    table.trim_fmt()
}

/// Fills `text` to the width of a common terminal, hanging it to the right of `label`.
pub fn hang(label: &str, text: &str) -> String {
    const WIDTH: usize = 100;
    let indent = label.chars().count();
    let (mut filled, mut column) = (label.to_owned(), indent);
    for word in text.split_whitespace() {
        let length = word.chars().count();
        if column > indent && column + 1 + length > WIDTH {
            filled += &format!("\n{:indent$}", "");
            column = indent;
        } else if column > indent {
            filled.push(' ');
            column += 1;
        }
        filled += word;
        column += length;
    }
    filled
}
