//! Many objects on shared links.

use planaria_model::{Conditions, Family, Limits, Link, Model, Rates, Timing, units};
use planaria_scheme::{Design, Params, Scheme};

const LAMBDA: f64 = 1e-4;
const CHANNEL: f64 = 1e6;
const SIZE: u64 = 1_000_000;

fn on_channel() -> Model {
    let conditions = Conditions::new(Rates::new(LAMBDA, 1.0).unwrap(), Timing::Continuing);
    Model::from(conditions.with_link(Link::shared(None, Some(CHANNEL), SIZE).unwrap()))
}

fn eager_rs() -> Design {
    Design::new(Scheme::DRs, Params::new(10, 5, 5).unwrap(), 9, None).unwrap()
}

#[test]
fn one_object_has_the_links_to_itself_and_more_make_each_repair_slower() {
    let time = |objects| {
        on_channel()
            .shared_by(objects, 30)
            .predict(eager_rs())
            .unwrap()
            .repair_time
    };
    // A file takes a second, and departures make it start again now and then.
    assert!((1.0..1.001).contains(&time(1)), "{}", time(1));
    assert!(
        [1, 10, 100, 500, 900]
            .map(time)
            .is_sorted_by(|a, b| 1.5 * a < *b)
    );
}

#[test]
fn the_offered_load_is_the_traffic_of_all_over_the_capacity_which_no_rate_exceeds() {
    // Eager Reed–Solomon moves a file at each of the nλ departures a second.
    let offered = |model: &Model| model.offered_load(eager_rs()).unwrap();
    assert!((offered(&on_channel().shared_by(400, 30)) - 0.4).abs() < 1e-6);
    let links = on_channel()
        .conditions()
        .with_link(Link::new(CHANNEL, SIZE).unwrap());
    assert!((offered(&Model::from(links).shared_by(3000, 30)) - 0.2).abs() < 1e-6);
    for (objects, nodes) in [(2000, 10), (2000, 30), (1_000_000, 30)] {
        let rate = on_channel()
            .shared_by(objects, nodes)
            .predict(eager_rs())
            .unwrap()
            .rate;
        assert!(
            rate * (objects as u64 * SIZE) as f64 <= CHANNEL,
            "{objects} {nodes}"
        );
    }
}

#[test]
fn the_most_bytes_just_keep_the_floor_and_lie_below_the_channels_bound() {
    let (model, floor) = (on_channel().shared_by(1, 30), 100.0 * units::YEAR);
    let bound = CHANNEL / (10.0 * LAMBDA);
    assert!((model.max_bytes(eager_rs(), None).unwrap() / bound - 1.0).abs() < 0.01);
    let most = model.max_bytes(eager_rs(), Some(floor)).unwrap();
    let lasts = |bytes| {
        model
            .keeping(bytes)
            .predict(eager_rs())
            .unwrap()
            .mttdl
            .meets(floor)
    };
    assert!(
        most < 0.9 * bound && lasts(most) && !lasts(1.02 * most),
        "{most}"
    );
}

#[test]
fn the_searches_under_load_find_what_trying_every_design_finds() {
    let (model, floor) = (on_channel().shared_by(700, 20), Some(units::YEAR));
    let limits = Limits::new(10, Some(4.0), floor);
    for scheme in [Scheme::DRs, Scheme::DMbr, Scheme::CMsr, Scheme::DMbcr] {
        let codes = (2..=10).flat_map(|n| (1..n).flat_map(move |k| (k..n).map(move |d| (n, k, d))));
        let codes = codes.filter_map(|(n, k, d)| Params::new(n, k, d).ok());
        let designs = codes.flat_map(|params| Design::each_threshold(scheme, params, None));
        let mut all = Vec::from_iter(designs.map(|design| model.predict(design).unwrap()));
        all.retain(|it| it.design.has_code().is_ok() && it.overhead() <= 4.0 + 1e-9);

        let most = all
            .iter()
            .filter_map(|it| model.max_bytes(it.design, floor))
            .fold(0.0, f64::max);
        let (_, found) = model.roomiest(Family::Scheme(scheme), &limits).unwrap();
        assert!(
            (found / most - 1.0).abs() < 0.02,
            "{scheme}: {found} {most}"
        );

        all.retain(|it| it.mttdl.meets(units::YEAR) && model.offered_load(it.design) < Some(1.0));
        let cheapest = all.iter().map(|it| it.rate).reduce(f64::min);
        let found = model
            .plan(&[scheme], &limits)
            .unwrap()
            .ranking
            .pop()
            .map(|it| it.rate);
        assert_eq!(
            found.map(|it| it as f32),
            cheapest.map(|it| it as f32),
            "{scheme}"
        );
    }
}
