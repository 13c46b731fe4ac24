//! Predictions as `predict` and `plan` show them: rows for JSON and CSV, a table, and warnings.

use planaria_model::units::{self, format_duration, format_number, format_rate};
use planaria_model::{Conditions, Mix, Model, Mttdl, Prediction, StartChances, Timing};
use planaria_scheme::Scheme;
use serde::Serialize;

use crate::output;

/// Without a floor, a design gets a warning if its MTTDL is shorter than this.
const RISKY_MTTDL: f64 = 100.0 * units::YEAR;
/// It also gets one if it loses the file in more than this share of its cycles.
const RISKY_LOSS_PROBABILITY: f64 = 1e-4;

/// The flag that turns sizes in files into bytes.
#[derive(clap::Args, Clone, Copy, Debug)]
#[command(about = None, long_about = None)]
pub(crate) struct ObjectSize {
    /// The object's size, to show traffic in bytes [default with --link: 4MiB]
    #[arg(long, value_parser = units::parse_size, allow_hyphen_values = true)]
    size: Option<u64>,
}

impl ObjectSize {
    /// The size that a link carries.
    pub(crate) fn bytes(self) -> u64 {
        self.size.unwrap_or(4 << 20)
    }

    /// The size, if the user has asked for anything in bytes.
    fn shown(self, conditions: &Conditions) -> Option<u64> {
        self.size.or(conditions.link().map(|_| self.bytes()))
    }
}

/// One design. Sizes are in files and times in seconds.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Row {
    scheme: Scheme,
    tau: usize,
    timing: Timing,
    alpha: f64,
    cost: f64,
    cycle_time: f64,
    rate: f64,
    mttdl: Mttdl,
    paper_mttdl: Option<Mttdl>,
    optimal: bool,
    n: usize,
    k: usize,
    d: usize,
    group: Option<usize>,
    overhead: f64,
    lambda: f64,
    mu: f64,
    repair_time: f64,
    mttdl_log10: f64,
    loss_probability: f64,
    meets_floor: bool,
    visits: Option<f64>,
    regenerations: Option<f64>,
    reconstructions: Option<f64>,
    /// Only rows of a command that mixes thresholds have this field.
    #[serde(skip_serializing_if = "Option::is_none")]
    start_chance: Option<StartChanceField>,
}

/// JSON has the chances as a map, and CSV as they are written in a flag.
#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
enum StartChanceField {
    Map(StartChances),
    Text(String),
}

impl Row {
    /// `optimal` says that the design's τ is its scheme's τ*.
    pub(crate) fn new(
        prediction: &Prediction,
        conditions: &Conditions,
        floor: Option<f64>,
        optimal: bool,
    ) -> Self {
        let (design, chain) = (prediction.design, prediction.chain);
        Self {
            scheme: design.scheme(),
            tau: design.tau(),
            timing: prediction.timing,
            alpha: prediction.alpha,
            cost: prediction.cost,
            cycle_time: prediction.cycle_time,
            rate: prediction.rate,
            mttdl: prediction.mttdl,
            paper_mttdl: prediction.paper_mttdl,
            optimal,
            n: design.params().n(),
            k: design.params().k(),
            d: design.params().d(),
            group: design.group(),
            overhead: prediction.overhead(),
            lambda: conditions.rates().lambda(),
            mu: prediction.mu,
            repair_time: prediction.repair_time,
            mttdl_log10: prediction.mttdl.log10(),
            loss_probability: prediction.loss_probability,
            meets_floor: floor.is_none_or(|floor| prediction.mttdl.meets(floor)),
            visits: chain.map(|chain| chain.visits),
            regenerations: chain.map(|chain| chain.regenerations),
            reconstructions: chain.map(|chain| chain.reconstructions),
            start_chance: None,
        }
    }

    /// Adds the chances of `mix`, whose figures the row has.
    pub(crate) fn with_chances_of(mut self, mix: &Mix) -> Self {
        self.start_chance = Some(StartChanceField::Map(mix.start_chances.clone()));
        self
    }

    /// The row with no map in it, for CSV.
    pub(crate) fn flat(&self) -> Self {
        let mut row = self.clone();
        if let Some(StartChanceField::Map(chances)) = &self.start_chance {
            row.start_chance = Some(StartChanceField::Text(chances.to_string()));
        }
        row
    }

    /// The table's cells under their headings.
    fn cells(&self, layout: Layout, size: Option<u64>, link: bool) -> Vec<(&'static str, String)> {
        let figure = |value| format_number(value, 4);
        let mut cells = vec![("scheme", self.scheme.to_string())];
        let mark = match (self.optimal, self.meets_floor) {
            (true, _) => '*',
            (_, false) => '!',
            _ => ' ',
        };
        match layout {
            Layout::Thresholds => cells.push(("τ ", format!("{}{mark}", self.tau))),
            Layout::Designs => cells.extend(
                [("n", self.n), ("k", self.k), ("d", self.d), ("τ", self.tau)]
                    .map(|(heading, count)| (heading, count.to_string())),
            ),
        }
        if let Some(StartChanceField::Map(chances)) = &self.start_chance {
            cells.push(("start\nchance", format!("{chances:.4}")));
        }
        cells.extend([
            ("storage\nfiles", figure(self.overhead)),
            ("cost\nfiles", figure(self.cost)),
            ("cycle", format_duration(self.cycle_time)),
            ("rate\nfiles/s", figure(self.rate)),
            ("rate/λ", figure(self.rate / self.lambda)),
        ]);
        cells
            .extend(size.map(|size| ("traffic", units::format_link_rate(self.rate * size as f64))));
        if link {
            cells.push(("repair", format_duration(self.repair_time)));
            cells.push(("μ", format_rate(self.mu)));
        }
        cells.push(("MTTDL", self.mttdl.to_string()));
        if layout == Layout::Thresholds {
            let paper = self.paper_mttdl.map_or("-".into(), |time| time.to_string());
            cells.push(("paper's\nMTTDL", paper));
        }
        cells
    }
}

/// What sets a table's rows apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Layout {
    /// The scheme and τ, at one (n, k, d).
    Thresholds,
    /// The whole design.
    Designs,
}

/// `rows` for people.
pub(crate) fn table(
    rows: &[Row],
    layout: Layout,
    conditions: &Conditions,
    size: ObjectSize,
) -> String {
    let (size, link) = (size.shown(conditions), conditions.link().is_some());
    let (headings, cells): (Vec<Vec<_>>, Vec<Vec<_>>) = rows
        .iter()
        .map(|row| row.cells(layout, size, link).into_iter().unzip())
        .unzip();
    output::table(headings.first().map_or(&[], Vec::as_slice), cells)
}

/// The conditions in a few words.
pub(crate) fn describe(model: &Model, floor: Option<f64>) -> String {
    let (conditions, rates) = (model.conditions(), model.conditions().rates());
    let bursts = model.bursts().map(|bursts| format!("{bursts}, "));
    let speed = match conditions.link() {
        Some(link) => format!(
            "μ set by {} over links of {}",
            units::format_size(link.object_bytes()),
            units::format_link_rate(link.bytes_per_second())
        ),
        None => format!(
            "μ = {}, ρ = {}",
            format_rate(rates.mu()),
            format_number(rates.rho(), 3)
        ),
    };
    let floor = floor.map_or(String::new(), |floor| {
        format!(", MTTDL of at least {}", format_duration(floor))
    });
    format!(
        "λ = {}/s (a mean stay of {}), {}{speed}, {} timing{floor}",
        format_number(rates.lambda(), 3),
        format_duration(1.0 / rates.lambda()),
        bursts.unwrap_or_default(),
        conditions.timing()
    )
}

/// A warning if the design that was picked for its cost alone is likely to lose the file.
pub(crate) fn risk(cheapest: &Prediction) -> Option<String> {
    let (mttdl, loss) = (cheapest.mttdl, cheapest.loss_probability);
    (!mttdl.meets(RISKY_MTTDL) || loss > RISKY_LOSS_PROBABILITY).then(|| {
        format!(
            "{} is cheapest at τ = {} but likely to lose the file there: MTTDL {mttdl}, \
             one cycle in {}. Set a floor with --min-mttdl",
            cheapest.design.scheme(),
            cheapest.design.tau(),
            format_number(1.0 / loss.max(f64::MIN_POSITIVE), 3)
        )
    })
}

/// What to say wherever thresholds are mixed.
pub(crate) const ON_MIXING: &str = "Mixing seldom saves more than a few percent, because \
    neighbouring thresholds differ in MTTDL by orders of magnitude. These are the model's figures: \
    a cluster runs plain thresholds only.";
