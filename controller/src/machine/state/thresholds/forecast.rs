//! Predicting the whole store's repair traffic and losses.

use planaria_model::Timing;
use planaria_model::units::YEAR;

use crate::Status;
use crate::machine::state::question::{Answer, Question};

/// All that the predictions take, so that they can be made apart from the machine.
pub(crate) struct Forecast(pub(super) Vec<ClassForecast>);

pub(super) struct ClassForecast {
    /// The question at the best estimates.
    pub(super) question: Question,
    pub(super) in_force: Answer,
    pub(super) objects: usize,
    pub(super) coded_bytes: u64,
    /// Whether those estimates are still too weak to choose a threshold by.
    pub(super) provisional: bool,
}

impl Forecast {
    /// Fills in the predictions, for the timing `continuing`. A class whose rates are unknown is left
    /// out and counted, so that it does not take away what is known of the others.
    pub(crate) fn add_to(&self, status: &mut Status) {
        let (model, mut rate, mut losses) = (&mut status.model, 0.0, 0.0);
        let basis = model.basis.get_or_insert_default();
        for class in &self.0 {
            let Some(each) = class.question.predict(&class.in_force, Timing::Continuing) else {
                basis.unpredicted_objects += class.objects;
                continue;
            };
            rate += each.rate * class.coded_bytes as f64;
            losses += class.objects as f64 / each.mttdl.seconds();
            basis.predicted_objects += class.objects;
            basis.provisional |= class.provisional;
        }
        let is_known = match self.0.is_empty() {
            true => model.lambda.is_some() && model.mu.is_some(),
            false => basis.predicted_objects > 0,
        };
        status.repair.predicted_rate = is_known.then_some(rate);
        model.losses_per_year = is_known.then_some(losses * YEAR);
    }
}
