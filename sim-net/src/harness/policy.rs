//! Trials in which a policy or a period, and not a threshold, says when repairs start.

use std::sync::Arc;

use planaria_controller::machine::internal::{Periodic, Supervisor};
use planaria_model::units::format_number;
use planaria_model::{Model, Prediction, Timing};
use planaria_report::experiment::Run;

use super::Trial;

/// A run says so if its repairs take more than this share of the period.
const NOTABLE_SHARE: f64 = 0.01;

impl Trial {
    /// Whether repairs start at a threshold, or at a mix of them, for certain.
    pub fn follows_threshold(&self) -> bool {
        self.policy.is_none() && self.repair_every.is_none()
    }

    /// The scheme and the rule for its repairs, as [`Run::label`] gives them.
    pub fn label(&self) -> String {
        let (mut run, params) = (Run::default(), self.design.params());
        (run.scheme, run.tau) = (self.design.scheme(), self.design.tau());
        (run.n, run.k, run.d) = (params.n(), params.k(), params.d());
        self.name_rule(&mut run);
        run.label()
    }

    /// The policy to give the controller.
    pub(super) fn supervisor(&self) -> Option<Arc<Supervisor>> {
        let periodic = |period| Supervisor::new(Arc::new(Periodic(period)), None);
        (self.policy.clone()).or_else(|| self.repair_every.map(periodic))
    }

    /// The model's figures for periodic repair, which know neither bursts nor traces.
    pub(super) fn periodic_prediction(&self, model: &Model) -> Option<Prediction> {
        let period = self.repair_every.filter(|_| self.trace().is_none())?;
        let prediction = model.predict_periodic(self.design.scheme(), self.design.params(), period);
        prediction.ok()
    }

    /// Notes the policy or the period in a run, and takes out what the model said of a threshold.
    pub(super) fn restate(&self, run: &mut Run) {
        if self.follows_threshold() {
            return;
        }
        if run.repair_every.is_none() {
            (run.predicted_rate, run.predicted_cycle_bytes) = (None, None);
            (run.predicted_mttdl, run.predicted_repair_time) = (None, None);
        }
        run.optimal = None;
        self.name_rule(run);
    }

    fn name_rule(&self, run: &mut Run) {
        run.policy = self.policy.as_ref().map(|policy| policy.name().into());
        run.repair_every = self.repair_every;
    }
}

/// What a policy's losses or the model of periodic repair leave out of this run, if that matters.
/// Departures were held back for the `paused_share` of its time.
pub(super) fn caveat(run: &Run, paused_share: f64) -> Option<String> {
    if run.policy.is_some() && run.timing != Timing::Continuing {
        return Some(
            "nobody departed during its repairs, so even one that starts at k is safe here; \
             --timing continuing counts the losses that waiting costs"
                .into(),
        );
    }
    let period = run.repair_every?;
    if run.predicted_rate.is_none() {
        return Some("the model of periodic repair knows neither bursts nor traces".into());
    }
    let delay = run.measured_repair_time? + run.grace.unwrap_or_default();
    let share = (delay / period).max(paused_share);
    (share > NOTABLE_SHARE).then(|| {
        format!(
            "the prediction takes repairs to be instant, and here they took {}% of the period",
            format_number(100.0 * share, 2)
        )
    })
}
