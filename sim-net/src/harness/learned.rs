//! Recording how the controller placed fragments, in its own words.

use planaria_controller::{PlacementStatus, Stays, SurvivalPoint};
use planaria_report::experiment::{LearnedStays, Run};

/// Notes the controller's rule in the run, and its survival curve if it has one.
pub(super) fn record(run: &mut Run, placement: PlacementStatus) {
    let by_age = |value: fn(&SurvivalPoint) -> f64| {
        Vec::from_iter(placement.survival.iter().map(|it| (it.age, value(it))))
    };
    let mut learned = LearnedStays::default();
    learned.departures = placement.departures;
    learned.exponential = placement.stays == Stays::Exponential;
    learned.survival = by_age(|point| point.share);
    learned.expected_stay = by_age(|point| point.expected_stay);
    learned.expected_stay_at_unknown_age = placement.expected_stay_at_unknown_age;
    run.learned_stays = (placement.stays != Stays::Unknown).then_some(learned);
    run.placement = Some(placement.rule);
}
