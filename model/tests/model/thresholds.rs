//! The choice of τ.

use planaria_model::{Choice, Model, Timing, units::YEAR};
use planaria_scheme::{Params, Scheme};

use crate::{conditions, curve};

fn choose(floor: f64) -> Choice {
    let model = Model::from(conditions(1e-3, 1.0, Timing::Fixed));
    let choice = model.choose_threshold(Scheme::CMsr, paper(), None, Some(floor));
    choice.unwrap()
}

fn paper() -> Params {
    Params::new(30, 20, 25).unwrap()
}

#[test]
fn a_floor_raises_the_threshold_no_further_than_it_must() {
    let predictions = curve(Scheme::CMsr, paper(), &conditions(1e-3, 1.0, Timing::Fixed));
    for prediction in predictions {
        let choice = choose(prediction.mttdl.seconds());
        assert!(choice.meets_floor);
        assert_eq!(choice.prediction, prediction);
    }
}

#[test]
fn a_floor_out_of_reach_gives_the_safest_threshold() {
    let choice = choose(1e40 * YEAR);
    assert!(!choice.meets_floor);
    assert_eq!(choice.prediction.design.tau(), 29);
}

#[test]
fn a_tie_goes_to_the_higher_threshold() {
    // With three replicas, Proposition 1 switches at ρ = 1/2 − 1/3.
    let params = Params::new(3, 1, 1).unwrap();
    let tau = |lambda| {
        let model = Model::from(conditions(lambda, 6.0, Timing::Fixed));
        let choice = model.choose_threshold(Scheme::DRs, params, None, None);
        choice.unwrap().prediction.design.tau()
    };
    assert_eq!((tau(0.999_999), tau(1.0)), (1, 2));
}
