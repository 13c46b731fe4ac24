//! The line of `status` that says what the controller has learned of how long nodes stay.

use planaria::PlacementRule;
use planaria::internal::plural;
use planaria_controller::{PlacementStatus, Stays};
use planaria_model::units::format_duration;

pub(super) fn line(placement: &PlacementStatus) -> String {
    let (rule, departures) = (&placement.rule, placement.departures);
    let evidence = plural(departures, "departure");
    let learned = match placement.stays {
        Stays::DependOnAge => format!("{}, from {evidence}", expected_stays(placement)),
        Stays::Exponential => format!("look exponential, from {evidence}"),
        _ => format!(
            "too early to tell, from {evidence} of the {} needed",
            PlacementStatus::ENOUGH_DEPARTURES
        ),
    };
    let effect = match (rule.parse(), placement.stays) {
        (Ok(PlacementRule::Lifetime), Stays::DependOnAge) => "goes by that",
        (Ok(PlacementRule::Lifetime), _) => "draws at random",
        _ => "takes no notice",
    };
    format!("stays    {learned}; placement by {rule} {effect}")
}

/// Such as `40 min for a new node, 9 min more at age 58 min`.
fn expected_stays(placement: &PlacementStatus) -> String {
    let (first, last) = (placement.survival.first(), placement.survival.last());
    let new = first.map(|it| format!("{} for a new node", format_duration(it.expected_stay)));
    let old = last.filter(|it| it.age > 0.0).map(|it| {
        let [stay, age] = [it.expected_stay, it.age].map(format_duration);
        format!("{stay} more at age {age}")
    });
    let unknown = placement.expected_stay_at_unknown_age;
    let unknown = unknown.map(|stay| format!("{} more at unknown age", format_duration(stay)));
    Vec::from_iter([new, old, unknown].into_iter().flatten()).join(", ")
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn the_line_gives_both_ends_of_the_curve_and_whether_the_rule_uses_it() {
        let said = |rule: &str, stays: &str| {
            let status = json!({"rule": rule, "departures": 90, "stays": stays,
                "expected_stay_at_unknown_age": 300.0, "survival": [
                {"age": 0.0, "share": 1.0, "expected_stay": 2400.0},
                {"age": 3000.0, "share": 0.1, "expected_stay": 540.0}]});
            line(&serde_json::from_value(status).unwrap())
        };
        assert_eq!(
            said("lifetime", "depend_on_age"),
            "stays    40 min for a new node, 9 min more at age 50 min, 5 min more at unknown age, \
             from 90 departures; placement by lifetime goes by that"
        );
        assert!(said("lifetime", "exponential").ends_with("lifetime draws at random"));
        assert!(said("hash", "depend_on_age").ends_with("hash takes no notice"));
    }
}
