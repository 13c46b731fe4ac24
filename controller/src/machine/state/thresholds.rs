//! Asking the model for each object's threshold, and putting its answer in words.

use std::collections::HashMap;
use std::sync::Arc;

use planaria_coding::Manifest;
use planaria_gateway::{GivenRates, Policy};
use planaria_model::units::{format_duration, format_rate};
use planaria_model::{Conditions, Link, Rates, Timing, choose_threshold, predict};
use planaria_scheme::Design;

use super::evidence::{ENOUGH_DEPARTURES, Evidence};

/// The threshold of every object, and the evidence that it is chosen from. Objects that were stored
/// alike form a class with one threshold, so the model is asked once for all of them.
pub(crate) struct Thresholds {
    given: GivenRates,
    evidence: Evidence,
    unsaved: bool,
    classes: HashMap<ClassKey, Class>,
}

/// The stored design, the stored policy, and the size if a link makes it matter.
pub(crate) type ClassKey = Arc<(Design, Vec<u8>, u64)>;

pub(crate) struct Class {
    objects: usize,
    /// The design at the threshold now in force.
    pub(crate) design: Design,
    pub(crate) reason: String,
}

impl Thresholds {
    pub(crate) fn new(given: GivenRates, evidence: Evidence) -> Self {
        Self {
            given,
            evidence,
            unsaved: false,
            classes: HashMap::new(),
        }
    }

    pub(crate) fn enter(&mut self, manifest: &Manifest) -> ClassKey {
        let link = Policy::from_bytes(manifest.policy()).link;
        let size = link.map_or(0, |_| manifest.size());
        let key = Arc::new((manifest.code().design(), manifest.policy().to_vec(), size));
        let entry = self.classes.entry(key);
        let key = entry.key().clone();
        let class = entry.or_insert_with(|| {
            let (design, reason) = Question::of(&key, self.given, &self.evidence).answer();
            Class {
                objects: 0,
                design,
                reason,
            }
        });
        class.objects += 1;
        key
    }

    pub(crate) fn leave(&mut self, key: &ClassKey) {
        match self.classes.get_mut(key) {
            Some(class) if class.objects > 1 => class.objects -= 1,
            _ => drop(self.classes.remove(key)),
        }
    }

    pub(crate) fn class(&self, key: &ClassKey) -> &Class {
        &self.classes[key]
    }

    /// The design for a new object. For codes that are built for one τ, this is the only choice.
    pub(crate) fn design_to_store(&self, eager: Design, policy: Policy, size: u64) -> Design {
        if !policy.auto || !eager.scheme().fixes_threshold() {
            return eager;
        }
        let key = Arc::new((eager, policy.to_bytes(), size));
        Question::of(&key, self.given, &self.evidence).choose().0
    }

    /// The rates to show: as given, or as last estimated.
    pub(crate) fn rates(&self) -> GivenRates {
        GivenRates {
            lambda: self.given.lambda.or(self.evidence.estimate_lambda()),
            mu: self.given.mu.or(self.evidence.estimate_mu()),
        }
    }

    /// r(τ) for a class under `continuing`, at the best estimates, in files a second.
    pub(crate) fn predicted_rate(&self, key: &ClassKey) -> Option<f64> {
        let question = Question::of(key, self.given, &self.evidence);
        let conditions = question.conditions(self.rates(), Timing::Continuing)?;
        Some(predict(self.class(key).design, &conditions).ok()?.rate)
    }

    pub(crate) fn watch(&mut self, node_seconds: f64) {
        self.evidence.watch(node_seconds);
    }

    pub(crate) fn add_departure(&mut self) {
        self.evidence.add_departure();
        self.unsaved = true;
    }

    pub(crate) fn add_repair(&mut self, seconds: f64) {
        self.evidence.add_repair(seconds);
        self.unsaved = true;
    }

    /// Chooses every threshold again if the beliefs have changed, and says whether any has risen.
    pub(crate) fn revise(&mut self) -> bool {
        if !self.evidence.revise() {
            return false;
        }
        self.unsaved = true;
        let mut raised = false;
        for (key, class) in &mut self.classes {
            let (design, reason) = Question::of(key, self.given, &self.evidence).answer();
            if design != class.design {
                let (scheme, params, tau) = (design.scheme(), design.params(), design.tau());
                tracing::info!("τ for {scheme} at {params} is now {tau}: {reason}");
            }
            raised |= design.tau() > class.design.tau();
            (class.design, class.reason) = (design, reason);
        }
        raised
    }

    /// The evidence, if it has changed since the last call.
    pub(crate) fn take_unsaved(&mut self) -> Option<Evidence> {
        std::mem::take(&mut self.unsaved).then(|| self.evidence.clone())
    }
}

/// All that an object's threshold depends on.
struct Question<'a> {
    stored: Design,
    policy: Policy,
    size: u64,
    given: GivenRates,
    evidence: &'a Evidence,
}

impl<'a> Question<'a> {
    fn of(key: &ClassKey, given: GivenRates, evidence: &'a Evidence) -> Self {
        let (stored, ref policy, size) = **key;
        Self {
            stored,
            policy: Policy::from_bytes(policy),
            size,
            given,
            evidence,
        }
    }

    fn answer(&self) -> (Design, String) {
        let reason = match (self.policy.auto, self.stored.scheme().fixes_threshold()) {
            (true, false) => return self.choose(),
            (true, true) => "chosen when it was stored, since this code is built for one τ",
            (false, _) => "set by --tau",
        };
        let prediction = self.cautious().and_then(|c| predict(self.stored, &c).ok());
        let warning = prediction
            .filter(|p| !p.mttdl.meets(self.policy.floor))
            .map(|p| {
                format!(
                    "; its MTTDL of {} is below the floor of {}",
                    p.mttdl,
                    self.floor()
                )
            });
        (
            self.stored,
            format!("{reason}{}", warning.unwrap_or_default()),
        )
    }

    fn choose(&self) -> (Design, String) {
        let Some(conditions) = self.cautious() else {
            let reason = format!(
                "eager until {ENOUGH_DEPARTURES} departures and a few repairs give λ and μ"
            );
            return (self.stored, reason);
        };
        let (scheme, params, group) = (
            self.stored.scheme(),
            self.stored.params(),
            self.stored.group(),
        );
        let choose = |floor| choose_threshold(scheme, params, group, &conditions, floor);
        let (choice, cheapest) = match (choose(Some(self.policy.floor)), choose(None)) {
            (Ok(choice), Ok(cheapest)) => (choice, cheapest.prediction.design),
            (Err(error), _) | (_, Err(error)) => return (self.stored, format!("eager: {error}")),
        };
        let design = choice.prediction.design;
        let verdict = if !choice.meets_floor {
            format!("the safest, since no τ meets the floor of {}", self.floor())
        } else if design == cheapest {
            "the cheapest".into()
        } else {
            format!("the cheapest that meets the floor of {}", self.floor())
        };
        let lambda = format_rate(conditions.rates().lambda());
        let (mu, mttdl) = (format_rate(choice.prediction.mu), choice.prediction.mttdl);
        (
            design,
            format!("{verdict} (MTTDL {mttdl} at λ = {lambda}, μ = {mu})"),
        )
    }

    /// The worst rates that the beliefs allow for. The estimates cannot pass these without the
    /// beliefs changing, so a τ that meets the floor here meets it at every estimate until then.
    fn cautious(&self) -> Option<Conditions> {
        let Evidence { lambda, mu, .. } = self.evidence;
        let rates = GivenRates {
            lambda: self
                .given
                .lambda
                .or(lambda.map(|belief| belief.value * belief.margin)),
            mu: self
                .given
                .mu
                .or(mu.map(|belief| belief.value / belief.margin)),
        };
        self.conditions(rates, self.policy.timing)
    }

    /// The object's own rates come before the cluster's. Where λ is given and μ is not yet
    /// measured, μ is 1, as everywhere that rates are given.
    fn conditions(&self, cluster: GivenRates, timing: Timing) -> Option<Conditions> {
        let own = self.policy.rates;
        let link = self
            .policy
            .link
            .and_then(|rate| Link::new(rate, self.size).ok());
        let assumed = (own.lambda.or(self.given.lambda).is_some() || link.is_some()).then_some(1.0);
        let rates = Rates::new(
            own.lambda.or(cluster.lambda)?,
            own.mu.or(cluster.mu).or(assumed)?,
        );
        let conditions = Conditions::new(rates.ok()?, timing);
        Some(link.map_or(conditions, |link| conditions.with_link(link)))
    }

    fn floor(&self) -> String {
        format_duration(self.policy.floor)
    }
}
