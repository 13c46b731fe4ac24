use planaria_report::experiment::Run;
use planaria_report::paper::Part;

use super::*;

fn on_daemons(paper: &Paper, cycles: Option<usize>) -> Vec<Trial> {
    paper_trials(paper, &Backend::Embedded(Default::default()), cycles, 1).unwrap()
}

fn predict(trial: &Trial) -> Prediction {
    trial.model().unwrap().predict(trial.design).unwrap()
}

#[test]
fn a_point_in_two_figures_has_one_run() {
    let runs = |numbers: &[u8]| {
        let parts = Vec::from_iter(numbers.iter().copied().map(Part::Figure));
        on_daemons(&Paper::new(&parts).unwrap(), Some(3)).len()
    };
    // The four fixed lines of 8(b) are those of 5(d).
    assert_eq!(runs(&[5, 8]), runs(&[5]) + runs(&[8]) - 4);
}

/// A connection takes up to 4 ms of processor time, so this is under eight minutes of two cores.
#[test]
fn the_default_runs_fit_their_budget_and_the_table_has_a_large_share() {
    let trials = on_daemons(&Paper::new(&[]).unwrap(), None);
    let work = Vec::from_iter(trials.iter().map(|trial| {
        let Length::Cycles(cycles) = trial.length else {
            panic!("a run has no set length")
        };
        cycles as f64 * budget::work(&predict(trial))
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
        let prediction = predict(trial);
        let mut run = Run::new(&prediction, &trial.conditions, 1, 5000);
        (run.losses, run.elapsed) = (20, 2.0 * 20.0 * prediction.mttdl.seconds());
        run.measured_rate = Some(2.0 * run.predicted_rate.unwrap());
        run
    };
    let runs = Vec::from_iter(on_daemons(&paper, Some(3)).iter().map(made_up));
    let dots = serde_json::to_value(paper.dots(&runs)).unwrap();
    let ratios = (dots.as_array().unwrap().iter())
        .filter_map(|dot| Some(dot["measured"].as_f64()? / dot["model"].as_f64()?));
    let ratios = Vec::from_iter(ratios);
    assert_eq!(ratios.len(), runs.len());
    assert!(ratios.iter().all(|ratio| (ratio - 2.0).abs() < 1e-9));
}
