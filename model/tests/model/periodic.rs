//! Periodic repair.

use planaria_model::{Model, ModelError, Timing, repair_cost};
use planaria_scheme::{Params, Scheme};

use crate::{assert_close, assert_digits, conditions, design, in_bursts};

fn model() -> Model {
    conditions(0.001, 1.0, Timing::Fixed).into()
}

fn params() -> Params {
    Params::new(12, 6, 10).unwrap()
}

#[test]
fn rates_and_mttdl_match_an_independent_reference() {
    for (scheme, rate) in [
        (Scheme::DMbr, 0.003_057_22),
        (Scheme::CMsr, 0.009_470_61),
        (Scheme::DRs, 0.011_704_9),
    ] {
        let found = model().predict_periodic(scheme, params(), 50.0).unwrap();
        assert_digits(found.rate, 6, rate);
        assert_digits(found.mttdl.seconds(), 6, 1.19592e8);
        assert_close(found.cost / found.cycle_time, found.rate);
        let by_cycles = found.cycle_time / found.loss_probability;
        assert_close(by_cycles, found.mttdl.seconds());
    }
}

#[test]
fn a_short_period_costs_what_instant_eager_repair_does() {
    let found = model().predict_periodic(Scheme::CMsr, params(), 1e-9);
    let each = repair_cost(design(Scheme::CMsr, (12, 6, 10), 11));
    assert_close(found.unwrap().rate, 12.0 * 0.001 * each);
}

#[test]
fn extreme_periods_and_codes_give_numbers() {
    let wide = Params::new(255, 1, 254).unwrap();
    for period in [1e-50, 1.0, 1e50] {
        let found = model()
            .predict_periodic(Scheme::DMbr, wide, period)
            .unwrap();
        let figures = [found.rate, found.cycle_time, found.repair_time];
        assert!(figures.into_iter().all(f64::is_finite), "{found:?}");
        assert!(found.mttdl.log10().is_finite() && found.loss_probability <= 1.0);
    }
}

#[test]
fn what_the_formula_does_not_cover_is_refused() {
    let refusal = |model: Model, scheme, period| {
        (model.predict_periodic(scheme, params(), period)).unwrap_err()
    };
    let bursty = in_bursts(3, 40, conditions(0.001, 1.0, Timing::Continuing));
    assert_eq!(
        refusal(bursty, Scheme::DMbr, 50.0),
        ModelError::PeriodicBursts
    );
    let built_for_one = ModelError::PeriodicScheme(Scheme::DMbcr);
    assert_eq!(refusal(model(), Scheme::DMbcr, 50.0), built_for_one);
    assert!(
        refusal(model(), Scheme::DMbr, 0.0)
            .to_string()
            .contains("the period")
    );
}
