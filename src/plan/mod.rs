//! The cheapest design for a cluster.

mod advice;
mod capacity;
mod check;
mod found;
mod offer;
mod on_model;
mod on_trace;
mod options;
mod search;
mod ways_out;

use std::fmt;

use planaria_model::Model;
use planaria_model::units::format_number;
use planaria_scheme::{Params, Scheme};
use serde::Serialize;

use self::advice::Verdict;
pub use self::check::Check;
pub use self::options::PlanOptions;
use crate::rows::{self, Layout, Row};
use crate::{Error, Monitor, TraceFacts};

/// What [`plan`] found.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Plan {
    /// The trace, if there was one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trace: Option<TraceFacts>,
    /// The best design of each scheme, the cheapest first. There is at least one. With a channel and
    /// no number of objects, the one that keeps the most is first.
    pub rows: Vec<Row>,
    /// Eager Reed–Solomon within the same limits.
    pub baseline: Option<Row>,
    /// Whole copies within the same limits, where designs are ranked by what they keep.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub copies: Option<Row>,
    /// The share of the baseline's traffic that the first row saves. It is 0 in a tie.
    pub saving: Option<f64>,
    /// The schemes of the other rows that the evidence cannot tell from the first.
    pub ties: Vec<Scheme>,
    /// Whether it cannot tell the baseline from the first row.
    pub ties_with_baseline: bool,
    /// How the choice did on a part of the trace that it was not made on.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub check: Option<Check>,
    /// Warnings about the first row.
    pub warnings: Vec<String>,
    /// Warnings about the options and the trace, which the monitor heard as they arose.
    #[serde(skip)]
    pub input_warnings: Vec<String>,
    #[serde(skip)]
    text: String,
}

/// Finds the cheapest scheme, n, k, d and threshold for a cluster, by the model or on a trace. If no
/// design fits, the error says which limit to move.
pub fn plan(options: &PlanOptions, monitor: &Monitor) -> Result<Plan, Error> {
    options.check()?;
    let monitor = &monitor.for_one_call();
    options.model.warn_if_mu_ignored(monitor);
    let mut flags = options.replay.flags(&options.model);
    flags.push(("--max-fragments", options.max_fragments.is_some()));
    options.trace.warn_if_ignored(&flags, monitor);
    let mut plan = match options.trace.read(options.nodes, true, monitor)? {
        Some(reading) => on_trace::run(options, reading, monitor)?,
        None => on_model::run(options, options.nodes.unwrap_or(Params::MAX_N))?,
    };
    plan.input_warnings = monitor.warnings();
    Ok(plan)
}

impl Plan {
    /// Adds how the first design compares with the others and with the baseline.
    fn with_saving(mut self, verdict: &Verdict) -> Self {
        let (best, baseline) = (&verdict.offers[0], verdict.baseline.as_ref());
        self.saving = baseline.and_then(|baseline| best.saving_over(baseline));
        self.ties = verdict.ties();
        self.ties_with_baseline = baseline.is_some_and(|baseline| best.ties_with(baseline));
        self
    }

    /// Puts the table before the text, for a search of `model` on up to so many `nodes`.
    fn with_table(mut self, options: &PlanOptions, model: &Model, nodes: usize) -> Self {
        let storage = |most| format!(" and {} files of storage", format_number(most, 4));
        let best = match options.ranks_by_bytes() {
            true => "design of each scheme that keeps the most",
            false => "cheapest design of each scheme",
        };
        // Each row then has its own number of objects.
        let model = &match options.ranks_by_bytes() {
            true => model.shared_by(1, nodes),
            false => model.clone(),
        };
        self.text = format!(
            "The {best}, on up to {} nodes{}\n{}\n\n{}\n\n{}",
            nodes.min(Params::MAX_N),
            options.max_overhead.map(storage).unwrap_or_default(),
            rows::describe(model, options.model.min_mttdl),
            rows::table(
                &self.rows,
                Layout::Designs,
                model.conditions(),
                options.size
            ),
            self.text
        );
        self
    }
}

impl fmt::Display for Plan {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.text)
    }
}
