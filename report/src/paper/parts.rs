//! Choosing which parts of the paper to reproduce.

use std::str::FromStr;

use anyhow::Result;
use planaria_model::{Conditions, Prediction};

use super::figures::{self, PaperFigure};
use super::panel::{Dot, Panel};
use super::table::settings;
use crate::experiment::Run;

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

/// The parts of the paper that are to be measured and drawn.
pub struct Paper {
    measures_table: bool,
    pub(super) figures: Vec<PaperFigure>,
}

impl Paper {
    /// These parts, or all of them if there are none.
    pub fn new(parts: &[Part]) -> Result<Self> {
        let wanted = |part| parts.is_empty() || parts.contains(&part);
        let chosen = figures::ALL
            .iter()
            .filter(|(n, _)| wanted(Part::Figure(*n)));
        Ok(Self {
            measures_table: wanted(Part::Table),
            figures: chosen.map(|(_, figure)| figure()).collect::<Result<_>>()?,
        })
    }

    /// The points of the model at which the table is measured, if it is one of the parts.
    pub fn table_points(&self) -> Result<Vec<(Prediction, Conditions)>> {
        match self.measures_table {
            true => settings(),
            false => Ok(Vec::new()),
        }
    }

    /// The points of the model at which the figures are measured.
    pub fn figure_points(&self) -> impl Iterator<Item = (Prediction, Conditions)> {
        let lines = self.panels().flat_map(|panel| &panel.lines);
        lines.flat_map(|line| line.to_measure().map(|point| (*point, line.conditions)))
    }

    /// Every point of every line, with its measurement if one of `runs` made it.
    pub fn dots(&self, runs: &[Run]) -> Vec<Dot> {
        self.panels().flat_map(|panel| panel.dots(runs)).collect()
    }

    pub(super) fn panels(&self) -> impl Iterator<Item = &Panel> {
        self.figures.iter().flat_map(|figure| &figure.panels)
    }
}
