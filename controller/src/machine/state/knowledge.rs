//! All that thresholds are chosen from: what the controller was told, and what it has measured.

use planaria_model::units::YEAR;
use planaria_model::{Bursts, Rates};
use planaria_protocol::{GivenRates, Mixing, NodeId, ThresholdOptions};
use planaria_scheme::Design;

use super::evidence::{Belief, Evidence, margin};
use super::history::{ChurnEvent, History};
use super::question::Question;
use super::wear::Wear;
use crate::Basis;

const DEFAULT_STORE_FLOOR: f64 = 100.0 * YEAR;

/// Objects that have these in common have the same threshold.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Likeness {
    pub(super) stored: Design,
    pub(crate) policy: Vec<u8>,
    /// The object's size if a link makes that matter, and otherwise zero.
    pub(super) size: u64,
    pub(super) size_class: u8,
}

/// Which rates to ask the model about.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Outlook {
    /// The best estimates.
    Likely,
    /// The worst rates that the beliefs allow for. The estimates cannot pass these without the
    /// beliefs changing, so a τ that meets the floor here meets it at every estimate until then.
    Cautious,
}

pub(crate) struct Knowledge {
    given: GivenRates,
    store_floor: Option<f64>,
    pub(crate) evidence: Evidence,
    pub(crate) wear: Wear,
    pub(crate) history: History,
    /// The size of each burst in the history, and of the pool before it.
    bursts: Vec<(usize, usize)>,
    /// The time that the bursts are taken to have come in. It trails the history's span.
    span: f64,
    nodes: usize,
    /// The store's floor is shared among this many objects, which is at least as many as there are.
    shares: usize,
}

impl Knowledge {
    pub(crate) fn new(given: GivenRates, store_floor: Option<f64>, window: f64) -> Self {
        Self {
            given,
            store_floor,
            evidence: Evidence::default(),
            wear: Wear::default(),
            history: History::new(window),
            bursts: Vec::new(),
            span: 0.0,
            nodes: 0,
            shares: 1,
        }
    }

    /// Notes a departure from a pool of so many nodes, and gives it with its number.
    ///
    /// The rest of a burst is left out of the evidence for λ. There it would pass for a jump in the
    /// rate, and erase all that is known of calm times.
    pub(super) fn add_departure(
        &mut self,
        now: f64,
        node: NodeId,
        pool: usize,
    ) -> (u64, ChurnEvent) {
        let mut counted = self.evidence.clone();
        counted.add_departure();
        let lambda = counted.estimate_lambda().unwrap_or(Rates::MAX);
        let added = self.history.add(now, node, Some((pool, lambda)));
        self.history.find_bursts();
        if !self.history.ends_in_burst() {
            self.evidence = counted;
        }
        added
    }

    /// Brings every belief up to date, and says whether any changed.
    pub(super) fn revise(&mut self, now: f64, nodes: usize, objects: usize, churned: bool) -> bool {
        let mut changed = self.evidence.revise() | self.wear.revise();
        let span = self.history.span(now);
        let span_is_stale = !(self.span..self.span * 1.25).contains(&span);
        if churned || (span_is_stale && !self.bursts.is_empty()) {
            let bursts = self.history.bursts().map(|burst| (burst.size, burst.nodes));
            let bursts: Vec<_> = bursts.collect();
            if bursts != self.bursts || (span_is_stale && !bursts.is_empty()) {
                (self.bursts, self.span, self.nodes, changed) = (bursts, span, nodes, true);
            }
        }
        changed | self.share_floor(objects)
    }

    /// Says whether the share of each object has changed. It does so only by factors of two.
    pub(super) fn share_floor(&mut self, objects: usize) -> bool {
        let stale = objects > self.shares || objects.max(1) * 4 <= self.shares;
        if stale {
            self.shares = objects.next_power_of_two();
        }
        stale
    }

    /// The rates to show: as given, or as last estimated.
    pub(crate) fn rates(&self) -> (Option<f64>, Option<f64>) {
        let share = |&(size, nodes): &(usize, usize)| size as f64 / nodes as f64;
        let in_bursts = self.bursts.iter().map(share).sum::<f64>() / self.span.max(Rates::MIN);
        let (alone, mu) = (self.evidence.estimate_lambda(), self.evidence.estimate_mu());
        let lambda = alone.map(|alone| alone + in_bursts);
        (self.given.lambda.or(lambda), self.given.mu.or(mu))
    }

    /// What those rates rest on.
    pub(crate) fn basis(&self) -> Basis {
        let (alone, repairs) = self.evidence.samples();
        let in_bursts: usize = self.bursts.iter().map(|&(size, _)| size).sum();
        // A burst's first departures are in both numbers, since they passed for lone ones.
        let events = self.history.events().iter();
        let seen = events.filter(|event| event.departure.is_some()).count();
        let departures = (alone + in_bursts).min(seen).max(alone);
        Basis {
            departures: self.given.lambda.is_none().then_some(departures),
            repairs: self.given.mu.is_none().then_some(repairs),
            ..Basis::default()
        }
    }

    /// An object's own rates come before the controller's, and those before what was measured.
    pub(super) fn question(&self, like: &Likeness, outlook: Outlook) -> Question {
        let policy = ThresholdOptions::from_bytes(&like.policy);
        let (evidence, given) = (&self.evidence, policy.rates.lambda.or(self.given.lambda));
        let high = |belief: Belief| belief.value * belief.margin;
        let low = |belief: Belief| belief.value / belief.margin;
        let by_size = self.wear.mu(like.size_class);
        let mu = match (outlook, like.size_class) {
            (Outlook::Likely, 0) => evidence.estimate_mu(),
            (Outlook::Likely, _) => by_size.map(|mu| mu.value),
            (Outlook::Cautious, 0) => evidence.mu.map(low),
            (Outlook::Cautious, _) => by_size.map(low),
        };
        let (departures, damage, caution) = match outlook {
            Outlook::Likely => (evidence.estimate_lambda(), self.wear.estimate_damage(), 1.0),
            Outlook::Cautious => (
                evidence.lambda.map(high),
                self.wear.damage().map_or(0.0, high),
                margin(self.bursts.len()),
            ),
        };
        let mut bursts = Bursts::default();
        for &(size, nodes) in self.bursts.iter().filter(|_| given.is_none()) {
            let _ = bursts.add(size, nodes, (caution / self.span).min(Rates::MAX));
        }
        // A put that asks for a low floor means it, unless the store's was set in so many words.
        let default = (policy.floor >= DEFAULT_STORE_FLOOR).then_some(DEFAULT_STORE_FLOOR);
        Question {
            stored: like.stored,
            policy,
            mixing: Mixing::from_policy(&like.policy),
            size: like.size,
            lambda: given.or(departures).map(|departures| departures + damage),
            mu: policy.rates.mu.or(self.given.mu).or(mu),
            bursts,
            nodes: self.nodes,
            store_floor: self.store_floor.or(default).unwrap_or(0.0) * self.shares as f64,
        }
    }
}
