//! Asking the model for one class's threshold, and putting its answer in words.

use planaria_model::units::{format_duration, format_rate};
use planaria_model::{Bursts, Conditions, Link, Model, Prediction, Rates, StartChances, Timing};
use planaria_protocol::{Mixing, ThresholdOptions};
use planaria_scheme::Design;

use super::evidence::ENOUGH_DEPARTURES;

/// All that an object's threshold depends on.
pub(super) struct Question {
    pub(super) stored: Design,
    pub(super) policy: ThresholdOptions,
    pub(super) mixing: Mixing,
    pub(super) size: u64,
    /// The rate at which a fragment is lost by itself, and the rate of repair, if they are known.
    pub(super) lambda: Option<f64>,
    pub(super) mu: Option<f64>,
    /// The bursts that come on top of that.
    pub(super) bursts: Bursts,
    /// How many nodes there are.
    pub(super) nodes: usize,
    /// The MTTDL that this object needs for the whole store to meet its floor.
    pub(super) store_floor: f64,
}

/// When an object's repairs start, and why.
#[derive(Clone)]
pub(crate) struct Answer {
    /// The design at the threshold at which they always do.
    pub(crate) design: Design,
    /// The chances that they start sooner.
    pub(crate) start_chances: StartChances,
    pub(crate) reason: String,
}

impl Answer {
    fn plain(design: Design, reason: String) -> Self {
        Self {
            design,
            start_chances: StartChances::default(),
            reason,
        }
    }
}

impl Question {
    /// What is to be in force.
    pub(super) fn answer(&self) -> Answer {
        let eager = self.stored.newcomers() == 1;
        let reason = match (self.policy.auto, self.stored.scheme().fixes_threshold()) {
            (true, false) => return self.choose(),
            (true, true) if eager => {
                "chosen when it was stored, since this code is built for one τ; it repairs one \
                 fragment at a time, and so saves nothing by repairing several together: put it \
                 again once λ and μ are known, or with --tau"
            }
            (true, true) => "chosen when it was stored, since this code is built for one τ",
            (false, _) => "set by --tau",
        };
        let mut answer = Answer::plain(self.stored, reason.into());
        if let Mixing::Given(chances) = &self.mixing
            && !chances.is_empty()
            && chances.check(self.stored).is_ok()
        {
            answer.reason += &format!(", with start chances of {chances}");
            answer.start_chances = chances.clone();
        }
        let prediction = self.predict(&answer, self.policy.timing);
        let (floor, named) = self.floor();
        let warning = prediction.filter(|prediction| !prediction.mttdl.meets(floor));
        let warning = warning.map(|p| format!("; its MTTDL of {} is below {named}", p.mttdl));
        answer.reason.extend(warning);
        answer
    }

    pub(super) fn choose(&self) -> Answer {
        let Some(model) = self.model(self.policy.timing) else {
            let reason = match self.lambda {
                Some(_) => "eager until a few repairs of objects of this size give μ".into(),
                None => format!(
                    "eager until {ENOUGH_DEPARTURES} departures and a few repairs give λ and μ"
                ),
            };
            return Answer::plain(self.stored, reason);
        };
        let (stored, (floor, named)) = (self.stored, self.floor());
        let choose =
            |floor| model.choose_threshold(stored.scheme(), stored.params(), stored.group(), floor);
        let (choice, cheapest) = match (choose(Some(floor)), choose(None)) {
            (Ok(choice), Ok(cheapest)) => (choice, cheapest.prediction.design),
            (Err(error), _) | (_, Err(error)) => {
                return Answer::plain(stored, format!("eager: {error}"));
            }
        };
        let mix = (self.mixing == Mixing::Cheapest)
            .then(|| model.choose_mix(stored.scheme(), stored.params(), stored.group(), floor));
        let mix = mix.and_then(Result::ok).unwrap_or(choice.prediction.into());
        let Prediction {
            design, mu, mttdl, ..
        } = mix.prediction;
        let start_chances = mix.start_chances;
        let verdict = match choice.meets_floor {
            false => format!("the safest, since no τ meets {named}"),
            true if !start_chances.is_empty() => {
                format!(
                    "with start chances of {start_chances:.3}, the cheapest mix that meets {named}"
                )
            }
            true if design == cheapest => "the cheapest".into(),
            true => format!("the cheapest that meets {named}"),
        };
        let lambda = model.conditions().rates().lambda();
        let (lambda, mu) = (format_rate(lambda), format_rate(mu));
        let largest = model.bursts().map(|bursts| bursts.largest());
        let bursts = largest.map_or(String::new(), |it| format!(", and bursts of up to {it}"));
        Answer {
            design,
            start_chances,
            reason: format!("{verdict} (MTTDL {mttdl} at λ = {lambda}, μ = {mu}{bursts})"),
        }
    }

    pub(super) fn predict(&self, answer: &Answer, timing: Timing) -> Option<Prediction> {
        let mix = (self.model(timing)?).predict_mix(answer.design, answer.start_chances.clone());
        Some(mix.ok()?.prediction)
    }

    /// Whether both rates are known, so that the model can be asked.
    pub(super) fn has_rates(&self) -> bool {
        self.lambda.is_some() && (self.mu.is_some() || self.link().is_some())
    }

    fn link(&self) -> Option<Link> {
        Link::new(self.policy.link?, self.size).ok()
    }

    /// The higher of the two floors, and its name.
    fn floor(&self) -> (f64, String) {
        let (floor, whose) = match (self.policy.floor, self.store_floor) {
            (own, store) if own >= store => (own, ""),
            (_, store) => (store, ", its share of the store's"),
        };
        let length = format_duration(floor);
        (floor, format!("the floor of {length}{whose}"))
    }

    /// A link gives μ by itself. Otherwise nothing is assumed of a rate that is not known.
    fn model(&self, timing: Timing) -> Option<Model> {
        let link = self.link();
        let (lambda, mu) = (self.lambda?, self.mu.or(link.map(|_| 1.0))?);
        let conditions = Conditions::new(Rates::new(lambda.min(Rates::MAX), mu).ok()?, timing);
        let conditions = link.map_or(conditions, |link| conditions.with_link(link));
        if self.bursts.largest() == 0 || timing != Timing::Continuing {
            return Some(conditions.into());
        }
        let nodes = self.nodes.max(self.stored.params().n());
        let (mut bursts, alone) = (self.bursts.clone(), lambda * nodes as f64);
        bursts.add(1, nodes, alone.min(Rates::MAX)).ok()?;
        Model::with_bursts(conditions, bursts).ok()
    }
}
