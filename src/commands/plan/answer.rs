//! What `plan` prints, however it searched.

use anyhow::Result;
use planaria_model::Model;
use planaria_model::units::format_number;
use planaria_report::trace::TraceFacts;
use planaria_scheme::Params;
use serde::Serialize;

use super::args::Args;
use crate::output;
use crate::predictions::{self, Layout, Row};

#[derive(Serialize)]
pub(super) struct Answer {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trace: Option<TraceFacts>,
    pub rows: Vec<Row>,
    /// Eager Reed–Solomon within the same limits.
    pub baseline: Option<Row>,
    /// The share of the baseline's traffic that the first row saves.
    pub saving: Option<f64>,
    pub warnings: Vec<String>,
}

impl Answer {
    /// Prints the search of `model` on up to so many `nodes`. People also get the `paragraphs`.
    pub(super) fn print(
        &self,
        args: &Args,
        (model, nodes): (&Model, usize),
        paragraphs: &[String],
    ) -> Result<()> {
        args.format.print(self, self.rows.iter().map(Row::flat), || {
            let storage = args.max_overhead.map_or(String::new(), |most| {
                format!(" and {} files of storage", format_number(most, 4))
            });
            format!(
                "The cheapest design of each scheme, on up to {} nodes{storage}\n{}\n\n{}\n\n{}",
                nodes.min(Params::MAX_N),
                predictions::describe(model, args.shared.min_mttdl),
                predictions::table(&self.rows, Layout::Designs, model.conditions(), args.size),
                paragraphs.join("\n\n")
            )
        })?;
        self.warnings.iter().for_each(output::warn);
        Ok(())
    }
}
