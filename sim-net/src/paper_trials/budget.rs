//! How many cycles a figure's point gets.
//!
//! A lazy cycle costs more to run than an eager one, but it holds more departures and so varies
//! less. Equal work for each point therefore gives them intervals of about equal width.

use planaria_coding::Code;
use planaria_model::{Prediction, Timing};
use planaria_scheme::Strategy;

/// The work that a point gets for each cycle of a run of the table.
const WORK_PER_TABLE_CYCLE: f64 = 6.0;
/// However dear its cycles are, a point gets one for so many of the table's.
const TABLE_CYCLES_PER_CYCLE: usize = 30;
/// With fewer, an interval is so wide that it flattens its plot.
const FEWEST_CYCLES: usize = 3;
/// Ending a node and starting its replacement, in connections.
const DEPARTURE: f64 = 3.0;
/// A simulated figure is given cycles as if the table's runs had this many.
const SIMULATED_TABLE_CYCLES: usize = 3000;

/// The cycles for `point` on the simulated back end. A functional code's plans take as long to
/// make there as anywhere, so it gets no more than on daemons.
pub(super) fn simulated_cycles(point: &Prediction, table_cycles: Option<usize>) -> usize {
    let table_cycles = table_cycles.unwrap_or(SIMULATED_TABLE_CYCLES);
    match Code::new(point.design, None).is_ok_and(|code| code.is_exact()) {
        true => cycles(point, table_cycles),
        false => cycles(point, table_cycles.div_ceil(TABLE_CYCLES_PER_CYCLE)),
    }
}

/// The cycles for `point`, when each run of the table has `table_cycles`.
pub(super) fn cycles(point: &Prediction, table_cycles: usize) -> usize {
    let affordable = WORK_PER_TABLE_CYCLE * table_cycles as f64 / work(point);
    (affordable as usize)
        .max(table_cycles / TABLE_CYCLES_PER_CYCLE)
        .max(FEWEST_CYCLES)
        .min(table_cycles)
}

/// What a cycle costs to run, in new connections. With small objects their handshakes are nearly
/// all of the processor's time.
pub(super) fn work(point: &Prediction) -> f64 {
    let (design, params) = (point.design, point.design.params());
    let [n, k, d, t] = [params.n(), params.k(), params.d(), design.newcomers()].map(|x| x as f64);
    let repair = match (point.chain, design.scheme().strategy()) {
        (Some(chain), _) => {
            chain.regenerations * (d + DEPARTURE) + chain.reconstructions * (k + DEPARTURE)
        }
        (None, Strategy::Centralized) => d + t * (1.0 + DEPARTURE),
        (None, _) => t * (d + DEPARTURE),
    };
    let storing_again = match point.timing {
        Timing::Continuing => point.loss_probability * n * (1.0 + DEPARTURE),
        _ => 0.0,
    };
    repair + storing_again
}
