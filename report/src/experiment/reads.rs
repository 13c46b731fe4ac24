//! The gets that a run made beside its repairs.

use planaria_model::units::{format_duration, format_link_rate, format_number};
use serde::{Deserialize, Serialize};

use super::Run;
use crate::text::or_dash;

/// What came of the gets of `--reads`. None of it counts as repair.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Reads {
    /// The gets a second of each object that were asked for.
    pub frequency: f64,
    /// The gets that ended, well or not.
    pub gets: u64,
    /// Those that did not give the object.
    pub failed: u64,
    /// Those of the failed that never began, because too many were under way.
    pub refused: u64,
    /// `failed` / `gets`, if there were any.
    pub failed_share: Option<f64>,
    /// The traffic of all the gets.
    pub bytes: u64,
    /// That traffic in bytes a second, once some time has passed.
    pub rate: Option<f64>,
    /// The median time of a get that succeeded, where gets take time: on shared links and in real time.
    pub median_time: Option<f64>,
    /// The 99th percentile of that time.
    pub p99_time: Option<f64>,
}

impl Reads {
    /// The headings and the cells of a table's row. Times are left out unless it `has_times`.
    fn cells(&self, has_times: bool) -> Vec<(&'static str, String)> {
        let percent = |share| format!("{}%", format_number(100.0 * share, 3));
        let mut cells = vec![
            ("gets", self.gets.to_string()),
            ("failed", or_dash(self.failed_share.map(percent))),
            ("read traffic", or_dash(self.rate.map(format_link_rate))),
        ];
        let times = [
            ("median time", self.median_time),
            ("99th percentile", self.p99_time),
        ];
        let times = times.map(|(heading, time)| (heading, or_dash(time.map(format_duration))));
        cells.extend(times.into_iter().filter(|_| has_times));
        cells
    }
}

/// The gets of some runs, as both the command and the report show them.
pub struct ReadsTable {
    /// The headings, of which the first is over the runs' names.
    pub headings: Vec<&'static str>,
    /// A row for each run that made gets.
    pub rows: Vec<Vec<String>>,
    /// What the times mean, and what to know of the failed gets.
    pub notes: Vec<String>,
}

impl ReadsTable {
    /// The table of some named runs under one set of conditions, if any of them made gets.
    pub fn of<'a>(
        runs: impl IntoIterator<Item = (String, &'a Run)>,
        in_real_time: bool,
    ) -> Option<Self> {
        let with_reads = |(name, run): (_, &'a Run)| Some((name, run, run.reads.as_ref()?));
        let runs = Vec::from_iter(runs.into_iter().filter_map(with_reads));
        let &(_, first, first_reads) = runs.first()?;
        let has_times = in_real_time || first.limits_bandwidth();
        let meaning = match (in_real_time, has_times) {
            (true, _) => "A get's time is measured, from the request to the last byte.",
            (false, true) => {
                "A get's time is that of its flows, which compete with repairs. It has no latency, \
                 and predictions and replays leave gets out."
            }
            (false, false) => "Gets take no time under the warp clock without --link or --channel.",
        };
        let mut table = Self {
            headings: vec!["run"],
            rows: Vec::new(),
            notes: vec![meaning.into()],
        };
        let headings = first_reads.cells(has_times).into_iter().map(|it| it.0);
        table.headings.extend(headings);
        if runs.iter().any(|(_, run, _)| run.losses > 0) {
            let note = "A lost object is stored again, so the failed gets leave out most of \
                        what a loss costs.";
            table.notes.push(note.into());
        }
        for (name, _, reads) in runs {
            if reads.refused > 0 {
                table.notes.push(format!(
                    "{name}: {} of the failed gets never began, because too many were under way.",
                    reads.refused
                ));
            }
            let cells = reads.cells(has_times).into_iter().map(|it| it.1);
            table.rows.push([name].into_iter().chain(cells).collect());
        }
        Some(table)
    }
}
