//! The rows, the reasons and the text of a prediction at one ρ.

use planaria_model::{Mix, Model, ModelError, Regimes, excess_over_formula};
use planaria_report::internal::scheme_name;
use planaria_scheme::{Design, Params};

use super::{Optimum, PredictOptions, explain, periodic};
use crate::replays::{self, Replayed};
use crate::rows::{self, Layout, Row};
use crate::{Schemes, text};

/// The answer under one set of conditions.
pub(super) struct Section<'a> {
    options: &'a PredictOptions,
    model: &'a Model,
    params: Params,
    pub rows: Vec<Row>,
    pub optima: Vec<Optimum>,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

impl<'a> Section<'a> {
    pub(super) fn new(
        mixes: &[Mix],
        params: Params,
        model: &'a Model,
        options: &'a PredictOptions,
    ) -> Result<Self, ModelError> {
        let mut notes = Vec::from_iter(
            mixes
                .iter()
                .filter_map(|it| periodic::comparison(it, model)),
        );
        if options.repair_every.is_empty() && options.model.scheme != Some(Schemes::Replicas) {
            notes = explain::across_schemes(&designs(mixes), params, model.conditions());
        }
        notes.extend(options.mix.is_given().then(|| rows::ON_MIXING.into()));
        let mut section = Self {
            options,
            model,
            params,
            rows: Vec::new(),
            optima: Vec::new(),
            notes,
            warnings: Vec::from_iter(periodic::slow_repairs(mixes)),
        };
        let scheme = |mix: &Mix| mix.prediction.design.scheme();
        for of_one_scheme in mixes.chunk_by(|a, b| scheme(a) == scheme(b)) {
            section.add_scheme(of_one_scheme)?;
        }
        Ok(section)
    }

    fn add_scheme(&mut self, mixes: &[Mix]) -> Result<(), ModelError> {
        let (designs, conditions) = (designs(mixes), self.model.conditions());
        let (scheme, mixing) = (designs[0].scheme(), &self.options.mix);
        let (group, floor) = (self.options.model.group, self.options.model.min_mttdl);
        let choose = |floor| {
            self.model
                .choose_threshold(scheme, self.params, group, floor)
        };
        let (choice, cheapest) = (choose(floor)?, choose(None)?.prediction);
        let mut reason = explain::threshold(&choice, &cheapest, conditions);
        let mut best = Mix::from(choice.prediction);
        if mixing.mixed {
            best = mixes[0].clone();
            reason = explain::mix(&best, &choice.prediction) + &reason;
        }
        for mix in mixes {
            let optimal = choice.meets_floor && *mix == best;
            let row = Row::new(&mix.prediction, self.model, floor, optimal);
            self.rows.push(row.with_chances_of(mix, mixing.is_given()));
        }
        let regimes = Regimes::of(scheme, self.params);
        self.optima.push(Optimum {
            scheme,
            tau: choice.meets_floor.then_some(best.prediction.design.tau()),
            rho: conditions.rates().lambda() / choice.prediction.mu,
            rho_low: regimes.and_then(Regimes::low),
            rho_high: regimes.and_then(Regimes::high),
            reason,
        });
        if floor.is_none() && mixes.contains(&best) {
            self.warnings.extend(rows::risk(&cheapest));
        }
        self.warnings.extend(unreachable_formula(&designs));
        Ok(())
    }

    /// Sets each row's replay beside it. `method` says how they were made.
    pub(super) fn add_replays(&mut self, replayed: &[Replayed], method: String) {
        let floor = self.options.model.min_mttdl;
        // On shared links, the replay has corrected the load that the chain allows for.
        let with_replay = |(row, it): (Row, &Replayed)| {
            let row = Row::new(&it.mix.prediction, &it.model, floor, row.optimal);
            (row.with_chances_of(&it.mix, self.options.mix.is_given())).with_replay(it, floor)
        };
        self.rows = self.rows.drain(..).zip(replayed).map(with_replay).collect();
        self.notes.insert(0, method);
        for optimum in &mut self.optima {
            let rows = self.rows.iter().filter(|row| row.scheme == optimum.scheme);
            let refuted = rows.filter(|row| row.mttdl_refuted == Some(true));
            let taus = Vec::from_iter(refuted.map(|row| row.tau.to_string()));
            if !taus.is_empty() {
                let taus = taus.join(", ");
                optimum.reason += &format!(" The replay refutes the chain's MTTDL at τ = {taus}.");
            }
        }
        self.warnings
            .extend(replays::assumed_repair_time(&self.options.model));
    }

    pub(super) fn text(&self) -> String {
        let floor = self.options.model.min_mttdl;
        let (conditions, size) = (self.model.conditions(), self.options.size);
        let marks = match floor {
            Some(_) if self.options.mix.mixed => " or mix that meets the floor   ! below the floor",
            Some(_) => " that meets the floor   ! below the floor",
            None => "",
        };
        let method = match self.options.trace.path {
            Some(_) => "τ* is chosen by the burst chain.",
            None => {
                "MTTDL lets repair go on through departures; the paper's gives up at the first."
            }
        };
        let is_periodic = !self.options.repair_every.is_empty();
        let key = match (is_periodic, floor) {
            (false, _) => format!("* τ*, the cheapest threshold{marks}\n{method}\n"),
            (true, Some(_)) => format!("! below the floor\n{}", text::hang("", periodic::METHOD)),
            (true, None) => text::hang("", periodic::METHOD),
        };
        let mut lines = vec![format!(
            "(n,k,d) = {}, {}\n\n{}\n\n{key}",
            self.params,
            rows::describe(self.model, floor),
            rows::table(&self.rows, Layout::Thresholds, conditions, size)
        )];
        let name = |it: &Optimum| scheme_name(it.scheme, self.params.k(), self.params.d());
        let reasons = self.optima.iter().filter(|_| !is_periodic);
        lines.extend(reasons.map(|it| text::hang(&format!("{:7} ", name(it)), &it.reason)));
        let notes = self.notes.iter();
        lines.extend(notes.map(|note| format!("\n{}", text::hang("", note))));
        lines.join("\n")
    }
}

fn designs(mixes: &[Mix]) -> Vec<Design> {
    mixes.iter().map(|mix| mix.prediction.design).collect()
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
