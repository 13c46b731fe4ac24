//! Asking the model for each object's threshold, and putting its answer in words.

use std::collections::HashMap;
use std::sync::Arc;

use planaria_coding::Manifest;
use planaria_gateway::{GivenRates, Policy};
use planaria_model::units::{format_duration, format_rate};
use planaria_model::{Conditions, Link, Rates, Timing, choose_threshold, predict};
use planaria_scheme::Design;

use super::evidence::ENOUGH_DEPARTURES;
use super::{Action, Change, Evidence, Machine};

/// Objects that were stored alike have the same threshold, so the model is asked once for all.
pub(super) struct Classes {
    given: GivenRates,
    classes: HashMap<ClassKey, Class>,
}

/// The stored design, the stored policy, and the size if a link makes it matter.
pub(super) type ClassKey = Arc<(Design, Vec<u8>, u64)>;

pub(super) struct Class {
    objects: usize,
    /// The design at the threshold now in force.
    pub(super) design: Design,
    pub(super) reason: String,
}

impl Classes {
    pub(super) fn new(given: GivenRates) -> Self {
        Self {
            given,
            classes: HashMap::new(),
        }
    }

    pub(super) fn enter(&mut self, manifest: &Manifest, evidence: &Evidence) -> ClassKey {
        let size = Policy::from_bytes(manifest.policy())
            .link
            .map_or(0, |_| manifest.size());
        let key = Arc::new((manifest.code().design(), manifest.policy().to_vec(), size));
        let key = self
            .classes
            .get_key_value(&key)
            .map_or(key.clone(), |(known, _)| known.clone());
        let given = self.given;
        let fresh = || {
            let (design, reason) = Question::of(&key, given, evidence).answer();
            Class {
                objects: 0,
                design,
                reason,
            }
        };
        self.classes
            .entry(key.clone())
            .or_insert_with(fresh)
            .objects += 1;
        key
    }

    pub(super) fn leave(&mut self, key: &ClassKey) {
        self.classes
            .entry(key.clone())
            .and_modify(|class| class.objects -= 1);
        if self.get(key).objects == 0 {
            self.classes.remove(key);
        }
    }

    pub(super) fn get(&self, key: &ClassKey) -> &Class {
        &self.classes[key]
    }

    pub(super) fn threshold(&self, key: &ClassKey) -> usize {
        self.get(key).design.tau()
    }

    /// The design for a new object. For codes that are built for one τ, this is the only choice.
    pub(super) fn design_to_store(
        &self,
        eager: Design,
        policy: Policy,
        size: Option<u64>,
        evidence: &Evidence,
    ) -> Design {
        if !policy.auto || !eager.scheme().fixes_threshold() {
            return eager;
        }
        let size = size.unwrap_or(0);
        Question {
            stored: eager,
            policy,
            size,
            given: self.given,
            evidence,
        }
        .choose()
        .0
    }

    /// The rates to show: as given, or as last estimated.
    pub(super) fn rates(&self, evidence: &Evidence) -> GivenRates {
        GivenRates {
            lambda: self.given.lambda.or(evidence.estimate_lambda()),
            mu: self.given.mu.or(evidence.estimate_mu()),
        }
    }

    /// r(τ) for a class under `continuing`, at the best estimates, in files a second.
    pub(super) fn predicted_rate(&self, key: &ClassKey, evidence: &Evidence) -> Option<f64> {
        let question = Question::of(key, self.given, evidence);
        let conditions = question.conditions(self.rates(evidence), Timing::Continuing)?;
        Some(predict(self.get(key).design, &conditions).ok()?.rate)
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

impl Machine {
    /// There is a new sample.
    pub(super) fn weigh_evidence(&mut self) {
        self.reconsider_thresholds();
        self.evidence_unsaved = true;
    }

    pub(super) fn reconsider_thresholds(&mut self) {
        if !self.evidence.revise() {
            return;
        }
        self.evidence_unsaved = true;
        let mut raised = false;
        for (key, class) in &mut self.classes.classes {
            let (design, reason) = Question::of(key, self.classes.given, &self.evidence).answer();
            if design != class.design {
                let (scheme, params, tau) = (design.scheme(), design.params(), design.tau());
                tracing::info!("τ for {scheme} at {params} is now {tau}: {reason}");
            }
            raised |= design.tau() > class.design.tau();
            (class.design, class.reason) = (design, reason);
        }
        if raised {
            self.to_review.extend(&self.degraded);
        }
    }

    pub(super) fn save_evidence(&mut self) {
        if std::mem::take(&mut self.evidence_unsaved) {
            self.actions
                .push(Action::Record(Change::Learned(self.evidence.clone())));
        }
    }
}
