//! A file's records, whatever its format, and the arrivals and departures that they stand for.

use icu_normalizer::ComposingNormalizer;

use super::error::{TraceError, quoted};
use super::layout::{Layout, words};
use super::options::TraceOptions;
use super::row::{Change, EVENT_WORDS, Record, Row, Shape, Wording, event, is_blank};
use super::time::{TimeColumn, Times};

pub(super) struct Table<'a> {
    pub shape: Shape,
    /// The header's line and the headings of the three fields, if there is a header.
    pub header: Option<(usize, [String; 3])>,
    /// Whether a point in a number may group thousands, as where spreadsheets write semicolons.
    pub point_may_group: bool,
    pub records: Vec<Record<'a>>,
}

impl Table<'_> {
    /// A table with no records yet. `headings` is empty if there is no header.
    pub(super) fn new(layout: Layout, line: usize, headings: &[&str]) -> Self {
        let heading = |column: usize| headings.get(column).copied().unwrap_or_default().to_owned();
        Self {
            shape: layout.shape,
            header: (!headings.is_empty()).then(|| (line, layout.columns.map(heading))),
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

    /// The rows in the file's order, and how their times were read.
    pub(super) fn rows(&mut self, options: &TraceOptions) -> Result<(Vec<Row>, Times), TraceError> {
        let time_fields = if self.shape == Shape::Events { 1 } else { 2 };
        let is_time = |field: &str| time_fields == 1 || !is_blank(field);
        let mut cells = Vec::new();
        for Record { line, fields } in &self.records {
            let times = fields[1..=time_fields].iter().filter(|it| is_time(it));
            cells.extend(times.map(|text| (*line, text.as_ref())));
        }
        let column = TimeColumn {
            heading: (self.header.as_ref()).map(|(line, names)| (*line, names[1].as_str())),
            point_may_group: self.point_may_group,
            cells,
        };
        let times = column.read(options.unit, options.dates)?;
        let mut nanos = times.nanos.iter().copied();
        let mut times_of = |record: &Record| {
            [1, 2].map(|at| {
                (at <= time_fields && is_time(&record.fields[at])).then(|| nanos.next())?
            })
        };
        let mut pairs = Vec::from_iter(self.records.iter().map(&mut times_of));

        // Columns headed "up" and "down" hold sessions if each node comes up before it goes down.
        let complete = || pairs.iter().filter_map(|[down, up]| down.zip(*up));
        let reversed =
            complete().any(|(down, up)| up < down) && complete().all(|(down, up)| up <= down);
        let says_up = |(_, names): &(_, [String; 3])| {
            words(&names[2])
                .iter()
                .any(|it| it == "up" || it == "online")
        };
        if reversed && options.columns.is_none() && self.header.as_ref().is_some_and(says_up) {
            self.shape = Shape::Sessions;
            pairs.iter_mut().for_each(|pair| pair.reverse());
        }

        let mut rows = Vec::new();
        for (record, pair) in self.records.iter().zip(pairs) {
            let at_its_line = |problem| TraceError::at(record.line, problem);
            self.add_rows(record, pair, &mut rows)
                .map_err(at_its_line)?;
        }
        Ok((rows, times))
    }

    fn add_rows(
        &self,
        Record { line, fields }: &Record,
        [first, second]: [Option<i128>; 2],
        rows: &mut Vec<Row>,
    ) -> Result<(), String> {
        let [_, begins, ends] = self.shape.roles();
        let Some(first) = first.filter(|_| !fields[0].is_empty()) else {
            return Err(format!(
                "it needs a node and a value for {begins}: fill them in, or delete it"
            ));
        };
        if second.is_some_and(|second| second < first) {
            return Err(format!(
                "its {ends} is before its {begins}: correct it, or name the columns with --trace-columns"
            ));
        }
        let unknown = || format!("{} is no event: use {EVENT_WORDS}", quoted(&fields[2]));
        let ((opening, wording), closing) = match self.shape {
            Shape::Events => (event(&fields[2]).ok_or_else(unknown)?, Change::Add),
            Shape::Sessions => ((Change::Add, Wording::Membership), Change::Remove),
            Shape::Outages => ((Change::Remove, Wording::Fault), Change::Add),
        };
        let row = |nanos, change| Row {
            line: *line,
            nanos,
            change,
            wording,
            node: plain_name(&fields[0]),
        };
        rows.push(row(first, opening));
        rows.extend(second.map(|nanos| row(nanos, closing)));
        Ok(())
    }
}

/// One spelling for all the ways to type a name, so that one node is not taken for two: in any
/// case, with accents composed or not, and with or without padding or the last dot of a host name.
fn plain_name(name: &str) -> String {
    let name = name.trim_end_matches(|c: char| c == '.' || c.is_control());
    ComposingNormalizer::new_nfkc()
        .normalize(name)
        .to_lowercase()
}
