//! Rows as a table for people.

use planaria_model::Conditions;
use planaria_model::units::{self, format_duration, format_number, format_rate};
use planaria_report::internal::scheme_name;
use planaria_report::trace::qualified;

use super::Row;
use crate::options::DEFAULT_SIZE;
use crate::text;

impl Row {
    /// The table's cells under their headings.
    fn cells(&self, layout: Layout, size: Option<u64>, link: bool, has_load: bool) -> Cells {
        let mut cells = self.design_cells(layout);
        cells.extend(self.trace_cells().unwrap_or_else(|| self.cost_cells()));
        let rate = self.replay.map_or(self.rate, |replay| replay.rate);
        let size = self.kept_bytes.or(size);
        cells.extend(size.map(|size| ("traffic", units::format_link_rate(rate * size as f64))));
        if has_load {
            let percent = |share: f64| format!("{}%", format_number(100.0 * share, 3));
            cells.push(("load", self.offered_load.map_or("-".into(), percent)));
        }
        if link {
            let replayed = self.replay.and_then(|replay| replay.repair_time);
            cells.push((
                "repair",
                format_duration(replayed.unwrap_or(self.repair_time)),
            ));
            cells.extend(self.replay.is_none().then(|| ("μ", format_rate(self.mu))));
        }
        if link && layout == Layout::Designs {
            cells.push((
                "most\nbytes",
                self.max_bytes.map_or("-".into(), units::format_size),
            ));
        }
        let is_refuted = self.mttdl_refuted == Some(true);
        cells.push(("MTTDL", qualified(self.mttdl, is_refuted)));
        if layout == Layout::Thresholds && self.replay.is_none() && self.repair_every.is_none() {
            let paper = self.paper_mttdl.map_or("-".into(), |time| time.to_string());
            cells.push(("paper's\nMTTDL", paper));
        }
        cells
    }

    fn design_cells(&self, layout: Layout) -> Cells {
        let mut cells = vec![("scheme", scheme_name(self.scheme, self.k, self.d).into())];
        let mark = match (self.optimal, self.meets_floor) {
            (true, _) => '*',
            (_, false) => '!',
            _ => ' ',
        };
        match layout {
            _ if let Some(period) = self.repair_every => {
                cells.push((
                    "repair\nevery ",
                    format!("{}{mark}", format_duration(period)),
                ));
            }
            Layout::Thresholds => cells.push(("τ ", format!("{}{mark}", self.tau))),
            Layout::Designs => cells.extend(
                [("n", self.n), ("k", self.k), ("d", self.d), ("τ", self.tau)]
                    .map(|(heading, count)| (heading, count.to_string())),
            ),
        }
        if let Some(chances) = &self.start_chance {
            cells.push(("start\nchance", format!("{chances:.4}")));
        }
        cells.push(("storage\nfiles", format_number(self.overhead, 4)));
        cells
    }

    fn cost_cells(&self) -> Cells {
        vec![
            ("cost\nfiles", format_number(self.cost, 4)),
            ("cycle", format_duration(self.cycle_time)),
            ("rate\nfiles/s", format_number(self.rate, 4)),
            ("rate/λ", format_number(self.rate / self.lambda, 4)),
        ]
    }

    fn trace_cells(&self) -> Option<Cells> {
        let replay = self.replay?;
        let per_stay = |rate: f64| format_number(rate / self.lambda, 3);
        let interval = |ends: [f64; 2]| ends.map(|end| format_number(end, 2)).join(" to ");
        let unreadable = 100.0 * replay.unreadable.unwrap_or_default();
        Some(vec![
            ("grace", format_duration(self.grace?)),
            ("losses\nreplay", format_number(replay.losses, 2)),
            (
                "\n95% interval",
                replay.losses_ci95.map_or("-".into(), interval),
            ),
            ("\nchain", format_number(self.losses?, 2)),
            ("\npaper", format_number(self.paper_losses?, 2)),
            ("unreadable", format!("{}%", format_number(unreadable, 2))),
            ("rate/λ\nreplay", per_stay(replay.rate)),
            ("\nchain", per_stay(self.rate)),
            ("\npaper", per_stay(self.paper_rate?)),
        ])
    }
}

type Cells = Vec<(&'static str, String)>;

/// What sets a table's rows apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Layout {
    /// The scheme and τ, at one (n, k, d).
    Thresholds,
    /// The whole design.
    Designs,
}

/// `rows` for people. Traffic is shown in bytes too, if there is a `size` or a link.
pub(crate) fn table(
    rows: &[Row],
    layout: Layout,
    conditions: &Conditions,
    size: Option<u64>,
) -> String {
    let link = conditions.link().is_some();
    let size = size.or(link.then_some(DEFAULT_SIZE));
    let has_load = rows.iter().any(|row| row.offered_load.is_some());
    let (headings, cells): (Vec<Vec<_>>, Vec<Vec<_>>) = rows
        .iter()
        .map(|row| row.cells(layout, size, link, has_load).into_iter().unzip())
        .unzip();
    text::table(headings.first().map_or(&[], Vec::as_slice), cells)
}
