//! What releases 0.1 and 0.2 offered and nothing here uses any more. The functions know only single
//! departures, and each is now a method of [`Model`].

use planaria_scheme::{Design, Params, Scheme};

use crate::{Bursts, Choice, Conditions, Limits, Model, ModelError, Plan, Prediction, Relaxations};

#[deprecated(note = "use `Model::predict`")]
#[doc(hidden)]
pub fn predict(design: Design, conditions: &Conditions) -> Result<Prediction, ModelError> {
    Model::from(*conditions).predict(design)
}

#[deprecated(note = "use `Model::choose_threshold`")]
#[doc(hidden)]
pub fn choose_threshold(
    scheme: Scheme,
    params: Params,
    group: Option<usize>,
    conditions: &Conditions,
    floor_seconds: Option<f64>,
) -> Result<Choice, ModelError> {
    Model::from(*conditions).choose_threshold(scheme, params, group, floor_seconds)
}

#[deprecated(note = "use `Model::plan`")]
#[doc(hidden)]
pub fn plan(
    schemes: &[Scheme],
    conditions: &Conditions,
    limits: &Limits,
) -> Result<Plan, ModelError> {
    Model::from(*conditions).plan(schemes, limits)
}

#[deprecated(note = "use `Model::relaxations`")]
#[doc(hidden)]
pub fn relaxations(schemes: &[Scheme], conditions: &Conditions, limits: &Limits) -> Relaxations {
    Model::from(*conditions).relaxations(schemes, limits)
}

impl Bursts {
    /// The bursts of a history that spans `seconds`, each at a rate of once in that time.
    ///
    /// `departures` gives, in order, each one's time and the number of nodes present just before
    /// it. A burst is a departure and all that follow within `window` seconds of it.
    #[deprecated(note = "use `Trace::model`, which does not take chance for a burst")]
    #[doc(hidden)]
    pub fn from_history(
        departures: impl IntoIterator<Item = (f64, usize)>,
        window: f64,
        seconds: f64,
    ) -> Result<Self, ModelError> {
        let (mut bursts, mut departures) = (Self::default(), departures.into_iter().peekable());
        while let Some((start, nodes)) = departures.next() {
            let followers = std::iter::from_fn(|| departures.next_if(|it| it.0 <= start + window));
            let size = 1 + followers.count();
            // A node may have both arrived and departed within the window.
            bursts.add(size, nodes.max(size), 1.0 / seconds)?;
        }
        Ok(bursts)
    }
}

#[cfg(test)]
#[allow(deprecated)]
mod tests {
    use super::*;

    #[test]
    fn a_history_is_cut_into_bursts_from_the_first_departure_of_each() {
        let departures = [
            (0.0, 20),
            (0.0, 19),
            (4.0, 18),
            (8.0, 21),
            (50.0, 1),
            (51.0, 1),
        ];
        let mut expected = Bursts::default();
        for (size, nodes) in [(3, 20), (1, 21), (2, 2)] {
            expected.add(size, nodes, 0.01).unwrap();
        }
        assert_eq!(Bursts::from_history(departures, 5.0, 100.0), Ok(expected));
        let at_one_time = Bursts::from_history(departures, 0.0, 100.0);
        assert_eq!(at_one_time.unwrap().largest(), 2);
        assert!(Bursts::from_history([(0.0, 3)], 0.0, 0.0).is_err());
    }
}
