//! Taking a line of delimited text apart.

use std::io::{Cursor, SeekFrom};

use csv::{Position, Reader, ReaderBuilder, StringRecord};

/// Reads rows whose separator is known. `csv` gets one line at a time, so that a stray quote cannot
/// swallow the rows below it.
pub(super) struct RowReader<'a> {
    separator: char,
    csv: Reader<Cursor<&'a str>>,
    record: StringRecord,
}

impl<'a> RowReader<'a> {
    /// The separator is an ASCII character.
    pub(super) fn new(separator: char) -> Self {
        let mut builder = ReaderBuilder::new();
        builder.has_headers(false).flexible(true);
        Self {
            separator,
            csv: (builder.delimiter(separator as u8)).from_reader(Cursor::default()),
            record: StringRecord::new(),
        }
    }

    /// A row's fields, trimmed and without their quotes.
    pub(super) fn fields(&mut self, line: &'a str) -> Vec<&str> {
        if self.separator != ' ' && !line.contains('"') {
            return line.split(self.separator).map(trim).collect();
        }
        match self.separator != ' ' && self.read_csv(line).unwrap_or(false) {
            true => self.record.iter().map(trim).collect(),
            false => split(line, self.separator),
        }
    }

    /// Reads `line` into the record, and says whether `csv` knew the meaning of all its quotes.
    fn read_csv(&mut self, line: &'a str) -> csv::Result<bool> {
        *self.csv.get_mut() = Cursor::new(line);
        self.csv.seek_raw(SeekFrom::Start(0), Position::new())?;
        Ok(self.csv.read_record(&mut self.record)? && !self.record.as_slice().contains('"'))
    }
}

/// A line's fields where `csv` cannot find them: between runs of white space, and where a quote
/// opens inside a field. That happens after padding, as in `1, "a, b"`, and whenever a wrong
/// separator is tried, which must not match the `;` in `1,"a; b"`.
pub(super) fn split(line: &str, separator: char) -> Vec<&str> {
    let mut in_quotes = false;
    line.split(|c: char| {
        in_quotes ^= c == '"';
        !in_quotes && (c == separator || separator == ' ' && c.is_whitespace())
    })
    .map(trim)
    .filter(|field| separator != ' ' || !field.is_empty())
    .collect()
}

fn trim(field: &str) -> &str {
    field.trim_matches(|c: char| c.is_whitespace() || "\"'\u{200b}".contains(c))
}
