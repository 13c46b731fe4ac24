//! A saved run, with what a report works out about it.

use planaria_model::Model;
use planaria_model::units::format_duration;
use planaria_scheme::Design;

use crate::curves;
use crate::experiment::{Results, Run};

pub(crate) struct NumberedRun<'a> {
    /// Runs are numbered from 1, through all the results in the report.
    pub(crate) number: usize,
    pub(crate) run: &'a Run,
    pub(crate) design: Design,
    pub(crate) model: Model,
    /// Whether μ was measured, and so differs from run to run.
    pub(crate) measured_mu: bool,
    /// The churn, objects and back end, where they are not the defaults, and the placement where it
    /// matters. Each follows a comma.
    pub(crate) circumstances: String,
}

impl<'a> NumberedRun<'a> {
    pub(crate) fn new(number: usize, results: &Results, run: &'a Run) -> Option<Self> {
        let (design, model) = run.model_inputs().ok()?;
        let pool = run.nodes.map(|nodes| format!(" on {nodes} nodes"));
        let bursts = model.bursts().map(ToString::to_string);
        let grace = run.grace.filter(|&grace| grace > 0.0);
        // In a pool of n nodes there is nothing to choose.
        let placement = run.placement.as_ref().filter(|_| run.nodes > Some(run.n));
        let circumstances = [
            bursts.or(run.churn.clone().filter(|churn| churn != "exp")),
            run.returns.then(|| "returns".into()),
            grace.map(|grace| format!("grace {}", format_duration(grace))),
            (run.objects > 1)
                .then(|| format!("{} objects{}", run.objects, pool.unwrap_or_default())),
            Some(results.backend.clone()).filter(|backend| backend != "embedded"),
            placement.map(|rule| format!("placement by {rule}")),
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
        let (conditions, floor) = (self.model.conditions(), self.run.min_mttdl);
        curves::describe(self.design, conditions, floor, self.measured_mu) + &self.circumstances
    }

    /// Whether it had the conditions of `other`, whatever their n, k and d.
    pub(crate) fn is_beside(&self, other: &Self) -> bool {
        let setting = |it: &Self| {
            it.heading()
                .replacen(&it.design.params().to_string(), "", 1)
        };
        setting(self) == setting(other)
    }

    pub(crate) fn name(&self) -> String {
        format!("#{} {}", self.number, curves::label(self.design))
    }

    /// The threshold, starred if it is τ*, or what took its place.
    pub(crate) fn tau(&self) -> String {
        let starred = || curves::starred(self.run.tau, self.run.optimal == Some(true));
        self.run.rule().unwrap_or_else(starred)
    }
}
