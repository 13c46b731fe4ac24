//! Predictions as `predict` and `plan` show them: rows for JSON and CSV, a table, and warnings.

use planaria_model::units::{self, format_duration, format_number, format_rate};
use planaria_model::{Conditions, Mix, Model, Mttdl, Prediction, StartChances, Timing};
use planaria_report::trace::Figures;
use planaria_scheme::Scheme;
use serde::Serialize;

use crate::output;
use crate::replays::Replayed;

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
struct ModelRow {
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

/// A design's figures by the model, and what a trace adds to them.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Row {
    #[serde(flatten)]
    model: ModelRow,
    #[serde(flatten)]
    trace: Option<TraceRow>,
}

/// Losses are those of one object over the whole trace.
#[derive(Clone, Copy, Debug, Serialize)]
struct TraceRow {
    grace: f64,
    /// By the burst chain.
    losses: f64,
    paper_rate: f64,
    paper_losses: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    replay: Option<Figures>,
}

/// The replay's figures as columns.
#[derive(Serialize)]
struct ReplayColumns {
    replay_rate: f64,
    replay_ci95_low: Option<f64>,
    replay_ci95_high: Option<f64>,
    replay_losses: f64,
    replay_unreadable: Option<f64>,
}

/// A row with nothing nested in it.
#[derive(Serialize)]
#[serde(untagged)]
enum CsvRow {
    Model(ModelRow),
    Trace(ModelRow, TraceRow, ReplayColumns),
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
        let model = ModelRow {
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
        };
        Self { model, trace: None }
    }

    /// Adds the chances of `mix`, whose figures the row has.
    pub(crate) fn with_chances_of(mut self, mix: &Mix) -> Self {
        self.model.start_chance = Some(StartChanceField::Map(mix.start_chances.clone()));
        self
    }

    /// Adds the replay of its design. To meet the `floor`, a design must then do so in both.
    pub(crate) fn with_replay(mut self, replayed: &Replayed, floor: Option<f64>) -> Self {
        let comparison = &replayed.comparison;
        self.model.meets_floor &= replayed.replay_meets(floor);
        self.model.optimal &= self.model.meets_floor;
        self.trace = Some(TraceRow {
            grace: comparison.grace,
            losses: comparison.chain.losses,
            paper_rate: comparison.paper.rate,
            paper_losses: comparison.paper.losses,
            replay: Some(comparison.replay),
        });
        self
    }

    /// The row as CSV has it.
    pub(crate) fn flat(&self) -> impl Serialize + use<> {
        let (mut model, mut trace) = (self.model.clone(), self.trace);
        if let Some(StartChanceField::Map(chances)) = &self.model.start_chance {
            model.start_chance = Some(StartChanceField::Text(chances.to_string()));
        }
        let replay = trace.as_mut().and_then(|trace| trace.replay.take());
        let Some((trace, replay)) = trace.zip(replay) else {
            return CsvRow::Model(model);
        };
        let columns = ReplayColumns {
            replay_rate: replay.rate,
            replay_ci95_low: replay.ci95.map(|[low, _]| low),
            replay_ci95_high: replay.ci95.map(|[_, high]| high),
            replay_losses: replay.losses,
            replay_unreadable: replay.unreadable,
        };
        CsvRow::Trace(model, trace, columns)
    }

    /// The table's cells under their headings.
    fn cells(&self, layout: Layout, size: Option<u64>, link: bool) -> Cells {
        let model = &self.model;
        let mut cells = model.design_cells(layout);
        let replay = self.trace.and_then(|trace| trace.replay);
        cells.extend(match self.trace.zip(replay) {
            Some((trace, replay)) => trace.cells(model, replay),
            None => model.cost_cells(),
        });
        let rate = replay.map_or(model.rate, |replay| replay.rate);
        cells.extend(size.map(|size| ("traffic", units::format_link_rate(rate * size as f64))));
        if link {
            cells.push(("repair", format_duration(model.repair_time)));
            cells.push(("μ", format_rate(model.mu)));
        }
        cells.push(("MTTDL", model.mttdl.to_string()));
        if layout == Layout::Thresholds && self.trace.is_none() {
            let paper = model
                .paper_mttdl
                .map_or("-".into(), |time| time.to_string());
            cells.push(("paper's\nMTTDL", paper));
        }
        cells
    }
}

type Cells = Vec<(&'static str, String)>;

impl ModelRow {
    fn design_cells(&self, layout: Layout) -> Cells {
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
        cells.push(("storage\nfiles", format_number(self.overhead, 4)));
        cells
    }

    fn cost_cells(&self) -> Cells {
        vec![
            ("cost\nfiles", format_number(self.cost, 4)),
            ("cycle", format_duration(self.cycle_time)),
            ("rate\nfiles/s", format_number(self.rate, 4)),
            ("rate/λ", format_number(self.rate / self.lambda, 4)),
        ]
    }
}

impl TraceRow {
    fn cells(&self, model: &ModelRow, replay: Figures) -> Cells {
        let per_stay = |rate: f64| format_number(rate / model.lambda, 3);
        let unreadable = 100.0 * replay.unreadable.unwrap_or_default();
        vec![
            ("grace", format_duration(self.grace)),
            ("rate/λ\npaper", per_stay(self.paper_rate)),
            ("\nchain", per_stay(model.rate)),
            ("\nreplay", per_stay(replay.rate)),
            ("losses\npaper", format_number(self.paper_losses, 2)),
            ("\nchain", format_number(self.losses, 2)),
            ("\nreplay", format_number(replay.losses, 2)),
            ("unreadable", format!("{}%", format_number(unreadable, 2))),
        ]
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

/// A warning if a replay lost objects.
pub(crate) fn replay_risk(replayed: &Replayed) -> Option<String> {
    let (design, losses) = (
        &replayed.comparison.design,
        replayed.comparison.replay.losses,
    );
    (losses > 0.0).then(|| {
        format!(
            "in the replay, {design} loses each object {} times: plan --trace with --min-mttdl \
             finds a design that holds",
            format_number(losses, 2)
        )
    })
}

/// What to say wherever thresholds are mixed.
pub(crate) const ON_MIXING: &str = "Mixing seldom saves more than a few percent, because \
    neighbouring thresholds differ in MTTDL by orders of magnitude.";
