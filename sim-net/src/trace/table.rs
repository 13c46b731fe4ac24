//! A file's records, whatever its format.

use super::error::{TraceError, quoted};
use super::headings::words;
use super::layout::Layout;
use super::options::TraceOptions;
use super::row::{Fields, Record, Shape};
use super::stated_units::StatedUnits;
use super::time::{Clock, TimeColumn};

pub(super) struct Table<'a> {
    pub shape: Shape,
    /// The header's line and the headings of the fields, if there is a header.
    pub header: Option<(usize, Fields<'static>)>,
    pub units: StatedUnits,
    /// Whether a point in a number may group thousands, as where spreadsheets write semicolons.
    pub point_may_group: bool,
    pub records: Vec<Record<'a>>,
}

impl Table<'_> {
    /// A table with no header, and no records yet.
    pub(super) fn bare(shape: Shape) -> Self {
        Self::new(&Layout::new(shape, &[]), 0, &[])
    }

    /// A table with no records yet. `headings` is empty if there is no header.
    pub(super) fn new(layout: &Layout, line: usize, headings: &[&str]) -> Self {
        let picked = layout.pick(headings);
        Self {
            shape: layout.shape,
            units: StatedUnits::of_headings(&picked),
            header: (!headings.is_empty()).then_some((line, picked)),
            point_may_group: false,
            records: Vec::new(),
        }
    }

    /// Drops a spreadsheet's last row of sums, which would pass for one more node, and says so.
    pub(super) fn drop_total(&mut self) -> Option<String> {
        let (last, others) = self.records.split_last()?;
        let name = words(&last.fields[0]).join(" ");
        let is_total = ["total", "totals", "grand total", "sum"].contains(&name.as_str())
            && !last.fields[0].contains(|c: char| c.is_numeric())
            && others.iter().all(|other| other.fields[0] != last.fields[0]);
        let total = self.records.pop_if(|_| is_total)?;
        Some(format!(
            "line {} of the trace was skipped, because {} is taken for a sum and not for a node",
            total.line,
            quoted(&total.fields[0])
        ))
    }

    /// The clock that reads its times. The user's unit goes before the file's own.
    pub(super) fn clock(&self, options: &TraceOptions) -> Result<Clock, TraceError> {
        let has_two = matches!(self.shape, Shape::Sessions | Shape::Outages);
        let mut cells = Vec::new();
        for Record { line, fields } in &self.records {
            let times = fields[1..].iter().take(1 + usize::from(has_two));
            cells.extend(times.map(|text| (*line, text.as_ref())));
        }
        let column = TimeColumn {
            heading: (self.header.as_ref()).map(|(line, names)| (*line, names[1].as_ref())),
            point_may_group: self.point_may_group,
            cells,
        };
        column.clock(options.unit.or(self.units.time), options.dates)
    }

    /// The words that say which columns were read, if they have headings.
    pub(super) fn columns_in_words(&self) -> String {
        self.header.as_ref().map_or(String::new(), |(_, names)| {
            let names = names[..self.shape.roles().len()]
                .iter()
                .map(|it| quoted(it));
            format!(" from the columns {}", Vec::from_iter(names).join(", "))
        })
    }
}
