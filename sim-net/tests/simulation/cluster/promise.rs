//! Holding the controller against the truth, after every step and once the faults have stopped.

use std::collections::BTreeSet;

use planaria_coding::ObjectId;
use planaria_controller::ObjectState;
use planaria_wire::message::Holding;

use super::network::file;
use super::node::{File, Node};
use super::truth::Fate;
use super::{Cluster, Number, number};

impl Cluster {
    /// Each name stands for the version that users were told of, and nothing old comes back.
    pub(super) fn check_names(&mut self) {
        let (machine, mut changed) = (self.machine.as_mut().unwrap(), Vec::new());
        for (name, &known) in &self.truth.names {
            let shown = machine.open(name).map(|manifest| manifest.id());
            shown.into_iter().for_each(|id| machine.close(self.now, id));
            if shown != known.listed {
                changed.push((name.clone(), known, shown));
            }
        }
        for (name, known, shown) in changed {
            let id = shown.unwrap_or_else(|| panic!("{name} has vanished"));
            let fate = self.truth.versions[&id].fate;
            let rediscovered = matches!(fate, Fate::Forgotten | Fate::Outdated)
                && self.truth.age(shown) > self.truth.age(known.listed);
            assert!(rediscovered, "{name} is {id:.4}, which is {fate:?}");
            self.truth.list(id);
        }
    }

    /// Only a fragment that is removed and unread, or that is replaced, may be deleted.
    pub(super) fn check_deletion(&mut self, at: Number, holding: Holding) {
        let (id, index) = (holding.object, holding.index);
        let version = &self.truth.versions[&id];
        let replaced = self.machine().sources(id).iter().any(|source| {
            let other = number(source.contact.id);
            source.holding.index == index && other != at && version.made.contains(&(index, other))
        });
        let (fate, read) = (version.fate, self.truth.readers.contains(&id));
        let removed = matches!(fate, Fate::Dead | Fate::Outdated) && !read;
        assert!(
            replaced || removed,
            "n{at} is told to delete {}, which is {fate:?} and not replaced",
            file(&holding)
        );
        if !replaced {
            self.truth.fail(id);
        }
    }

    /// Every object that users count on reads back while k good fragments have been heard of.
    pub(crate) fn check_promise(&mut self) {
        if !self.checked || !self.is_responsive() {
            return;
        }
        let heard = self.heard();
        let mut readable = self.truth.readers.clone();
        for (name, known) in &self.truth.names {
            readable.extend(known.listed);
            if let Some(owed) = known.owed.filter(|&owed| Some(owed) != known.listed) {
                let found = good_fragments(&files(&heard, owed)) >= self.truth.versions[&owed].k();
                assert!(!found, "{name} has k fragments of {owed:.4} and is not it");
            }
        }
        let proofs = readable.iter().map(|&id| self.check_version(id, &heard));
        let proofs: Vec<_> = proofs.collect();
        for (id, proof) in readable.iter().zip(proofs) {
            if let Some(proof) = proof {
                self.truth.versions.get_mut(id).unwrap().proved_by = proof;
            }
        }
    }

    /// Returns the files that it decoded, if it had to.
    fn check_version(&self, id: ObjectId, heard: &[(Number, &Node)]) -> Option<Vec<u64>> {
        let (sources, files) = (self.machine().sources(id), files(heard, id));
        let (mut holders, mut good) = (0u128, Vec::new());
        for source in &sources {
            let (at, copy) = (number(source.contact.id), source.holding.copy);
            assert!(holders >> at & 1 == 0, "n{at} counts twice for {id:.4}");
            holders |= 1 << at;
            if let Some((_, node, real)) = files.iter().find(|(other, ..)| *other == at) {
                let real = real.filter(|real| real.holding == source.holding);
                let real = real.unwrap_or_else(|| panic!("{} is not there", file(&source.holding)));
                good.extend((real.good && !node.lies).then_some(copy));
            }
        }
        let version = &self.truth.versions[&id];
        let proved = version.proved_by.iter().filter(|copy| good.contains(copy));
        if proved.count() == version.k() || good_fragments(&files) < version.k() {
            return None;
        }
        good.truncate(version.k());
        let mut chosen = sources;
        chosen.retain(|source| good.contains(&source.holding.copy));
        let read = self.decode(id, &chosen);
        assert!(
            read.is_some(),
            "{id:.4} has k good fragments and cannot be read"
        );
        Some(good)
    }

    /// The nodes whose every report has been heard, and that have had every command.
    fn heard(&self) -> Vec<(Number, &Node)> {
        let settled = self.sessions.iter().filter(|(_, open)| open.is_settled());
        settled.map(|(&at, _)| (at, &self.nodes[&at])).collect()
    }

    /// The nodes that really hold a fragment of the object, in the order of its fragments.
    pub(crate) fn holders(&self, name: &str) -> Vec<Number> {
        let id = self.truth.names[name]
            .owed
            .expect("the object is not stored");
        let index = |(&at, node): (_, &Node)| Some((node.store.get(&id)?.holding.index, at));
        let holders: BTreeSet<_> = self.nodes.iter().filter_map(index).collect();
        holders.into_iter().map(|(_, at)| at).collect()
    }

    /// What must hold once faults have stopped, damage is found, and nodes are plenty.
    pub(crate) fn check_healed(&self) {
        assert_eq!(self.next_time(), None, "something is still scheduled");
        assert_eq!(self.machine().repairs_in_flight(), 0, "a repair is stuck");
        assert!(!self.is_putting(), "a put is never answered");
        let (status, heard) = (self.machine().status(false), self.heard());
        for object in &status.objects {
            let (name, id) = (&object.name, object.id.parse().unwrap());
            let good = good_fragments(&files(&heard, id));
            let expected = match good {
                _ if good == object.n => ObjectState::Whole,
                _ if good > object.tau => ObjectState::Degraded,
                _ if good < object.k => ObjectState::Lost,
                _ => panic!("{name} is left with {good} fragments: {object:?}"),
            };
            assert_eq!((object.live, object.state), (good, expected), "{name}");
        }
        let mut unclaimed = BTreeSet::new();
        for (&at, node) in self.nodes.iter().filter(|(_, node)| node.running) {
            assert!(self.sessions.contains_key(&at), "n{at} has no session");
            assert_eq!(node.jobs(), 0, "n{at} is still at work");
            for (&id, held) in &node.store {
                let sources = self.machine().sources(id);
                let counted = sources.iter().any(|source| source.holding == held.holding);
                let version = &self.truth.versions[&id];
                let listed = self.truth.names[version.manifest.name()].listed;
                let kept = match version.fate {
                    Fate::Listed => counted,
                    Fate::Forgotten | Fate::Outdated => {
                        unclaimed.insert(id);
                        self.truth.age(listed) < self.truth.age(Some(id))
                    }
                    Fate::Pending | Fate::Dead => false,
                };
                assert!(
                    kept,
                    "n{at} keeps {}, {:?}",
                    file(&held.holding),
                    version.fate
                );
            }
        }
        assert_eq!(status.unclaimed, unclaimed.len());
    }
}

/// What a node really holds of an object.
type Share<'a> = (Number, &'a Node, Option<&'a File>);

fn files<'a>(nodes: &[(Number, &'a Node)], id: ObjectId) -> Vec<Share<'a>> {
    let share = |&(at, node): &(Number, &'a Node)| (at, node, node.store.get(&id));
    nodes.iter().map(share).collect()
}

/// How many different fragments are undamaged and on honest nodes.
fn good_fragments(shares: &[Share]) -> usize {
    let mut indices = 0u128;
    for (_, node, file) in shares {
        if let Some(file) = file.filter(|file| file.good && !node.lies) {
            indices |= 1 << file.holding.index.get();
        }
    }
    indices.count_ones() as usize
}
