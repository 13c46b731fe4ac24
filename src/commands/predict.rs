//! `planaria predict`: the model's figures for one (n, k, d).

mod explain;

use anyhow::Result;
use planaria_model::{
    Choice, Conditions, ModelError, Regimes, choose_threshold, excess_over_formula, predict,
};
use planaria_scheme::{Design, Params, Scheme};
use serde::Serialize;

use crate::commands::report::ReportFlags;
use crate::exit::bad_arguments;
use crate::flags::{Defaults, SharedFlags};
use crate::output::{self, Format};
use crate::predictions::{self, Layout, ObjectSize, Row};

#[derive(clap::Args, Debug)]
#[command(
    after_help = "Defaults: --scheme all -n 30 -k 20 -d 25 --tau auto --rho 1e-4 --mu 1 \
    --timing fixed. A list of --rho gives a table for each."
)]
pub(crate) struct Args {
    #[command(flatten)]
    shared: SharedFlags,
    #[command(flatten)]
    size: ObjectSize,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    report: ReportFlags,
}

/// The answer under one set of conditions.
struct Section {
    conditions: Conditions,
    params: Params,
    rows: Vec<Row>,
    optima: Vec<Optimum>,
    /// What holds across schemes.
    notes: Vec<String>,
    warnings: Vec<String>,
}

/// A scheme's τ* and the reason for it.
#[derive(Serialize)]
struct Optimum {
    scheme: Scheme,
    /// `None` when no threshold meets the floor.
    tau: Option<usize>,
    rho: f64,
    rho_low: Option<f64>,
    rho_high: Option<f64>,
    reason: String,
}

#[derive(Serialize)]
struct Document<'a> {
    rows: Vec<&'a Row>,
    optima: Vec<&'a Optimum>,
    notes: Vec<&'a String>,
    warnings: Vec<&'a String>,
}

pub(crate) fn run(args: Args) -> Result<()> {
    // A formula can be asked about even where no code exists; a warning says so.
    let defaults = Defaults {
        needs_code: false,
        ..Defaults::PAPER
    };
    let params = args.shared.params(defaults.params)?;
    let (mut sections, mut drawn) = (Vec::new(), Vec::new());
    for conditions in args.shared.conditions(args.size.bytes())? {
        let designs = args.shared.designs(&defaults, &conditions)?;
        let section = Section::new(&designs, params, conditions, &args.shared);
        sections.push(section.map_err(bad_arguments)?);
        drawn.extend(designs.into_iter().map(|design| (design, conditions)));
    }
    let page = || planaria_report::of_model(&drawn, args.shared.min_mttdl);
    args.report.save(page)?;
    let document = Document {
        rows: sections.iter().flat_map(|part| &part.rows).collect(),
        optima: sections.iter().flat_map(|part| &part.optima).collect(),
        notes: sections.iter().flat_map(|part| &part.notes).collect(),
        warnings: sections.iter().flat_map(|part| &part.warnings).collect(),
    };
    args.format.print(&document, &document.rows, || {
        let texts: Vec<_> = sections.iter().map(|part| part.text(&args)).collect();
        texts.join("\n\n")
    })?;
    document.warnings.iter().for_each(output::warn);
    Ok(())
}

impl Section {
    fn new(
        designs: &[Design],
        params: Params,
        conditions: Conditions,
        flags: &SharedFlags,
    ) -> Result<Self, ModelError> {
        let mut section = Self {
            conditions,
            params,
            rows: Vec::new(),
            optima: Vec::new(),
            notes: explain::across_schemes(designs, params, &conditions),
            warnings: Vec::new(),
        };
        for of_one_scheme in designs.chunk_by(|a, b| a.scheme() == b.scheme()) {
            section.add_scheme(of_one_scheme, flags)?;
        }
        Ok(section)
    }

    fn add_scheme(&mut self, designs: &[Design], flags: &SharedFlags) -> Result<(), ModelError> {
        let (scheme, floor) = (designs[0].scheme(), flags.min_mttdl);
        let choose =
            |floor| choose_threshold(scheme, self.params, flags.group, &self.conditions, floor);
        let (choice, cheapest) = (choose(floor)?, choose(None)?.prediction);
        for &design in designs {
            let optimal = choice.meets_floor && design == choice.prediction.design;
            let prediction = predict(design, &self.conditions)?;
            let row = Row::new(&prediction, &self.conditions, floor, optimal);
            self.rows.push(row);
        }
        let reason = explain::threshold(&choice, &cheapest, &self.conditions);
        self.optima.push(self.optimum(&choice, reason));
        if floor.is_none() && designs.contains(&cheapest.design) {
            self.warnings.extend(predictions::risk(&cheapest));
        }
        self.warnings.extend(unreachable_formula(designs));
        Ok(())
    }

    fn optimum(&self, choice: &Choice, reason: String) -> Optimum {
        let design = choice.prediction.design;
        let regimes = Regimes::of(design.scheme(), self.params);
        Optimum {
            scheme: design.scheme(),
            tau: choice.meets_floor.then_some(design.tau()),
            rho: self.conditions.rates().lambda() / choice.prediction.mu,
            rho_low: regimes.and_then(Regimes::low),
            rho_high: regimes.and_then(Regimes::high),
            reason,
        }
    }

    fn text(&self, args: &Args) -> String {
        let floor = args.shared.min_mttdl;
        let mut lines = vec![
            format!(
                "(n,k,d) = {}, {}\n",
                self.params,
                predictions::describe(&self.conditions, floor)
            ),
            predictions::table(&self.rows, Layout::Thresholds, &self.conditions, args.size),
            format!(
                "\n* τ*, the cheapest threshold{}",
                floor.map_or("", |_| " that meets the floor   ! below the floor")
            ),
            "MTTDL lets repair go on through departures; the paper's gives up at the first.\n"
                .into(),
        ];
        let reasons = self.optima.iter();
        lines.extend(reasons.map(|it| output::hang(&format!("{:8}", it.scheme), &it.reason)));
        let notes = self.notes.iter();
        lines.extend(notes.map(|note| format!("\n{}", output::hang("", note))));
        lines.join("\n")
    }
}

/// A warning if no code reaches the formula of some of `designs`, which share a scheme.
fn unreachable_formula(designs: &[Design]) -> Option<String> {
    if let Err(refusal) = designs.first()?.has_code() {
        return Some(format!("these figures are a formula only: {refusal}"));
    }
    let excesses: Vec<_> = designs
        .iter()
        .map(|&design| (design.tau(), excess_over_formula(design) - 1.0))
        .filter(|(_, excess)| *excess > 0.0)
        .map(|(tau, excess)| format!("{}% more at τ = {tau}", explain::figure(100.0 * excess)))
        .collect();
    (!excesses.is_empty()).then(|| {
        format!(
            "c-mbmr's formula lies beyond the cut-set bound when n − τ does not divide k, \
             so a real code stores and moves {}",
            excesses.join(", ")
        )
    })
}
