//! What `predict` and `plan` say of designs: rows of figures, a table of them, and warnings.

mod table;

use planaria_model::units::{self, format_duration, format_number, format_rate};
use planaria_model::{Mix, Model, Mttdl, Prediction, StartChances, Timing};
use planaria_report::internal::scheme_name;
use planaria_report::trace::Figures;
use planaria_scheme::Scheme;
use serde::Serialize;

pub(crate) use self::table::{Layout, table};
use crate::replays::Replayed;

/// Without a floor, a design gets a warning if its MTTDL is shorter than this.
const RISKY_MTTDL: f64 = 100.0 * units::YEAR;
/// It also gets one if it loses the file in more than this share of its cycles.
const RISKY_LOSS_PROBABILITY: f64 = 1e-4;

/// The figures of one design. Sizes are in files and times in seconds.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
#[allow(missing_docs, reason = "most names are the paper's own")]
pub struct Row {
    pub scheme: Scheme,
    pub tau: usize,
    pub timing: Timing,
    pub alpha: f64,
    /// The mean traffic of a cycle.
    pub cost: f64,
    pub cycle_time: f64,
    /// r(τ): the repair traffic in files a second.
    pub rate: f64,
    pub mttdl: Mttdl,
    /// The paper's figure, in which repair gives up after one more departure.
    pub paper_mttdl: Option<Mttdl>,
    /// Whether τ is the scheme's τ*.
    pub optimal: bool,
    pub n: usize,
    pub k: usize,
    pub d: usize,
    pub group: Option<usize>,
    /// Bytes stored for each byte of the file.
    pub overhead: f64,
    pub lambda: f64,
    pub mu: f64,
    pub repair_time: f64,
    pub mttdl_log10: f64,
    /// The chance that a cycle ends in a loss.
    pub loss_probability: f64,
    /// Whether the MTTDL is at least `--min-mttdl`, in the replay too if there is one.
    pub meets_floor: bool,
    /// How often a cycle is at τ. This and the next two need a repair clock for each fragment.
    pub visits: Option<f64>,
    pub regenerations: Option<f64>,
    pub reconstructions: Option<f64>,
    /// The chances that a repair starts above τ, if mixing was asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub start_chance: Option<StartChances>,
    /// The seconds between periodic repairs, if the figures are theirs. `tau` is then n − 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub repair_every: Option<f64>,
    /// The grace. This and the rest need a trace.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub grace: Option<f64>,
    /// The losses of one object over the whole trace, by the burst chain.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub losses: Option<f64>,
    /// The rate by the paper's model, in which nodes depart singly.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub paper_rate: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub paper_losses: Option<f64>,
    /// What a replay of the trace counted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub replay: Option<Figures>,
    /// Whether the replay lost so much more than `mttdl` allows that the figure must be wrong.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mttdl_refuted: Option<bool>,
    /// The likely cause of the replay's losses, if it had any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub loss_cause: Option<String>,
    /// The bytes of all objects, where several share links. The other figures are at that load.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kept_bytes: Option<u64>,
    /// The share of the links' capacity that their repairs need. From 1 up, the links fall behind.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub offered_load: Option<f64>,
    /// The most bytes that the design can keep at the floor, in a plan with links or a channel.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_bytes: Option<u64>,
}

impl Row {
    /// `optimal` says that the design's τ is its scheme's τ*.
    pub(crate) fn new(
        prediction: &Prediction,
        model: &Model,
        floor: Option<f64>,
        optimal: bool,
    ) -> Self {
        let (design, chain) = (prediction.design, prediction.chain);
        let conditions = model.conditions();
        let shared = (conditions.link().zip(conditions.load())).filter(|it| it.1.objects > 1.0);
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
            repair_every: prediction.repair_every,
            grace: None,
            losses: None,
            paper_rate: None,
            paper_losses: None,
            replay: None,
            mttdl_refuted: None,
            loss_cause: None,
            kept_bytes: shared
                .map(|(link, load)| (load.objects * link.object_bytes() as f64) as u64),
            offered_load: (shared.filter(|_| prediction.repair_every.is_none()))
                .and_then(|_| model.offered_load(design)),
            max_bytes: None,
        }
    }

    /// Adds the chances of `mix`, whose figures the row has, if mixing `is_asked` for.
    pub(crate) fn with_chances_of(mut self, mix: &Mix, is_asked: bool) -> Self {
        self.start_chance = is_asked.then(|| mix.start_chances.clone());
        self
    }

    pub(crate) fn with_max_bytes(mut self, bytes: Option<f64>) -> Self {
        self.max_bytes = bytes.map(|bytes| bytes as u64);
        self
    }

    /// Adds the replay of its design. To meet the `floor`, a design must then do so in both.
    pub(crate) fn with_replay(mut self, replayed: &Replayed, floor: Option<f64>) -> Self {
        let (comparison, paper) = (&replayed.comparison, replayed.comparison.paper);
        self.meets_floor &= replayed.replay_meets(floor);
        self.optimal &= self.meets_floor;
        (self.grace, self.losses) = (Some(comparison.grace), Some(comparison.chain.losses));
        (self.paper_rate, self.paper_losses) = (Some(paper.rate), Some(paper.losses));
        self.replay = Some(comparison.replay);
        self.mttdl_refuted = Some(comparison.mttdl_refuted);
        self.loss_cause.clone_from(&comparison.loss_cause);
        self.with_max_bytes(replayed.max_bytes)
    }
}

/// The conditions in a few words.
pub(crate) fn describe(model: &Model, floor: Option<f64>) -> String {
    let (conditions, rates) = (model.conditions(), model.conditions().rates());
    let bursts = model.bursts().map(|bursts| format!("{bursts}, "));
    let speed = match conditions.link() {
        Some(link) => format!(
            "μ set by {}{} over {link}",
            (conditions.load().filter(|load| load.objects > 1.0)).map_or(
                String::new(),
                |it| format!("{} objects on {} nodes, each of ", it.objects, it.nodes)
            ),
            units::format_size(link.object_bytes())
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
    let params = cheapest.design.params();
    (!mttdl.meets(RISKY_MTTDL) || loss > RISKY_LOSS_PROBABILITY).then(|| {
        format!(
            "{} is cheapest at τ = {} but likely to lose the file there: MTTDL {mttdl}, \
             one cycle in {}. Set a floor with --min-mttdl",
            scheme_name(cheapest.design.scheme(), params.k(), params.d()),
            cheapest.design.tau(),
            format_number(1.0 / loss.max(f64::MIN_POSITIVE), 3)
        )
    })
}

/// What to say wherever thresholds are mixed.
pub(crate) const ON_MIXING: &str = "Mixing seldom saves more than a few percent, because \
    neighbouring thresholds differ in MTTDL by orders of magnitude.";
