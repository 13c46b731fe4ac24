//! Whether the losses that were counted refute a model's MTTDL.

use super::{Comparison, Figures};
use crate::experiment::Run;
use crate::text::number;

/// A model that is wrong by less than this factor still gives the order of magnitude.
const FACTOR: f64 = 3.0;
/// A count must be rarer than this under the model.
const BY_CHANCE: f64 = 0.05;

/// Whether the losses that were `counted` among so many `objects` show that a model which `expected`
/// others must be wrong.
pub fn refutes(counted: Figures, expected: Figures, objects: usize) -> bool {
    let all = |each: f64| each * objects as f64;
    let fewest = counted.losses_ci95.map(|[low, _]| all(low));
    are_too_many(all(counted.losses), fewest, all(expected.losses))
}

/// `fewest` is the low end of the count's interval. Results that were saved without one are taken
/// to have lost their objects independently.
fn are_too_many(counted: f64, fewest: Option<f64>, expected: f64) -> bool {
    // This is the logarithm of Chernoff's bound on the chance of so high a Poisson count.
    let ln_chance = counted - expected + counted * (expected / counted).ln();
    let is_beyond_chance = fewest.map_or(ln_chance < BY_CHANCE.ln(), |fewest| fewest > expected);
    counted > FACTOR * expected && is_beyond_chance
}

/// An MTTDL as it is shown, with a mark if it `is_refuted`.
pub fn qualified(mttdl: impl std::fmt::Display, is_refuted: bool) -> String {
    format!("{mttdl}{}", if is_refuted { " (refuted)" } else { "" })
}

impl Comparison {
    /// The replay's losses in a sentence, if it had any.
    pub(crate) fn loss_warning(&self) -> Option<String> {
        let (design, losses) = (&self.design, number(self.replay.losses));
        let text = format!("In the replay, the losses of each object under {design} are {losses}");
        (self.replay.losses > 0.0).then(|| explained(text, self.mttdl_refuted, &self.loss_cause))
    }
}

/// Adds what follows from some losses, and their cause, to a sentence about them.
fn explained(mut losses: String, is_refuted: bool, cause: &Option<String>) -> String {
    if is_refuted {
        losses += ", which refutes the predicted MTTDL";
    }
    losses.extend(
        cause
            .iter()
            .map(|cause| format!(". The likely cause is that {cause}")),
    );
    losses
}

impl Run {
    /// What to say in place of a verdict on a run that [`Run::is_replay`].
    pub const IS_REPLAY: &str = "A simulated run of a trace is itself the replay, so go by it. The \
        model beside it knows only the trace's λ.";

    /// Whether this run, or the replay of its trace, lost far more than its predicted MTTDL allows.
    pub fn refutes_mttdl(&self) -> bool {
        let expected = |mttdl| self.objects as f64 * self.elapsed / mttdl;
        let fewest = self.losses_ci95.map(|[low, _]| low);
        let by_own_losses = |mttdl| are_too_many(self.losses as f64, fewest, expected(mttdl));
        self.mttdl_refuted || self.predicted_mttdl.is_some_and(by_own_losses)
    }

    /// The rate that the run is judged by: the replay's on a trace, and otherwise the model's.
    pub fn expected_rate(&self) -> Option<f64> {
        self.replay_rate.or(self.predicted_rate)
    }

    /// Whether it is a simulated run of a trace, which is what a replay is.
    pub fn is_replay(&self) -> bool {
        self.simulated && self.churn.as_deref() == Some("trace")
    }

    /// Whether its interval holds [`Run::expected_rate`]. A replay is not judged, since no model
    /// knows a trace better than it does.
    pub fn is_as_expected(&self) -> Option<bool> {
        let rate = self.rate().filter(|rate| rate.ci95.is_some())?;
        let expected = self.expected_rate().filter(|_| !self.is_replay());
        expected.map(|expected| rate.covers(expected))
    }

    /// Its losses in a sentence, if it or the replay of its trace had any.
    pub fn loss_warning(&self) -> Option<String> {
        let (label, objects) = (self.label(), self.objects);
        let mut text = match self.losses {
            0 if self.replay_losses > Some(0.0) => {
                format!("{label} lost nothing in this run, but does in the replay")
            }
            0 => return None,
            1 => format!("{label} had 1 loss"),
            losses => format!("{label} had {losses} losses"),
        };
        if self.losses > 0 && objects > 1 {
            text += &format!(" among {objects} objects");
        }
        Some(explained(text, self.refutes_mttdl(), &self.loss_cause))
    }
}

#[cfg(test)]
mod tests {
    use super::are_too_many;

    #[test]
    fn a_count_refutes_a_model_only_if_it_is_both_far_higher_and_too_high_for_chance() {
        let refutes = |counted, expected| are_too_many(counted, None, expected);
        assert!(!are_too_many(40.0, Some(1.0), 10.0) && are_too_many(40.0, Some(11.0), 10.0));
        assert!(refutes(1.0, 1e-6) && refutes(1.0, 0.0) && refutes(40.0, 10.0));
        assert!(!refutes(0.0, 0.0) && !refutes(1.0, 0.2) && !refutes(2000.0, 1000.0));
    }
}
