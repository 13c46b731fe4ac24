use planaria_model::{Bursts, Conditions, Model, Rates, Timing};
use planaria_scheme::{Design, Params, Scheme};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::axis::Axis;
use crate::draw;
use crate::experiment::{Cycle, Results, Run};
use crate::figure::{Figure, Mark, Point, Series};
use crate::page::{Page, Section};
use crate::statistics::{Dependence, Estimate};
use crate::style::Style;
use crate::text::number;

const MARKUP: &str = r#"<script>"a" & b</script>"#;

fn setting(scheme: Scheme, tau: usize, rho: f64, timing: Timing) -> (Design, Conditions) {
    let design = Design::new(scheme, Params::new(12, 6, 9).unwrap(), tau, None).unwrap();
    (
        design,
        Conditions::new(Rates::new(rho, 1.0).unwrap(), timing),
    )
}

/// A run whose measured rate is `ratio` times its prediction, give or take a tenth.
fn run(scheme: Scheme, tau: usize, rho: f64, timing: Timing, ratio: f64) -> Run {
    let (design, conditions) = setting(scheme, tau, rho, timing);
    let prediction = Model::from(conditions).predict(design).unwrap();
    let mut run = Run::new(&prediction, &conditions, 1, 1 << 20);
    let cycle = |share: f64| Cycle {
        length: prediction.cycle_time * share / ratio,
        payload_bytes: run.predicted_cycle_bytes.unwrap() as u64,
        ..Cycle::default()
    };
    run.measure(&[0.9, 1.1, 0.95, 1.05].map(cycle), Dependence::Independent);
    run.timeline.record(0.0, 12);
    run.timeline.record(5.0, 11);
    run.verified = true;
    run
}

fn results(runs: impl IntoIterator<Item = Run>) -> Results {
    let mut results = Results::new(7, "embedded", "tcp", "warp", 1 << 20);
    results.runs.extend(runs);
    results
}

fn of_model(rows: &[(Design, Conditions)], floor: Option<f64>) -> Page {
    let row = |&(design, conditions): &(Design, Conditions)| {
        let model = Model::from(conditions);
        (model.clone(), model.predict(design).unwrap().into())
    };
    Page::of_predictions(&Vec::from_iter(rows.iter().map(row)), floor, None)
}

fn titled<'a>(page: &'a Page, title: &str) -> Vec<&'a Figure> {
    let figures = page.figures().map(|(_, figure)| figure);
    figures.filter(|f| f.title.contains(title)).collect()
}

fn points(figure: &Figure, mark: Mark) -> Vec<Point> {
    let series = figure.series.iter().filter(|series| series.mark == mark);
    series.flat_map(|series| series.points.clone()).collect()
}

#[test]
fn runs_share_a_plot_only_when_they_share_their_conditions() {
    let fixed = |scheme, tau, rho| run(scheme, tau, rho, Timing::Fixed, 1.0);
    let page = Page::of_results(&[
        results([fixed(Scheme::DMbr, 9, 0.01), fixed(Scheme::DMbr, 9, 0.1)]),
        results([fixed(Scheme::CMsr, 6, 0.01), fixed(Scheme::DMbr, 7, 0.01)]),
        results([run(Scheme::DMbr, 9, 0.01, Timing::Continuing, 1.0)]),
    ]);
    let measured = |figure: &&Figure| points(figure, Mark::Points).len();
    let counts = |title| Vec::from_iter(titled(&page, title).iter().map(measured));
    assert_eq!(counts("against threshold"), [3, 1, 1]);
    assert_eq!(counts("against departures"), [2]);
    assert_eq!(counts("over predicted"), [5]);
}

#[test]
fn many_measured_schemes_are_also_drawn_by_strategy() {
    let runs = Scheme::ALL.map(|scheme| run(scheme, 9, 0.01, Timing::Fixed, 1.0));
    let page = Page::of_results(&[results(runs)]);
    let figures = titled(&page, "repair alone").into_iter();
    let counts = figures.map(|figure| points(figure, Mark::Points).len());
    assert_eq!(Vec::from_iter(counts), [3, 5, 2]);
}

#[test]
fn runs_that_each_measured_their_own_mu_share_a_plot() {
    let mut real =
        results([Scheme::DMbr, Scheme::CMsr].map(|s| run(s, 9, 0.1, Timing::Fixed, 1.0)));
    real.clock = "real".into();
    real.runs[1].mu = 3.0;
    let page = Page::of_results(&[real]);
    assert_eq!(titled(&page, "against threshold").len(), 1);
    assert!(page.to_html().contains("Mean repair time"));
}

#[test]
fn a_measurement_is_drawn_in_the_unit_of_its_curve_and_a_miss_is_counted() {
    let runs = [1.0, 2.0].map(|ratio| run(Scheme::DMbr, 9, 0.01, Timing::Fixed, ratio));
    let page = Page::of_results(&[results(runs)]);
    let figure = titled(&page, "against threshold")[0];
    let on_curve = points(figure, Mark::Line)[9 - 6];
    let ratios = points(figure, Mark::Points).into_iter();
    let ratios: Vec<_> = ratios.map(|point| number(point.y / on_curve.y)).collect();
    assert_eq!(ratios, ["1", "2"]);
    assert!(page.to_html().contains("in 1 of 2 runs"));
}

#[test]
fn the_ring_follows_the_durability_floor() {
    let ring = |floor| {
        let page = of_model(&[setting(Scheme::CMsr, 9, 1e-3, Timing::Fixed)], floor);
        points(titled(&page, "against threshold")[0], Mark::Rings)[0].x
    };
    assert_eq!(ring(None), 6.0);
    assert!(ring(Some(1e9)) > 6.0);
}

#[test]
fn mixed_thresholds_run_from_the_cheapest_threshold_to_the_safest_below_the_next_ones_rate() {
    let rows = [Scheme::CMsr, Scheme::DMbcr].map(|it| setting(it, 9, 1e-3, Timing::Fixed));
    let unmixable = of_model(&rows[1..], None);
    assert!(points(titled(&unmixable, "durability")[0], Mark::Thin).is_empty());
    let page = of_model(&rows[..1], None);
    let figure = titled(&page, "against durability")[0];
    let (plain, mixed) = (points(figure, Mark::Line), points(figure, Mark::Thin));
    for (mix, threshold) in [(mixed[0], plain[0]), (mixed[mixed.len() - 1], plain[5])] {
        assert!((mix.x - threshold.x).abs() < 1e-9 && (mix.y / threshold.y - 1.0).abs() < 1e-9);
    }
    let between = |point: &&Point| plain[0].x + 0.01 < point.x && point.x < plain[1].x - 0.01;
    let rates = Vec::from_iter(mixed.iter().filter(between).map(|point| point.y));
    assert!(rates.len() > 3 && rates.iter().all(|&y| plain[0].y < y && y < plain[1].y));
}

#[test]
fn periodic_repair_replicas_and_policies_stand_beside_the_thresholds() {
    let plain = || run(Scheme::DMbr, 9, 1e-3, Timing::Fixed, 1.0);
    let periodic = Run {
        repair_every: Some(50.0),
        tau: 11,
        ..plain()
    };
    let replicas = |lambda| Run {
        scheme: Scheme::DRs,
        n: 3,
        k: 1,
        d: 1,
        tau: 2,
        lambda,
        ..plain()
    };
    let policy = |name: &str, losses| Run {
        policy: Some(name.into()),
        predicted_rate: None,
        losses,
        ..plain()
    };
    let own = [plain(), periodic, policy("Safe", 0), policy("Rash", 2)];
    let page = Page::of_results(&[results(own), results([replicas(1e-3), replicas(0.1)])]);
    let figure = titled(&page, "against durability")[0];
    let labels = |mark| {
        let series = figure.series.iter().filter(|series| series.mark == mark);
        Vec::from_iter(series.map(|series| series.label.as_str()))
    };
    assert_eq!(
        labels(Mark::Line),
        ["d-mbr", "d-mbr, periodic", "2 to 7 replicas"]
    );
    let rash = "d-mbr under Rash";
    assert_eq!(
        labels(Mark::Points),
        ["d-mbr", "d-mbr, periodic", rash, "3 replicas at τ = 2"]
    );
    assert_eq!(labels(Mark::Level), ["d-mbr under Safe"]);
    assert_eq!(
        points(titled(&page, "against threshold")[0], Mark::Points).len(),
        1
    );
}

#[test]
fn a_run_with_bursts_is_drawn_on_the_burst_chains_curve() {
    let mut bursty = run(Scheme::DMbr, 9, 0.01, Timing::Continuing, 1.0);
    (bursty.churn, bursty.nodes) = (Some("burst:3".into()), Some(40));
    let bursts = Bursts::of_size(3, 40, 0.01).unwrap();
    let (design, conditions) = setting(Scheme::DMbr, 9, 0.01, Timing::Continuing);
    let expected = Model::with_bursts(conditions, bursts)
        .unwrap()
        .predict(design);
    let page = Page::of_results(&[results([bursty])]);
    let on_curve = points(titled(&page, "against threshold")[0], Mark::Line)[9 - 6];
    assert_eq!(on_curve.y, expected.unwrap().rate / 0.01);
    assert!(page.to_html().contains("bursts of 3 among 40 nodes"));
}

#[test]
fn trouble_is_said_at_the_top() {
    let mut troubled = results([run(Scheme::DRs, 11, 0.01, Timing::Fixed, 1.0)]);
    let calm = Page::of_results(&[troubled.clone()]).to_html();
    assert!(!calm.contains("<p class"));
    troubled.interrupted = true;
    troubled.runs[0].verified = false;
    troubled.runs[0].measure(&[], Dependence::Independent);
    let html = Page::of_results(&[troubled]).to_html();
    let (top, _) = html.split_once("<h2>").unwrap();
    for words in ["interrupted", "not read back whole: 1", "enough cycles"] {
        assert!(top.contains(words), "{words}");
    }
    assert!(!html.contains("NaN"));
}

#[test]
fn markup_stays_text_wherever_it_is_put() {
    let figure = Figure::new(MARKUP, Axis::linear(MARKUP), Axis::log(MARKUP))
        .subtitle("\0")
        .caption(MARKUP)
        .with([Series::new(Mark::Line, MARKUP, Style::nth(0), [(1.0, 1.0)])])
        .with([Series::level(MARKUP, 1.0)]);
    let section = (Section::new(MARKUP).text(MARKUP).warning(MARKUP))
        .list([MARKUP])
        .facts([(MARKUP, MARKUP.into())])
        .table(MARKUP, [MARKUP], [[MARKUP]])
        .figures([figure]);
    let html = Page::new(MARKUP, [section]).to_html();
    assert!(html.contains("&lt;script&gt;&quot;a&quot; &amp; b"));
    for raw in ["<script", "</script", "\"a\"", "& b", "\0"] {
        assert!(!html.contains(raw), "{raw:?}");
    }
}

#[test]
fn ten_schemes_differ_in_both_colour_and_marker() {
    for (index, a) in Scheme::ALL.map(Style::of).into_iter().enumerate() {
        for b in &Scheme::ALL.map(Style::of)[..index] {
            assert_ne!(a.colour(), b.colour());
            assert_ne!(a.outline(), b.outline());
        }
    }
}

fn any_number() -> impl Strategy<Value = f64> {
    prop_oneof![prop::num::f64::ANY, -3.0..3.0, Just(1.0), Just(f64::MAX)]
}

fn any_axis() -> impl Strategy<Value = Axis> {
    let even = [
        Axis::linear(""),
        Axis::linear("").with_zero(),
        Axis::whole(""),
    ];
    prop::sample::select([&even[..], &[Axis::log(""), Axis::exponent("")]].concat())
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_numbers_give_a_figure_of_bounded_size(
        x in any_axis(),
        y in any_axis(),
        numbers in prop::collection::vec(prop::array::uniform4(any_number()), 0..4),
    ) {
        let points = numbers.iter().map(|&[x, value, low, high]| {
            (x, Estimate { value, ci95: Some([low, high]) })
        });
        let dashed = Style::of(Scheme::CMsr);
        let series = [Mark::Line, Mark::Points].map(|it| Series::new(it, "", dashed, points.clone()));
        let svg = draw::svg(&Figure::new("", x, y).with(series));
        prop_assert!(svg.ends_with("</svg>") && svg.len() < 100_000 && !svg.contains("NaN"));
    }
}

#[test]
fn only_figures_that_show_simulated_runs_are_titled_so() {
    let mut results = results([run(Scheme::DMbr, 9, 0.01, Timing::Fixed, 1.0)]);
    results.backend = "simulated".into();
    let trace = r#"{"lambda": 0.01, "seconds": 9, "pool": [[0, 12]], "bursts": [[1, 3]]}"#;
    results.trace = serde_json::from_str(trace).unwrap();
    let is_labelled = |page: &Page, title| titled(page, title)[0].title.contains("simulated");
    let page = Page::of_results(std::slice::from_ref(&results));
    assert!(is_labelled(&page, "against threshold") && is_labelled(&page, "Live fragments"));
    assert!(!is_labelled(&page, "The pool") && !is_labelled(&page, "Bursts"));

    let paper = crate::paper::parts::Paper::new(&["9".parse().unwrap()]).unwrap();
    let page = paper.page(&results, &[]).unwrap();
    assert!(!titled(&page, "9a").is_empty() && titled(&page, "simulated").is_empty());
}
