//! The threshold of every object. Objects that are alike form a class with one threshold, so the
//! model is asked once for all of them.

mod forecast;

use std::collections::HashMap;
use std::sync::Arc;

use planaria_coding::{Code, Manifest};
use planaria_protocol::{NodeId, ThresholdOptions};
use planaria_scheme::Design;

use self::forecast::ClassForecast;
pub(crate) use self::forecast::Forecast;
use super::knowledge::{Knowledge, Likeness, Outlook};
use super::question::Answer;
use super::wear::size_class;
use crate::machine::record::Record;

pub(crate) struct Thresholds {
    pub(crate) knowledge: Knowledge,
    learns: bool,
    classes: HashMap<ClassKey, Class>,
    objects: usize,
    /// What has been learned and is not in the catalog yet.
    unsaved: bool,
    saved_at: f64,
    unsaved_events: Vec<Record>,
    /// Whether there has been a departure, and whether a τ has risen, since the last revision.
    churned: bool,
    raised: bool,
}

pub(crate) type ClassKey = Arc<Likeness>;

struct Class {
    objects: usize,
    in_force: Answer,
    /// Whether the model chooses its τ.
    auto: bool,
    /// How many of its objects are listed and not lost, and their coded bytes.
    predicted: (usize, u64),
    /// How many of those are packs, and how many listed members these have.
    packed: (usize, usize),
}

fn likeness(code: &Code, policy: Vec<u8>, size: u64) -> Likeness {
    Likeness {
        stored: code.design(),
        size: ThresholdOptions::from_bytes(&policy)
            .link
            .map_or(0, |_| size),
        size_class: size_class(code.fragment_bytes(size)),
        policy,
    }
}

impl Thresholds {
    pub(crate) fn new(knowledge: Knowledge, learns: bool) -> Self {
        Self {
            knowledge,
            learns,
            classes: HashMap::new(),
            objects: 0,
            unsaved: false,
            saved_at: 0.0,
            unsaved_events: Vec::new(),
            churned: true,
            raised: false,
        }
    }

    pub(crate) fn enter(&mut self, manifest: &Manifest) -> ClassKey {
        self.objects += 1;
        if self.knowledge.share_floor(self.objects) {
            self.choose_all();
        }
        let like = likeness(manifest.code(), manifest.policy().to_vec(), manifest.size());
        let entry = self.classes.entry(Arc::new(like));
        let key = entry.key().clone();
        let class = entry.or_insert_with(|| Class {
            objects: 0,
            in_force: self.knowledge.question(&key, Outlook::Cautious).answer(),
            auto: ThresholdOptions::from_bytes(&key.policy).auto,
            predicted: (0, 0),
            packed: (0, 0),
        });
        class.objects += 1;
        key
    }

    pub(crate) fn leave(&mut self, key: &ClassKey) {
        self.objects -= 1;
        match self.classes.get_mut(key) {
            Some(class) if class.objects > 1 => class.objects -= 1,
            _ => drop(self.classes.remove(key)),
        }
    }

    /// What is now in force for a class.
    pub(crate) fn class(&self, key: &ClassKey) -> &Answer {
        &self.classes[key].in_force
    }

    /// The design for a new object. For codes that are built for one τ, this is the only choice.
    pub(crate) fn design_to_store(
        &self,
        eager: Design,
        policy: ThresholdOptions,
        size: Option<u64>,
    ) -> Design {
        let is_chosen_now = policy.auto && eager.scheme().fixes_threshold();
        let Some(Ok(code)) = is_chosen_now.then(|| Code::new(eager, size)) else {
            return eager;
        };
        let like = likeness(&code, policy.to_bytes(), size.unwrap_or(0));
        let question = self.knowledge.question(&like, Outlook::Cautious);
        question.choose().design
    }

    pub(crate) fn is_auto(&self, key: &ClassKey) -> bool {
        self.classes[key].auto
    }

    /// Adds an object of so many coded bytes to the predictions, or takes it out of them.
    pub(crate) fn set_predicted(&mut self, key: &ClassKey, bytes: u64, predicted: bool) {
        if let Some(class) = self.classes.get_mut(key) {
            let (objects, sum) = class.predicted;
            class.predicted = match predicted {
                true => (objects + 1, sum + bytes),
                false => (objects - 1, sum - bytes),
            };
        }
    }

    /// Notes how many listed members a pack had in the predictions, and has now, if it is in them.
    pub(crate) fn set_packed(&mut self, key: &ClassKey, before: Option<usize>, now: Option<usize>) {
        if let Some(Class { packed, .. }) = self.classes.get_mut(key) {
            packed.0 = packed.0 + usize::from(now.is_some()) - usize::from(before.is_some());
            packed.1 = packed.1 + now.unwrap_or(0) - before.unwrap_or(0);
        }
    }

    pub(crate) fn forecast(&self) -> Forecast {
        let classes = self.classes.iter().filter(|(_, it)| it.predicted.0 > 0);
        let mut classes = Vec::from_iter(classes);
        // A sum must not depend on the order of a hash table.
        classes.sort_unstable_by_key(|(_, class)| class.predicted);
        let ask = |(key, class): (&ClassKey, &Class)| ClassForecast {
            question: self.knowledge.question(key, Outlook::Likely),
            in_force: class.in_force.clone(),
            objects: class.predicted.0 - class.packed.0 + class.packed.1,
            coded_bytes: class.predicted.1,
            provisional: !self.knowledge.question(key, Outlook::Cautious).has_rates(),
        };
        Forecast(classes.into_iter().map(ask).collect())
    }

    /// Has the calm time since the last departure saved once in each `period`. A controller that
    /// takes over would otherwise know only of the departures, and take λ to be higher than it is.
    pub(crate) fn save_calm_time(&mut self, now: f64, period: f64) {
        if self.learns && now >= self.saved_at + period {
            (self.unsaved, self.saved_at) = (true, now);
        }
    }

    pub(crate) fn watch(&mut self, nodes: usize, fragments: usize, seconds: f64) {
        self.knowledge.evidence.watch(nodes as f64 * seconds);
        self.knowledge.wear.watch(fragments, seconds);
    }

    pub(crate) fn add_arrival(&mut self, now: f64, node: NodeId) {
        if self.learns {
            let (number, event) = self.knowledge.history.add(now, node, None);
            self.unsaved_events.push(Record::Witnessed(number, event));
        }
    }

    /// Notes a departure from a pool of so many nodes.
    pub(crate) fn add_departure(&mut self, now: f64, node: NodeId, pool: usize) {
        if self.learns {
            let (number, event) = self.knowledge.add_departure(now, node, pool);
            self.unsaved_events.push(Record::Witnessed(number, event));
            (self.unsaved, self.churned) = (true, true);
        }
    }

    /// Notes a fragment that was damaged or wiped on a node that stayed.
    pub(crate) fn add_damage(&mut self) {
        if self.learns {
            self.knowledge.wear.add_loss();
            self.unsaved = true;
        }
    }

    pub(crate) fn add_repair(&mut self, key: &ClassKey, seconds: f64) {
        if self.learns {
            self.knowledge.evidence.add_repair(seconds);
            self.knowledge.wear.add_repair(key.size_class, seconds);
            self.unsaved = true;
        }
    }

    /// Chooses every threshold again if the beliefs have changed.
    pub(crate) fn revise(&mut self, now: f64, nodes: usize) {
        let churned = std::mem::take(&mut self.churned);
        if self.knowledge.revise(now, nodes, self.objects, churned) {
            self.unsaved = true;
            self.choose_all();
        }
    }

    /// Whether any threshold has risen since the last call.
    pub(crate) fn take_raised(&mut self) -> bool {
        std::mem::take(&mut self.raised)
    }

    /// What has been learned since the last call.
    pub(crate) fn take_unsaved(&mut self) -> Vec<Record> {
        let mut unsaved = std::mem::take(&mut self.unsaved_events);
        if std::mem::take(&mut self.unsaved) {
            unsaved.push(Record::Learned(self.knowledge.evidence.clone()));
            unsaved.push(Record::Worn(self.knowledge.wear.clone()));
        }
        unsaved
    }

    fn choose_all(&mut self) {
        for (key, class) in &mut self.classes {
            let answer = self.knowledge.question(key, Outlook::Cautious).answer();
            let (design, reason, before) = (answer.design, &answer.reason, &class.in_force);
            if design != before.design {
                let (scheme, params, tau) = (design.scheme(), design.params(), design.tau());
                tracing::info!("τ for {scheme} at {params} is now {tau}: {reason}");
            }
            self.raised |=
                design.tau() > before.design.tau() || answer.start_chances != before.start_chances;
            class.in_force = answer;
        }
    }
}
