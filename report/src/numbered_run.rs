//! A saved run, with what a report works out about it.

use planaria_model::Model;
use planaria_model::units::format_duration;
use planaria_scheme::Design;

use crate::curves;
use crate::results::{Results, Run};
use crate::statistics::Estimate;

pub(crate) struct NumberedRun<'a> {
    /// Runs are numbered from 1, through all the results in the report.
    pub(crate) number: usize,
    pub(crate) run: &'a Run,
    pub(crate) design: Design,
    pub(crate) model: Model,
    /// Whether μ was measured, and so differs from run to run.
    pub(crate) measured_mu: bool,
    /// The churn, objects and back end, where they are not the defaults. Each follows a comma.
    pub(crate) circumstances: String,
}

impl<'a> NumberedRun<'a> {
    pub(crate) fn new(number: usize, results: &Results, run: &'a Run) -> Option<Self> {
        let (design, model) = run.model_inputs().ok()?;
        let pool = run.nodes.map(|nodes| format!(" on {nodes} nodes"));
        let bursts = model.bursts().map(ToString::to_string);
        let grace = run.extras().grace.filter(|&grace| grace > 0.0);
        let circumstances = [
            bursts.or(run.churn.clone().filter(|churn| churn != "exp")),
            run.extras().returns.then(|| "returns".into()),
            grace.map(|grace| format!("grace {}", format_duration(grace))),
            (run.objects > 1)
                .then(|| format!("{} objects{}", run.objects, pool.unwrap_or_default())),
            Some(results.backend.clone()).filter(|backend| backend != "embedded"),
        ];
        Some(Self {
            number,
            run,
            design,
            model,
            measured_mu: results.clock != "warp",
            circumstances: (circumstances.iter().flatten().map(|c| format!(", {c}"))).collect(),
        })
    }

    pub(crate) fn heading(&self) -> String {
        let floor = self.run.min_mttdl;
        curves::describe(
            self.design,
            self.model.conditions(),
            floor,
            self.measured_mu,
        ) + &self.circumstances
    }

    /// The measured rate, in the unit of [`curves::RATE_AXIS`].
    pub(crate) fn rate(&self) -> Option<Estimate> {
        let unit = self.run.coded_bytes as f64 * self.run.lambda;
        Some(self.run.rate()?.scaled(1.0 / unit))
    }

    pub(crate) fn name(&self) -> String {
        format!("#{} {}", self.number, curves::label(self.design))
    }
}
