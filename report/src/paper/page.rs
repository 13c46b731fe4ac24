//! The page, and what it says in words.

use anyhow::Result;
use planaria_model::Timing;

use super::figures::{self, MAIN, REGENERATING};
use super::parts::Paper;
use super::table::{Cell, table_headings, verdict};
use crate::experiment::{Results, Run};
use crate::measured::origins;
use crate::page::{Page, Section};
use crate::text::number;

const INTRODUCTION: &str = "The results of “Repair Strategies for Storage on Mobile Clouds”, by \
    Calis, Shivaramaiah, Koyluoglu and Lazos, under the paper's own figure numbers. Lines and hollow \
    markers are planaria's model. Filled markers were";
const MARKERS: &str =
    "with 95% intervals, and are set side by side where they would hide each other.";

const TABLE: &str = "(n,k,d) = (30,20,27) and μ = 10/s under the floored timing, measured with \
    d-mbr. Each pair of τ and λ is one run.";

const DIFFERENCES: [&str; 8] = [
    "Durability. The paper's MTTDL gives a file up as soon as one node leaves during a repair, so \
     it favours a low τ. Real daemons keep repairing, and then a high τ is safer, by orders of \
     magnitude when departures are rare. Figure 9 shows both, and only the second can be measured.",
    "A clock for each newcomer. The paper takes their races against the next departure as \
     independent, though all race the same departure. At τ = 25, n = 30 and ρ = 0.01 a repair is \
     undisturbed with chance 0.588, and not 0.328. Figure 9 keeps its formula.",
    "Multi-node MBR. Unless n − τ divides k, no code reaches the paper's cost. Figure 7 draws its \
     formula, and a measured c-mbmr moves slightly more: 0.6% at τ = 25.",
    "Visits to τ. The paper calls them revisits, but its numbers include the first one, as ours do.",
    "No loss in §VIII. The paper speaks of the cycles in which no data is lost, but its equations \
     are those of a cluster that nobody leaves at τ. That is the floored timing, and what we ran.",
    "Table I. Its MBR row lacks a μ in the two lazy distributed entries. We use the general formulas.",
    "Shapes that depend on the code. With ours, the floored lines of Figure 11(b) become the dearest \
     at τ = 21 and 23, where the paper has d − 1. In Figure 9(a) the line with a clock for each \
     newcomer turns up again after τ = 26, where the paper has it fall throughout.",
    "Units. Rates are drawn over λ, in files and on a logarithmic scale, so that they depend on \
     neither the size of the file nor the unit of time.",
];

impl Paper {
    /// The page. `table` has the cells that were made of the runs in `results`.
    pub fn page(&self, results: &Results, table: &[Cell]) -> Result<Page> {
        let mut sections = vec![
            opening(results, table),
            Section::new("Where we differ from the paper").list(DIFFERENCES),
            Section::new("The numerical table of §VIII")
                .text(TABLE)
                .table("", table_headings(results), table.iter().map(Cell::texts)),
        ];
        for figure in &self.figures {
            let plots = figure.panels.iter().map(|it| it.figure(&results.runs));
            sections.push(
                Section::new(figure.heading)
                    .text(figure.text)
                    .figures(plots),
            );
        }
        sections.extend([costs()?, origins(std::slice::from_ref(results))]);
        let label = results.is_simulated().then_some("simulated");
        Ok(Page::new("planaria: the paper reproduced", sections).labelled(label))
    }
}

fn opening(results: &Results, table: &[Cell]) -> Section {
    let (runs, simulated) = (&results.runs, results.is_simulated());
    let source = match simulated {
        true => "simulated",
        false => "measured on its daemons",
    };
    let mut opening = Section::new("").text(&format!("{INTRODUCTION} {source}, {MARKERS}"));
    if simulated {
        opening = opening.warning(Run::SIMULATED);
    }
    if results.interrupted {
        opening = opening.warning("Measuring did not finish, so runs are short or missing.");
    }
    let disturbed = |run: &&Run| !run.timing.departs_during_repair() && run.wasted_bytes > 0;
    if let disturbed @ 1.. = runs.iter().filter(disturbed).count() {
        opening = opening.warning(&format!(
            "In {disturbed} of the runs a repair was given up although no node left, as can happen on \
             an overloaded machine. Their bytes may differ from the model's."
        ));
    }
    let findings = [Some(verdict(table)), rates(runs), bytes(runs)];
    opening.list(findings.into_iter().flatten())
}

fn rates(runs: &[Run]) -> Option<String> {
    let verdicts = runs.iter().filter_map(Run::agrees);
    let (all, agree) = (verdicts.clone().count(), verdicts.filter(|&it| it).count());
    let finding = "The predicted repair rate lies inside the measured interval";
    (all > 0).then(|| format!("{finding} in {agree} of {all} runs."))
}

/// Chance decides only how long an undisturbed cycle is. Its bytes can be checked exactly.
fn bytes(runs: &[Run]) -> Option<String> {
    let gap = |run: &Run| {
        let predicted = run.predicted_cycle_bytes? * run.cycles as f64;
        Some((run.payload_bytes as f64 - predicted).abs()).map(|gap| (gap, gap / predicted))
    };
    let undisturbed = |run: &&Run| !run.timing.departs_during_repair() && run.cycles > 0;
    let gaps = Vec::from_iter(runs.iter().filter(undisturbed).filter_map(gap));
    let widest = gaps.iter().map(|gap| gap.1).reduce(f64::max)?;
    let exact = gaps.iter().filter(|gap| gap.0 < 0.5).count();
    let mut text = format!(
        "Of the {} runs in which no node leaves during a repair, {exact} moved the paper's c(τ) to \
         the byte.",
        gaps.len()
    );
    if exact < gaps.len() {
        text += &format!(" The others are within {}%.", number(100.0 * widest));
    }
    Some(text)
}

/// Table I holds formulas. This gives their values for one code.
fn costs() -> Result<Section> {
    let ((n, k, d), rho) = (MAIN, 1e-4);
    let mut rows = Vec::new();
    for scheme in REGENERATING {
        let line = figures::line(scheme, MAIN, rho, Timing::Fixed, &[k, d, n - 1])?;
        let rates = line.to_measure().map(|p| format!("{:.3}", p.rate / rho));
        rows.push(Vec::from_iter(
            [scheme.to_string()].into_iter().chain(rates),
        ));
    }
    let headings = ["r(τ)/λ", "τ = k", "τ = d", "τ = n − 1"];
    Ok(Section::new("Table I: the rate at three thresholds")
        .text("The paper gives formulas. These are their values for the code and ρ of Figure 5(c).")
        .table("", headings, rows))
}
