//! Checking `--reads`, and showing what came of the gets.

use anyhow::Result;
use planaria_model::units::format_number;
use planaria_report::internal::ReadsTable;
use planaria_sim_net::backend::Backend;
use planaria_sim_net::harness::{Length, Trial};

use crate::options::refuse_if;
use crate::{Monitor, Results, text};

/// With more, one cycle would take longer than anyone would wait.
const MOST_GETS_A_CYCLE: f64 = 1e5;
/// From so many gets on, daemons and a simulation take minutes for a run.
const MANY_REAL_GETS: f64 = 1e4;
const MANY_SIMULATED_GETS: f64 = 2e6;

/// Gets are made one by one, while the warp clock may jump over hours. So a rate that is modest in
/// real time can be far too much.
pub(super) fn check(trials: &[Trial], backend: &Backend, monitor: &Monitor) -> Result<()> {
    let mut most = 0.0_f64;
    for trial in trials {
        let Some(frequency) = trial.reads else {
            continue;
        };
        let in_a_cycle = frequency * trial.model()?.predict(trial.design)?.cycle_time;
        let refusal = format!(
            "one cycle would see about {} gets of its object: lower --reads",
            format_number(in_a_cycle, 2)
        );
        refuse_if(in_a_cycle > MOST_GETS_A_CYCLE, refusal)?;
        most = most.max(match (trial.trace(), trial.length) {
            (Some(trace), _) => frequency * trace.duration() * trial.objects as f64,
            (None, Length::Cycles(cycles)) => in_a_cycle * cycles.max(trial.objects) as f64,
            (None, Length::Precision(_)) => in_a_cycle * Trial::DEFAULT_CYCLES as f64,
        });
    }
    let many = match backend {
        Backend::Embedded(_) => MANY_REAL_GETS,
        Backend::Simulated => MANY_SIMULATED_GETS,
        _ => f64::INFINITY,
    };
    if most > many {
        monitor.warn(format_args!(
            "a run will make about {} gets, which takes long: lower --reads for a quicker one",
            format_number(most, 2)
        ));
    }
    Ok(())
}

/// The table of gets with its notes, to follow that of repairs. It is empty if there were none.
pub(super) fn table(results: &Results) -> String {
    let runs = results.runs.iter().map(|run| (run.label(), run));
    let Some(table) = ReadsTable::of(runs, results.clock == "real") else {
        return String::new();
    };
    let cells = text::table(&table.headings, table.rows);
    format!("\n\n{cells}\n\n{}", table.notes.join("\n"))
}
