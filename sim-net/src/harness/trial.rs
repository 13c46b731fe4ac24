//! What one run is to do.

use std::path::PathBuf;
use std::sync::Arc;

use planaria_controller::Options;
use planaria_controller::machine::PlacementRule;
use planaria_controller::machine::internal::Supervisor;
use planaria_model::{
    Bursts, Conditions, Link, Margins, Model, ModelError, Prediction, StartChances, Thresholds,
};
use planaria_report::experiment::Sampling;
use planaria_report::statistics::Dependence;
use planaria_scheme::Design;
use planaria_wire::Identity;

use super::content::{Content, random_bytes};
use crate::churn::Churn;
use crate::trace::Trace;

/// One design under one set of conditions. Start from [`Trial::new`] and change what differs.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Trial {
    /// The design that each object is stored with.
    pub design: Design,
    /// Whether the controller is to choose τ. The design then has the τ* that it should find.
    pub auto: bool,
    /// The durability floor for that choice, in seconds.
    pub floor: Option<f64>,
    /// The chances that a repair starts above τ. Where the controller is to choose, they are those
    /// that it should find.
    pub start_chances: StartChances,
    /// The seconds between periodic repairs, if those take the place of the threshold.
    pub repair_every: Option<f64>,
    /// A user's policy, for a controller under the warp clock. Each trial needs its own supervisor.
    #[doc(hidden)]
    pub policy: Option<Arc<Supervisor>>,
    /// The rates to inject, and the timing.
    pub conditions: Conditions,
    /// What each object holds.
    pub content: Content,
    /// The experiment's seed.
    pub seed: u64,
    /// How many objects share the pool.
    pub objects: usize,
    /// The size of the pool, unless a trace decides it.
    pub nodes: usize,
    /// When nodes leave.
    pub departures: Departures,
    /// Whether a node that a trace adds again keeps its data.
    pub returns: bool,
    /// The controller's grace under the warp clock, in seconds.
    pub grace: f64,
    /// How the controller chooses nodes, where the harness starts it.
    pub placement: PlacementRule,
    /// When to stop, unless a trace decides it.
    pub length: Length,
    /// How to draw the waits. Where it is not sound to stratify them they are independent, and the
    /// run says so.
    pub sampling: Sampling,
    /// Whether [`Length::Precision`] is asked of a cycle's mean length and counts, and not of the rate.
    pub(crate) precise_counts: bool,
    /// Where to write the first object as it was read back.
    pub recovered: Option<PathBuf>,
    /// How often each object is read, at random times, in gets a second.
    pub reads: Option<f64>,
}

/// When nodes leave.
#[derive(Clone, Debug)]
pub enum Departures {
    /// After random stays of mean 1/λ, each to be replaced at once.
    Random(Churn),
    /// At the times that a trace records.
    Trace(Arc<Trace>),
}

/// How long a run lasts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Length {
    /// So many cycles over all objects, and at least one of each.
    Cycles(usize),
    /// Until the rate's interval has this relative half-width.
    Precision(f64),
}

impl Trial {
    /// The number of cycles where the user gives none: few enough that the default experiment ends
    /// within a minute on two cores.
    pub const DEFAULT_CYCLES: usize = 40;

    /// One object at a set τ on n nodes, under exponential churn that is drawn independently.
    pub fn new(design: Design, conditions: Conditions, content: Content, seed: u64) -> Self {
        Self {
            design,
            auto: false,
            floor: None,
            start_chances: StartChances::default(),
            repair_every: None,
            policy: None,
            conditions,
            content,
            seed,
            objects: 1,
            nodes: design.params().n(),
            departures: Departures::Random(Churn::EXP),
            returns: false,
            grace: 0.0,
            length: Length::Cycles(Self::DEFAULT_CYCLES),
            placement: PlacementRule::default(),
            sampling: Sampling::Independent,
            precise_counts: false,
            recovered: None,
            reads: None,
        }
    }

    /// The model that this run is compared with. It knows of bursts, but not of a trace's.
    pub fn model(&self) -> Result<Model, ModelError> {
        if let Departures::Random(churn) = self.departures
            && let Some(size) = churn.burst_size()
        {
            let bursts = Bursts::of_size(size, self.nodes, self.conditions.rates().lambda())?;
            return Model::with_bursts(self.conditions, bursts);
        }
        Ok(self.conditions.into())
    }

    /// The prediction with what [`Trial::model`] leaves out, which is a trace's bursts and the
    /// grace, and the words for those. There is none if the run has neither.
    pub fn fuller_prediction(&self) -> Option<(Prediction, &'static str)> {
        let mut delayed = self.follows_threshold().then(|| self.clone())?;
        delayed.conditions = self.conditions.with_grace(self.grace);
        let (model, has_bursts) = match &self.departures {
            Departures::Random(_) => (delayed.model().ok()?, false),
            Departures::Trace(trace) => {
                let chain = trace
                    .model_with(delayed.conditions, self.returns, Margins::default())
                    .ok()?;
                let has_bursts = chain.bursts().is_some_and(|bursts| bursts.largest() > 1);
                (chain, has_bursts)
            }
        };
        let added = match (has_bursts, self.grace > 0.0) {
            (true, true) => "the trace's bursts and the grace",
            (true, false) => "the trace's bursts",
            (false, true) => "the grace",
            (false, false) => return None,
        };
        let mix = model.predict_mix(self.design, self.start_chances.clone());
        Some((mix.ok()?.prediction, added))
    }

    /// The trace that decides when nodes come and go, if one does.
    pub fn trace(&self) -> Option<&Arc<Trace>> {
        match &self.departures {
            Departures::Random(_) => None,
            Departures::Trace(trace) => Some(trace),
        }
    }

    /// The most nodes that are ever present.
    pub(crate) fn most_nodes(&self) -> usize {
        self.trace().map_or(self.nodes, |it| it.most_present())
    }

    /// The seed of one part of this run. It depends on what the run is and not on its place in a
    /// sweep, so runs are independent of each other and any one can be repeated alone. A policy has
    /// no part in it, and so meets the departures that its threshold would.
    pub(crate) fn derive<const N: usize>(&self, purpose: &str, number: u64) -> [u8; N] {
        let (design, rho) = (self.design, self.conditions.rates().rho());
        let (scheme, params, tau) = (design.scheme(), design.params(), design.tau());
        let period = self
            .repair_every
            .map(|period| format!(" every {period:.6e}"));
        let subject = format!(
            "{} {scheme} {params} {tau} {rho:.6e} {purpose} {number}{}",
            self.seed,
            period.unwrap_or_default()
        );
        let mut seed = [0; N];
        random_bytes(&subject).fill(&mut seed);
        seed
    }

    /// The key of the node that makes this arrival. Placement depends on ids, so they follow from
    /// the seed like everything else.
    pub(crate) fn identity(&self, arrival: u64) -> Identity {
        Identity::from_seed(self.derive("node", arrival))
    }

    /// The link of the node that makes this arrival, if nodes have links. It is the same under
    /// every design.
    pub(crate) fn link_rate(&self, arrival: u64) -> Option<f64> {
        let rates = self.conditions.link()?.rates()?;
        Some(rates.of_node(self.seed.wrapping_add(arrival)))
    }

    pub(super) fn dependence(&self) -> Dependence {
        match self.departures {
            // A policy may remember earlier cycles, and a period goes by the time.
            _ if !self.follows_threshold() => Dependence::Dependent,
            Departures::Random(churn) => churn.dependence(self.objects),
            Departures::Trace(_) => Dependence::Dependent,
        }
    }

    /// The options of the put that stores an object. Nothing is left to the controller's defaults.
    pub fn options(&self) -> Options {
        let (design, params, rates) = (self.design, self.design.params(), self.conditions.rates());
        let mut options = Options::default();
        options.scheme = Some(design.scheme());
        (options.n, options.k, options.d) = (Some(params.n()), Some(params.k()), Some(params.d()));
        options.tau = Some(match self.auto {
            true => Thresholds::Auto,
            false => Thresholds::Listed(vec![design.tau()]),
        });
        if !self.start_chances.is_empty() {
            options.mixed = self.auto.then_some(true);
            options.start_chance = (!self.auto).then(|| self.start_chances.clone());
        }
        options.group = design.group();
        (options.lambda, options.mu) = (Some(rates.lambda()), Some(rates.mu()));
        options.timing = Some(self.conditions.timing());
        options.min_mttdl = Some(self.floor.unwrap_or(0.0));
        options.link = self.conditions.link().map(Link::bytes_per_second);
        options
    }
}
