use planaria_model::predict;

use super::panel::{Height, Panel};
use super::*;

fn panel<'a>(paper: &'a Paper, id: &str, height: Height) -> &'a Panel {
    let is_it = |panel: &&Panel| panel.id == id && panel.height == height;
    paper.panels().find(is_it).unwrap()
}

fn rates(paper: &Paper, id: &str, label: &str) -> Vec<f64> {
    let lines = &panel(paper, id, Height::RateOverLambda).lines;
    let line = lines.iter().find(|line| line.label == label).unwrap();
    line.points.iter().map(|point| point.rate).collect()
}

#[test]
fn the_cheapest_point_of_each_plot_is_where_the_paper_reports_it() {
    let paper = Paper::new(&[]).unwrap();
    for (id, label, tau) in [
        ("5a", "d-mbr", 20),
        ("5b", "c-msr", 7),
        ("5c", "d-mbr", 25),
        ("5d", "d-mbr", 29),
        ("6a", "groups of 5", 25),
        ("6b", "groups of 5", 25),
        ("7a", "d-mbcr", 25),
        ("7b", "d-mbr, d-mbcr", 29),
        ("7d", "c-mbmr", 29),
    ] {
        let cheapest = panel(&paper, id, Height::RateOverLambda).cheapest();
        assert_eq!(cheapest, Some(format!("Cheapest at τ = {tau}: {label}.")));
    }
}

#[test]
fn the_lines_cross_where_the_page_says() {
    let paper = Paper::new(&[]).unwrap();
    let above = |id, k: usize, one, other| {
        let pairs = (k..).zip(
            rates(&paper, id, one)
                .into_iter()
                .zip(rates(&paper, id, other)),
        );
        Vec::from_iter(pairs.filter(|(_, (a, b))| *a > b * 1.000001).map(|p| p.0))
    };
    assert_eq!(above("5b", 7, "d-mbr", "c-msr"), Vec::from_iter(7..=15));
    assert_eq!(above("5b", 7, "c-msr", "d-mbr"), Vec::from_iter(17..=29));
    assert_eq!(above("5a", 15, "c-msr", "d-mbr"), Vec::from_iter(20..=29));
    assert_eq!(above("11b", 20, "d-msr floored", "d-msr fixed")[0], 21);
    assert_eq!(above("11b", 20, "d-mbr floored", "d-mbr fixed")[0], 23);

    let points = panel(&paper, "9a", Height::PaperMttdl).lines[1]
        .points
        .iter();
    let seconds = |point: &Prediction| point.paper_mttdl.unwrap().seconds();
    let lowest = points.min_by(|a, b| seconds(a).total_cmp(&seconds(b)));
    assert_eq!(lowest.unwrap().design.tau(), 26);
}

#[test]
fn a_point_in_two_figures_has_one_run() {
    let runs = |numbers: &[u8]| {
        let parts = Vec::from_iter(numbers.iter().copied().map(Part::Figure));
        Paper::new(&parts).unwrap().trials(3, 1).unwrap().len()
    };
    // The four fixed lines of 8(b) are those of 5(d).
    assert_eq!(runs(&[5, 8]), runs(&[5]) + runs(&[8]) - 4);
}

/// A connection takes up to 4 ms of processor time, so this is under eight minutes of two cores.
#[test]
fn the_default_runs_fit_their_budget_and_the_table_has_a_large_share() {
    let trials = Paper::new(&[]).unwrap().trials(Paper::DEFAULT_CYCLES, 1);
    let work = Vec::from_iter(trials.unwrap().iter().map(|trial| {
        let Length::Cycles(cycles) = trial.length else {
            panic!("a run has no set length")
        };
        cycles as f64 * budget::work(&predict(trial.design, &trial.conditions).unwrap())
    }));
    let (table, all) = (work[..6].iter().sum::<f64>(), work.iter().sum::<f64>());
    println!(
        "{} runs, {all:.0} connections, {table:.0} for the table",
        work.len()
    );
    assert!(all < 230_000.0 && table > all * 0.4);
}

#[test]
fn a_measured_point_is_in_the_units_of_its_line() {
    let paper = Paper::new(&[Part::Figure(5), Part::Figure(9)]).unwrap();
    let made_up = |trial: &Trial| {
        let prediction = predict(trial.design, &trial.conditions).unwrap();
        let mut run = Run::new(&prediction, &trial.conditions, 1, 5000);
        (run.losses, run.elapsed) = (20, 2.0 * 20.0 * prediction.mttdl.seconds());
        run.measured_rate = Some(2.0 * run.predicted_rate);
        run
    };
    let runs = Vec::from_iter(paper.trials(3, 1).unwrap().iter().map(made_up));
    let dots = serde_json::to_value(paper.dots(&runs)).unwrap();
    let ratios = (dots.as_array().unwrap().iter())
        .filter_map(|dot| Some(dot["measured"].as_f64()? / dot["model"].as_f64()?));
    let ratios = Vec::from_iter(ratios);
    assert_eq!(ratios.len(), runs.len());
    assert!(ratios.iter().all(|ratio| (ratio - 2.0).abs() < 1e-9));
}
