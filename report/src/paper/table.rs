//! The numerical table of §VIII: as printed, as the model gives it, and as measured.

use anyhow::{Context, Result};
use planaria_model::{Conditions, Model, Prediction, Rates, Timing};
use planaria_scheme::{Design, Params, Scheme};
use serde::Serialize;

use crate::experiment::{Cycle, Outcome, Results};
use crate::statistics::{self, Dependence};
use crate::text::or_dash;

const MU: f64 = 10.0;

/// τ, λ, and the paper's analytic values in the order of [`Quantity::ALL`]. They are only ever
/// compared with; nothing is computed from them.
const PRINTED: [(usize, f64, [f64; 4]); 6] = [
    (25, 0.1, [1.0719, 2.0432, 3.4706, 2.1782]),
    (25, 0.2, [1.1638, 1.1770, 4.0224, 2.4234]),
    (25, 0.4, [1.4668, 0.8034, 5.3696, 3.2623]),
    (27, 0.1, [1.1806, 1.2392, 3.4706, 0.0]),
    (27, 0.2, [1.4424, 0.7447, 4.0224, 0.0]),
    (27, 0.4, [2.2096, 0.5405, 5.3696, 0.0]),
];

/// What the table gives the mean of, for one cycle.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Quantity {
    /// Visits to τ, the first one included.
    Visits,
    /// E[Δ].
    CycleTime,
    /// Fragments restored from d helpers.
    Regenerations,
    /// Fragments restored from the whole object.
    Reconstructions,
}

impl Quantity {
    const ALL: [Self; 4] = [
        Self::Visits,
        Self::CycleTime,
        Self::Regenerations,
        Self::Reconstructions,
    ];

    fn words(self) -> &'static str {
        match self {
            Self::Visits => "visits to τ",
            Self::CycleTime => "cycle time, s",
            Self::Regenerations => "regenerations",
            Self::Reconstructions => "reconstructions",
        }
    }

    fn predicted(self, prediction: &Prediction) -> Option<f64> {
        prediction.chain.map(|chain| match self {
            Self::Visits => chain.visits,
            Self::CycleTime => prediction.cycle_time,
            Self::Regenerations => chain.regenerations,
            Self::Reconstructions => chain.reconstructions,
        })
    }

    fn observed(self, cycle: &Cycle) -> f64 {
        match self {
            Self::Visits => cycle.visits as f64,
            Self::CycleTime => cycle.length,
            Self::Regenerations => cycle.regenerations as f64,
            Self::Reconstructions => cycle.reconstructions as f64,
        }
    }
}

/// One of the table's 24 values.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Cell {
    /// The threshold.
    pub tau: usize,
    /// The departure rate.
    pub lambda: f64,
    /// What it is the mean of.
    pub quantity: Quantity,
    /// As the paper prints it.
    pub paper: f64,
    /// As the model gives it.
    pub model: f64,
    /// The mean over the cycles that were run, if any were.
    pub measured: Option<f64>,
    /// Its 95% interval, if there were cycles enough.
    pub ci95: Option<[f64; 2]>,
    /// Whether the model's value lies in that interval.
    pub agrees: Option<bool>,
    /// How many cycles were run.
    pub cycles: usize,
    /// Whether they were simulated.
    pub simulated: bool,
}

impl Cell {
    /// The cell's row in a table for people.
    pub fn texts(&self) -> Vec<String> {
        let interval = |[low, high]: [f64; 2]| format!("{low:.3} to {high:.3}");
        vec![
            self.quantity.words().into(),
            self.tau.to_string(),
            self.lambda.to_string(),
            format!("{:.4}", self.paper),
            format!("{:.4}", self.model),
            or_dash(self.measured.map(|mean| format!("{mean:.3}"))),
            or_dash(self.ci95.map(interval)),
            or_dash(self.agrees.map(|yes| if yes { "yes" } else { "no" })),
        ]
    }

    /// Whether the model rounds to the four decimals that the paper prints.
    pub fn matches_paper(&self) -> bool {
        (self.model - self.paper).abs() <= 0.5e-4
    }
}

pub(crate) const HEADINGS: [&str; 8] = [
    "mean per cycle",
    "τ",
    "λ",
    "paper",
    "model",
    "measured",
    "95% interval",
    "holds the model",
];

/// What stands above each of [`Cell::texts`], saying so if `results` were simulated.
pub fn table_headings(results: &Results) -> [&'static str; 8] {
    HEADINGS.map(|heading| match heading {
        "measured" if results.is_simulated() => "simulated",
        other => other,
    })
}

/// The six settings, in the order of [`PRINTED`]. The table counts steps and not bytes, so any
/// distributed regenerating code would do; `d-mbr` is exact, and so the cheapest to plan.
pub(super) fn settings() -> Result<Vec<(Prediction, Conditions)>> {
    let setting = |&(tau, lambda, _): &(usize, f64, _)| {
        let design = Design::new(Scheme::DMbr, Params::new(30, 20, 27)?, tau, None)?;
        let conditions = Conditions::new(Rates::new(lambda, MU)?, Timing::Floored);
        Ok((Model::from(conditions).predict(design)?, conditions))
    };
    PRINTED.iter().map(setting).collect()
}

/// All 24 cells, with measurements where one of `outcomes` has them.
pub fn table_cells(outcomes: &[&Outcome]) -> Result<Vec<Cell>> {
    let settings = settings()?;
    let mut cells = Vec::new();
    for (column, quantity) in Quantity::ALL.into_iter().enumerate() {
        for ((tau, lambda, printed), (prediction, conditions)) in PRINTED.into_iter().zip(&settings)
        {
            let outcome = (outcomes.iter()).find(|it| it.run.is_of(prediction.design, conditions));
            let cycles = outcome.map_or(&[][..], |it| &it.cycles);
            let mean = statistics::mean(cycles, Dependence::Independent, |c| quantity.observed(c));
            let model = quantity.predicted(prediction).context("no chain")?;
            cells.push(Cell {
                tau,
                lambda,
                quantity,
                paper: printed[column],
                model,
                measured: mean.map(|mean| mean.value),
                ci95: mean.and_then(|mean| mean.ci95),
                agrees: mean.filter(|m| m.ci95.is_some()).map(|m| m.covers(model)),
                cycles: cycles.len(),
                simulated: outcome.is_some_and(|it| it.run.simulated),
            });
        }
    }
    Ok(cells)
}

/// How far the three columns agree, in words.
pub fn verdict(cells: &[Cell]) -> String {
    let count = |test: fn(&Cell) -> bool| cells.iter().filter(|cell| test(cell)).count();
    let measured = match count(|cell| cell.ci95.is_some()) {
        0 => "No value was measured for long enough to have an interval.".into(),
        intervals => format!(
            "{} of the {intervals} measured 95% intervals hold the model's value. About one in \
             twenty misses by chance, and values from one run tend to miss together.",
            count(|cell| cell.agrees == Some(true))
        ),
    };
    format!(
        "The model gives {} of the paper's {} values to four decimals. {measured}",
        count(Cell::matches_paper),
        cells.len()
    )
}
