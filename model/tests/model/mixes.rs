//! Mixed thresholds, against a known answer and against trying many mixes.

use planaria_model::{Mix, Model, Prediction, StartChances, Timing};
use planaria_scheme::{Params, Scheme};

use crate::{assert_close, assert_digits, conditions, design, in_bursts};

const CODE: (usize, usize, usize) = (12, 6, 10);

fn hourly(timing: Timing) -> Model {
    conditions(1.0 / 3600.0, 0.1, timing).into()
}

fn params() -> Params {
    Params::new(CODE.0, CODE.1, CODE.2).unwrap()
}

fn mix(model: &Model, scheme: Scheme, tau: usize, chances: &str) -> Prediction {
    let mix = model.predict_mix(design(scheme, CODE, tau), chances.parse().unwrap());
    mix.unwrap().prediction
}

#[test]
fn the_cheapest_mix_at_a_floor_of_a_year_is_the_known_one() {
    let (model, floor) = (hourly(Timing::Continuing), 365.0 * 86_400.0);
    let Mix {
        prediction,
        start_chances,
        ..
    } = (model.choose_mix(Scheme::CMsr, params(), None, floor)).unwrap();
    let chances = serde_json::to_value(start_chances).unwrap();
    assert_eq!(
        (prediction.design.tau(), chances.as_object().unwrap().len()),
        (7, 1)
    );
    assert_digits(chances["8"].as_f64().unwrap(), 6, 0.871372);
    assert_digits(prediction.rate, 6, 0.00104798);
    assert!(prediction.mttdl.meets(floor) && !prediction.mttdl.meets(floor * 1.000_001));
    let plain = model.choose_threshold(Scheme::CMsr, params(), None, Some(floor));
    assert_digits(plain.unwrap().prediction.rate, 6, 0.00107615);
}

#[test]
fn rate_and_losses_are_means_of_the_plain_thresholds_weighted_by_time() {
    let bursts = in_bursts(3, 40, *hourly(Timing::Continuing).conditions());
    for model in [hourly(Timing::Continuing), bursts] {
        let plain = [9, 8, 7].map(|tau| model.predict(design(Scheme::DMbr, CODE, tau)).unwrap());
        let mean = |figure: fn(&Prediction) -> f64| {
            let times = plain.iter().zip([0.2, 0.4, 0.4]);
            let times = times.map(|(it, share)| (it, share * it.cycle_time));
            let total: f64 = times.clone().map(|(_, time)| time).sum();
            times
                .map(|(it, time)| figure(it) * time / total)
                .sum::<f64>()
        };
        let mixed = mix(&model, Scheme::DMbr, 7, "8:0.5,9:0.2");
        assert_close(mixed.rate, mean(|it| it.rate));
        let losses = mean(|it| 1.0 / it.mttdl.seconds());
        assert_close(1.0 / mixed.mttdl.seconds(), losses);
        let certain = mix(&model, Scheme::DMbr, 6, "9:1,8:0.5");
        assert_close(certain.rate, plain[0].rate);
        assert_close(certain.mttdl.seconds(), plain[0].mttdl.seconds());
    }
}

#[test]
fn no_mix_of_three_thresholds_beats_the_chosen_one_or_the_frontier() {
    for timing in [Timing::Fixed, Timing::Continuing] {
        let model = hourly(timing);
        let frontier = model.mixed_frontier(Scheme::CMsr, params());
        assert!(frontier.len() > 20 && frontier.is_sorted_by_key(|point| point.0));
        let chances = [0.0, 0.1, 0.5, 0.9, 0.99];
        for (high, low) in chances.into_iter().flat_map(|p| chances.map(|q| (p, q))) {
            let tried = mix(&model, Scheme::CMsr, 7, &format!("9:{high},8:{low}"));
            let floor = tried.mttdl.seconds() * (1.0 - 1e-8);
            let chosen = model.choose_mix(Scheme::CMsr, params(), None, floor);
            let chosen = chosen.unwrap().prediction;
            assert!(chosen.mttdl.meets(floor) && chosen.rate <= tried.rate * (1.0 + 1e-9));
            let mut no_safer = frontier.iter().filter(|point| point.0 <= tried.mttdl);
            assert!(no_safer.all(|point| point.1 <= tried.rate * (1.0 + 1e-7)));
        }
    }
}

#[test]
fn a_floor_that_does_not_bind_or_is_out_of_reach_gives_a_plain_threshold() {
    let model = hourly(Timing::Continuing);
    for (scheme, floor) in [
        (Scheme::CMsr, 0.0),
        (Scheme::CMsr, 1e99),
        (Scheme::DMbcr, 1e11),
    ] {
        let plain = model.choose_threshold(scheme, params(), None, Some(floor));
        let mix = model.choose_mix(scheme, params(), None, floor);
        assert_eq!(mix, Ok(plain.unwrap().prediction.into()));
    }
}

#[test]
fn start_chances_read_back_as_they_print_and_bad_ones_are_refused() {
    let chances: StartChances = " 8 : 0.12341, 9:0.1".parse().unwrap();
    assert_eq!(chances.to_string(), "9:0.1,8:0.12341");
    assert_eq!(format!("{chances:.4}"), "9:0.1,8:0.1235");
    for bad in [
        "",
        "8",
        "8:",
        "8:1.5",
        "8:-0.1",
        "8:NaN",
        "x:0.5",
        "8:0.5,8:0.2",
    ] {
        assert!(bad.parse::<StartChances>().is_err(), "{bad}");
    }
    for (scheme, tau, chances, cause) in [
        (Scheme::CMsr, 8, "8:0.5", "above tau = 8"),
        (Scheme::CMsr, 8, "12:0.5", "below n = 12"),
        (Scheme::DMbcr, 10, "11:0.5", "built for one threshold"),
    ] {
        let model = hourly(Timing::Fixed);
        let mix = model.predict_mix(design(scheme, CODE, tau), chances.parse().unwrap());
        assert!(mix.unwrap_err().to_string().contains(cause), "{chances}");
    }
}
