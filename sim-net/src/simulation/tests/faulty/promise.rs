//! Holding the controller against the truth, after every step and once the faults have stopped.

use std::collections::BTreeSet;

use planaria_coding::ObjectId;
use planaria_controller::{ObjectState, QuarantineReason, Totals};
use planaria_wire::message::v2::Integrity;
use planaria_wire::message::{Holding, Order, Role};

use super::network::file;
use super::truth::Version;
use super::{Cluster, File, Node, Number, SILENCE, number};

/// The longest that word of a verification can be on its way.
const IN_TRANSIT: f64 = 4.0 * SILENCE;

impl Cluster {
    /// A version that the catalog had forgotten takes its name. It must have had it before, and
    /// must be newer than what has it now, as far as anyone can tell.
    pub(super) fn check_rediscovery(&mut self, id: ObjectId) {
        let listed = self.world.truth.name_of(id).listed.replace(id);
        let was_recorded = std::mem::replace(&mut self.world.truth.version(id).recorded, true);
        assert!(
            !was_recorded,
            "{id:.4} is back, though the catalog knew better"
        );
        if let Some(listed) = listed {
            assert!(
                !self.world.truth.versions[&listed].put_here,
                "{id:.4} undoes a put"
            );
            assert!(
                self.world.truth.age(id) > self.world.truth.age(listed),
                "{id:.4} is the older"
            );
        }
    }

    /// What users count on is set aside only if its number makes it look older than it is.
    pub(super) fn check_set_aside(&mut self, id: ObjectId, reason: QuarantineReason) {
        let now = self.now;
        // What a catalog cannot tell from a version that was removed long ago is kept for its user.
        if reason == QuarantineReason::Forgotten {
            assert!(
                !self.world.truth.forgotten.is_empty(),
                "{id:.4} is called forgotten"
            );
            self.world
                .truth
                .name_of(id)
                .owed
                .take_if(|owed| *owed == id);
            return;
        }
        self.world.truth.version(id).set_aside_at.get_or_insert(now);
        if reason == QuarantineReason::Superseded && self.world.truth.name_of(id).owed == Some(id) {
            assert!(
                !self.world.truth.is_numbered_last(id),
                "{id:.4} is set aside"
            );
            self.world.truth.name_of(id).owed = None;
        }
    }

    /// A version has been given a tombstone.
    pub(super) fn check_tombstone(&mut self, id: ObjectId) {
        let expires = |version: &Version| {
            let since = version.set_aside_at;
            since.is_some_and(|since| self.now >= since + self.quarantine - 1e-6)
        };
        // A put that fails before it has a manifest is no version.
        if let Some(version) = self.world.truth.versions.get(&id) {
            assert!(
                version.erasable || expires(version),
                "{id:.4} is removed on a guess"
            );
            self.world.truth.erase(id);
        }
    }

    /// Each name stands for the version that users were told of.
    pub(super) fn check_names(&mut self) {
        for (name, known) in &self.world.truth.names {
            let shown = self.machine().object(name).map(|object| object.id);
            assert_eq!(shown, known.listed.map(|id| id.to_string()), "{name}");
        }
    }

    /// The counts that the controller keeps are what a look at each object gives.
    pub(super) fn check_totals(&self) {
        let status = self.machine().status(false);
        assert_eq!(status.totals, Totals::of(&status));
    }

    /// Only a fragment that is removed and unread, or has a verified replacement, may be deleted.
    pub(super) fn check_deletion(&mut self, at: Number, holding: Holding) {
        let (id, version) = (holding.object, &self.world.truth.versions[&holding.object]);
        let sources = self.machine().sources(id);
        let doomed = self.nodes.get(&at).and_then(|node| node.file(holding));
        let replaces = |index| {
            sources.iter().any(|source| {
                let other = number(source.contact.id);
                let file = self.nodes.get(&other).and_then(|n| n.store.get(&id));
                let spoiled = file.and_then(|file| file.body.spoiled_at).zip(doomed);
                let stale = spoiled
                    .is_some_and(|(time, doomed)| time + IN_TRANSIT < doomed.body.reported_at);
                let noticed = self
                    .sessions
                    .get(&other)
                    .is_none_or(|open| !open.link.is_settled());
                source.holding.index == index
                    && other != at
                    && version.made.contains(&(index, other))
                    && (!stale || noticed)
            })
        };
        let index = doomed.map_or(holding.index, |file| file.body.written.0.held.index);
        let removed =
            version.erasable && !self.world.truth.readers.contains(&id) && sources.is_empty();
        assert!(
            removed || replaces(index),
            "n{at} is told to delete {}, which is neither removed nor replaced",
            file(&holding)
        );
        if doomed.is_some() {
            self.file_mut(at, holding).unwrap().body.in_inventory = false;
        }
    }

    /// A newcomer's fragment must not take the place of another that the controller was told of.
    pub(super) fn check_order(&self, at: Number, order: &Order) {
        let (Role::Newcomer(manifest), Some(node)) = (&order.role, self.nodes.get(&at)) else {
            return;
        };
        let known = |old: &&File| old.body.in_inventory && old.fragment.is_identified();
        let stores = order
            .steps
            .iter()
            .filter_map(|(_, step)| step.store.as_ref());
        for (new, old) in stores.zip(node.store.get(&manifest.id()).filter(known)) {
            let old = old.holding();
            assert_eq!(
                new.held.index,
                old.index,
                "n{at} is to overwrite {}",
                file(&old)
            );
        }
    }

    /// Every object that users count on reads back while each stripe has k good blocks on nodes
    /// that have been heard.
    pub(crate) fn check_promise(&mut self) {
        if !self.checked || !self.is_responsive() {
            return;
        }
        let heard = self.heard();
        let mut readable = self.world.truth.readers.clone();
        for (name, known) in &self.world.truth.names {
            readable.extend(known.listed);
            if let Some(owed) = known.owed.filter(|&owed| Some(owed) != known.listed) {
                let files = files(&heard, owed);
                let marked = files
                    .iter()
                    .any(|(_, file)| file.fragment.listed && file.opens());
                let due = marked
                    && self.world.truth.is_numbered_last(owed)
                    && self.is_decodable(owed, &files);
                assert!(!due, "{name} has k good blocks of {owed:.4} and is not it");
            }
        }
        let proofs = readable.iter().map(|&id| self.check_version(id, &heard));
        let proofs: Vec<_> = proofs.collect();
        for (&id, proof) in readable.iter().zip(proofs) {
            if proof.is_some() {
                self.world.truth.version(id).proved_by = proof;
            }
        }
    }

    /// Returns the generations of the files that it decoded, if it had to.
    fn check_version(&self, id: ObjectId, heard: &[(Number, &Node)]) -> Option<Vec<u64>> {
        let (mut sources, mut holders) = (self.all_sources(id), 0u128);
        for source in sources.iter().filter(|source| !source.last_resort) {
            let at = number(source.contact.id);
            assert!(holders >> at & 1 == 0, "n{at} counts twice for {id:.4}");
            holders |= 1 << at;
            if let Some((_, node)) = heard.iter().find(|(other, _)| *other == at) {
                let sound = |file: &File| file.fragment.integrity == Integrity::Sound;
                let counts = node.file(source.holding).is_some_and(sound);
                assert!(counts, "{} counts and is not there", file(&source.holding));
            }
        }
        for source in sources.iter().filter(|source| source.last_resort) {
            let at = number(source.contact.id);
            let heard = heard.iter().find(|(other, _)| *other == at);
            let is_there = heard.is_none_or(|(_, node)| node.file(source.holding).is_some());
            let is_offered = is_there && self.sessions.contains_key(&at);
            assert!(
                is_offered,
                "{} is a spare and is not there",
                file(&source.holding)
            );
        }
        let files = files(heard, id);
        let offered = |holding| files.iter().find(|(_, file)| file.holding() == holding);
        sources.retain(|source| offered(source.holding).is_some());
        let generations = sources
            .iter()
            .filter_map(|s| Some(offered(s.holding)?.1.body.generation));
        let generations: Vec<_> = generations.collect();
        let proof = self.world.truth.versions[&id].proved_by.as_ref();
        let proved = proof.is_some_and(|proof| proof.iter().all(|g| generations.contains(g)));
        if proved || !self.is_decodable(id, &files) {
            return None;
        }
        let read = self
            .decode(id, &sources)
            .filter(|_| sources.len() >= self.world.truth.versions[&id].k());
        assert!(
            read.is_some(),
            "{id:.4} has k good blocks and cannot be read"
        );
        Some(generations)
    }

    /// Whether there are k different fragments, and each stripe has good blocks in k of them.
    fn is_decodable(&self, id: ObjectId, files: &[(Number, &File)]) -> bool {
        let version = &self.world.truth.versions[&id];
        let enough = |good: &dyn Fn(&File) -> bool| {
            let good = files.iter().filter(|(_, file)| good(file));
            let indices = good.fold(0u128, |all, (_, file)| {
                all | 1 << file.header.held.index.get()
            });
            indices.count_ones() as usize >= version.k()
        };
        let mut stripes = 0..version.manifest.stripes() as usize;
        enough(&File::opens) && stripes.all(|stripe| enough(&|file| file.has_good_block(stripe)))
    }

    /// The nodes whose every report has been heard, and that have had every command.
    fn heard(&self) -> Vec<(Number, &Node)> {
        let settled = self
            .sessions
            .iter()
            .filter(|(_, open)| open.link.is_settled());
        settled.map(|(&at, _)| (at, &self.nodes[&at])).collect()
    }

    /// The version that users may count on under this name.
    pub(crate) fn owed(&self, name: &str) -> Option<ObjectId> {
        self.world.truth.names.get(name)?.owed
    }

    /// The nodes that really hold a fragment of the object, in the order of its fragments.
    pub(crate) fn holders(&self, name: &str) -> Vec<Number> {
        let id = self.owed(name).expect("the object is not stored");
        let index = |(&at, node): (_, &Node)| Some((node.store.get(&id)?.header.held.index, at));
        let holders: BTreeSet<_> = self.nodes.iter().filter_map(index).collect();
        holders.into_iter().map(|(_, at)| at).collect()
    }

    /// What must hold once faults have stopped, damage is found, nodes are plenty, and whatever
    /// was set aside has had its time.
    pub(crate) fn check_healed(&self) {
        // Only a version that is forgotten, or outlasts a lost one of its name, stays set aside.
        let kept_on = self.machine().status(false).quarantine;
        for version in kept_on
            .iter()
            .filter(|it| it.reason != QuarantineReason::Forgotten)
        {
            assert_eq!(self.object(&version.name).state, ObjectState::Lost);
        }
        let is_idle = self.agenda.next_time().is_none()
            && (self.next_time().is_none() || !kept_on.is_empty());
        assert!(is_idle, "something is still scheduled");
        assert_eq!(self.machine().repairs_in_flight(), 0, "a repair is stuck");
        assert!(!self.is_putting(), "a put is never answered");
        for node in self.machine().status(false).nodes {
            assert_eq!(node.draining, node.drained, "{node:?} is not emptied");
        }
        let (status, heard) = (self.machine().status(false), self.heard());
        for object in &status.objects {
            let (name, id) = (&object.name, object.id.parse().unwrap());
            let files = files(&heard, id);
            let whole = files
                .iter()
                .filter(|(_, file)| file.body.spoiled_at.is_none());
            let whole = BTreeSet::from_iter(whole.map(|(_, file)| file.holding().index)).len();
            let expected = match whole {
                _ if whole == object.n => ObjectState::Whole,
                _ if whole > object.tau => ObjectState::Degraded,
                _ if !self.is_decodable(id, &files) => ObjectState::Lost,
                _ => panic!("{name} is left with {whole} whole fragments: {object:?}"),
            };
            assert_eq!((object.live, object.state), (whole, expected), "{name}");
        }
        let mut unclaimed = BTreeSet::new();
        for (&at, node) in self.nodes.iter().filter(|(_, node)| node.running) {
            assert!(self.sessions.contains_key(&at), "n{at} has no session");
            assert_eq!(node.jobs(), 0, "n{at} is still at work");
            for (&id, held) in &node.store {
                let (version, sources) =
                    (&self.world.truth.versions[&id], self.machine().sources(id));
                let holder = sources
                    .iter()
                    .find(|s| s.holding.index == held.header.held.index);
                let kept = match self.world.truth.names[version.manifest.name()].listed {
                    // A file that nothing has replaced stays, however damaged.
                    Some(listed) if listed == id => {
                        let counts = holder.is_some_and(|s| s.holding == held.holding());
                        (counts || holder.is_none()) && (held.fragment.listed || self.disordered)
                    }
                    _ if kept_on.iter().any(|version| version.id == id.to_string()) => true,
                    // Nobody can say what a file with no header is a fragment of.
                    _ if !held.opens() && !version.recorded => true,
                    _ if !held.opens() && self.world.truth.forgotten.contains(&id) => true,
                    listed => {
                        unclaimed.insert(id);
                        !version.recorded
                            && listed
                                .is_none_or(|v| self.world.truth.age(v) < self.world.truth.age(id))
                    }
                };
                assert!(kept, "n{at} keeps {}", file(&held.holding()));
            }
        }
        assert!(status.unclaimed >= unclaimed.len(), "{status:?}");
    }
}

/// The files of an object on those of these nodes that are honest, and have their folder.
fn files<'a>(nodes: &[(Number, &'a Node)], id: ObjectId) -> Vec<(Number, &'a File)> {
    let nodes = nodes
        .iter()
        .filter(|(_, node)| !node.host.lies && !node.host.unmounted);
    nodes
        .filter_map(|&(at, node)| Some((at, node.store.get(&id)?)))
        .collect()
}
