//! The paper's results figures and numerical table, drawn from the model and measured on daemons.
//!
//! A [`Paper`] gives the [`Trial`]s to run. From as many of their outcomes as there are, it gives
//! the page and the [`Dot`]s of its plots, and [`table`] gives the table's [`Cell`]s.

mod budget;
mod figures;
mod page;
mod panel;
mod table;
#[cfg(test)]
mod tests;

use std::str::FromStr;

use anyhow::Result;
use planaria_model::{Conditions, Prediction};

use self::figures::Plate;
pub use self::panel::Dot;
pub use self::table::{Cell, Quantity, table, verdict};
use crate::harness::{Content, Length, Trial};
use crate::report::Page;
use crate::results::{Results, Run};

/// One thing to reproduce.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    /// The numerical table of §VIII.
    Table,
    /// A results figure, by its number in the paper.
    Figure(u8),
}

impl FromStr for Part {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let is_drawn = |number: &u8| figures::ALL.iter().any(|(drawn, _)| drawn == number);
        match text.trim().parse().ok().filter(is_drawn) {
            Some(number) => Ok(Self::Figure(number)),
            None if text.trim().eq_ignore_ascii_case("table") => Ok(Self::Table),
            None => Err(format!(
                "{text:?} is not one of the paper's results: choose from table, {}",
                figures::ALL.map(|(n, _)| n.to_string()).join(", ")
            )),
        }
    }
}

/// The parts that are to be measured and drawn.
pub struct Paper {
    measures_table: bool,
    plates: Vec<Plate>,
}

impl Paper {
    /// The cycles in each of the table's runs where the user gives none.
    pub const DEFAULT_CYCLES: usize = 100;
    /// Rates are drawn in files, so a larger object would only take longer.
    pub const OBJECT_BYTES: u64 = 4096;

    /// These parts, or all of them if there are none.
    pub fn new(parts: &[Part]) -> Result<Self> {
        let wanted = |part| parts.is_empty() || parts.contains(&part);
        let chosen = figures::ALL
            .iter()
            .filter(|(n, _)| wanted(Part::Figure(*n)));
        Ok(Self {
            measures_table: wanted(Part::Table),
            plates: chosen.map(|(_, plate)| plate()).collect::<Result<_>>()?,
        })
    }

    /// The runs to make, the table's first. Those have `cycles` each and the others a number in
    /// proportion. A point that several plots show has one run.
    pub fn trials(&self, cycles: usize, seed: u64) -> Result<Vec<Trial>> {
        let content = Content::random(Self::OBJECT_BYTES)?;
        let mut trials: Vec<Trial> = Vec::new();
        let mut add = |Prediction { design, .. }, conditions, cycles| {
            if !(trials.iter()).any(|t| (t.design, t.conditions) == (design, conditions)) {
                let mut trial = Trial::new(design, conditions, content.clone(), seed);
                trial.length = Length::Cycles(cycles);
                trials.push(trial);
            }
        };
        if self.measures_table {
            for (prediction, conditions) in table::settings()? {
                add(prediction, conditions, cycles);
            }
        }
        for line in self.panels().flat_map(|panel| &panel.lines) {
            for point in line.to_measure() {
                add(*point, line.conditions, budget::cycles(point, cycles));
            }
        }
        Ok(trials)
    }

    /// Every point of every line, with its measurement if one of `runs` made it.
    pub fn dots(&self, runs: &[Run]) -> Vec<Dot> {
        self.panels().flat_map(|panel| panel.dots(runs)).collect()
    }

    /// The page. `table` is what [`table`] made of the runs that `results` holds.
    pub fn page(&self, results: &Results, table: &[Cell]) -> Result<Page> {
        page::of(&self.plates, results, table)
    }

    fn panels(&self) -> impl Iterator<Item = &panel::Panel> {
        self.plates.iter().flat_map(|plate| &plate.panels)
    }
}

/// Whether `run` measured this point of the model.
fn measures(run: &Run, point: &Prediction, conditions: &Conditions) -> bool {
    run.setting() == Ok((point.design, *conditions))
}
