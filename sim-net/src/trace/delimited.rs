//! Traces as delimited text: from lines to records.

use super::bad_rows::{BadRows, Flaw};
use super::error::{TraceError, quoted};
use super::fields::{RowReader, split};
use super::format::{Format, is_like_a_row};
use super::layout::Wanted;
use super::lines::{Line, MAX_LINE_BYTES};
use super::row::{Record, Shape, event};
use super::table::Table;

/// The table in `lines`, with what reads any more lines of the same file.
pub(super) fn read(
    mut lines: Vec<Line>,
    wanted: Wanted,
    bad: &mut BadRows,
) -> Result<(Table<'static>, Rows), TraceError> {
    drop_long(&mut lines, bad)?;
    read_as(&lines, Format::of(&lines, wanted, &bad.stop)?, bad)
}

/// Like [`read`], where the format is known.
pub(super) fn read_as(
    lines: &[Line],
    format: Format,
    bad: &mut BadRows,
) -> Result<(Table<'static>, Rows), TraceError> {
    let (above, mut body) = lines.split_at(format.first_row);
    let header = above.last().filter(|_| format.has_header);
    let (header_line, header) = header.copied().unwrap_or_default();
    let mut headings = split(header, format.separator);
    headings.retain(|_| format.has_header);
    let mut table = Table::new(&format.layout, header_line, &headings);
    table.point_may_group = format.separator == ';';

    let mut repeated = vec![header.to_owned()];
    let fields = |(_, text): &Line<'_>| format.layout.pick(&split(text, format.separator));
    if let Some((first, rest)) = body.split_first().filter(|_| format.has_header)
        && table.units.take_row(first.0, table.shape, &fields(first))?
    {
        repeated.push(first.1.to_owned());
        body = rest;
    }
    let whole_rows = body.iter().map(|(_, text)| split(text, format.separator));
    (format.layout).check_rivals((header_line, &headings), whole_rows)?;

    let rows = Rows {
        width: headings.len().max(format.layout.width()),
        format,
        repeated,
    };
    // A first row with a misspelt event must not pass for a title.
    let broken = above.iter().filter(|(_, text)| is_like_a_row(text));
    table.records = rows.records(broken.chain(body), bad)?;
    Ok((table, rows))
}

/// Rejects the lines that are too long to be rows.
pub(super) fn drop_long(lines: &mut Vec<Line>, bad: &mut BadRows) -> Result<(), TraceError> {
    for (line, _) in lines.extract_if(.., |(_, text)| text.len() > MAX_LINE_BYTES) {
        let problem = format!("a row is text of at most {MAX_LINE_BYTES} bytes: save it as CSV");
        bad.reject(line, Flaw::Form, problem)?;
    }
    Ok(())
}

/// Reads the rows below a header.
pub(super) struct Rows {
    format: Format,
    /// The most fields that a row should have.
    width: usize,
    /// The header and the row of units, which files that are joined end to end repeat.
    repeated: Vec<String>,
}

impl Rows {
    pub(super) fn records<'a>(
        &self,
        lines: impl Iterator<Item = &'a Line<'a>>,
        bad: &mut BadRows,
    ) -> Result<Vec<Record<'static>>, TraceError> {
        let (mut reader, mut records) = (RowReader::new(self.format.separator), Vec::new());
        let (of_events, width) = (self.format.layout.shape == Shape::Events, self.width);
        for &(line, text) in lines.filter(|(_, text)| self.repeated.iter().all(|it| it != text)) {
            bad.stop.check()?;
            let row = reader.fields(text);
            let fields = self.format.layout.pick(&row);
            // With no header to count by, only an event out of its place shows that a field was split.
            let is_checked = self.format.has_header || of_events && event(&fields[2]).is_none();
            if of_events && fields[..3].iter().any(|field| field.is_empty()) {
                let problem = format!(
                    "{} is not a time, add or remove, and a node: write it like 0,add,node1",
                    quoted(text)
                );
                bad.reject(line, Flaw::Missing, problem)?;
            } else if is_checked && row.iter().skip(width).any(|field| !field.is_empty()) {
                let problem = format!(
                    "{} has more than {width} fields: quote a field that holds the separator, or \
                     give each column a heading",
                    quoted(text)
                );
                bad.reject(line, Flaw::Form, problem)?;
            } else {
                records.push(Record { line, fields });
            }
        }
        Ok(records)
    }
}
