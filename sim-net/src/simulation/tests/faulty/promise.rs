//! Holding the controller against the truth, after every step and once the faults have stopped.

use std::collections::BTreeSet;

use planaria_coding::ObjectId;
use planaria_controller::{NodeState, ObjectState, QuarantineReason, Totals};
use planaria_protocol::{Holding, Integrity, Listing, Order, Role, Space};

use super::network::file;
use super::truth::{Version, name_of_text};
use super::{Cluster, File, Node, Number, SILENCE, number};

/// The longest that word of a verification can be on its way.
const IN_TRANSIT: f64 = 4.0 * SILENCE;

impl Cluster {
    /// A version that the catalog had forgotten takes its name. It must have had it before, and
    /// must be newer than what has it now, as far as anyone can tell.
    pub(super) fn check_rediscovery(&mut self, id: ObjectId) {
        let listed = self.world.truth.name_of(id).listed.replace(id);
        let was_recorded = std::mem::replace(&mut self.world.truth.version(id).recorded, true);
        // A pack whose tombstone is gone is listed again, and its members are judged one by one.
        let is_forgotten =
            self.truth.versions[&id].pack.is_some() && self.truth.forgotten.contains(&id);
        assert!(
            !was_recorded || is_forgotten,
            "{id:.4} is back, though the catalog knew better"
        );
        if let Some(listed) = listed {
            let truth = &self.world.truth;
            assert!(!truth.versions[&listed].put_here, "{id:.4} undoes a put");
            assert!(truth.is_newer(id, listed), "{id:.4} is the older");
        }
    }

    /// What users count on is set aside only if its number makes it look older than it is.
    pub(super) fn check_set_aside(&mut self, id: ObjectId, reason: QuarantineReason) {
        let now = self.now;
        // What a catalog cannot tell from a version that was removed long ago is kept for its user.
        if reason == QuarantineReason::Forgotten {
            let truth = &mut self.world.truth;
            assert!(!truth.forgotten.is_empty(), "{id:.4} is called forgotten");
            truth.name_of(id).owed.take_if(|owed| *owed == id);
            return;
        }
        self.world.truth.version(id).set_aside_at.get_or_insert(now);
        // The time that is left is saved again and again, and only the first record is news.
        let is_listed = self.world.truth.name_of(id).listed == Some(id);
        if reason == QuarantineReason::Abandoned && is_listed {
            let is_spare = self.world.truth.versions[&id].is_hidden() && !self.is_needed(id);
            assert!(is_spare, "{id:.4} is called abandoned");
            let truth = &mut self.world.truth;
            truth.parts_in_use.retain(|&(_, part)| part != id);
            *truth.name_of(id) = Default::default();
            let version = truth.version(id);
            (version.recorded, version.put_here) = (false, false);
        }
        if reason == QuarantineReason::Superseded && self.world.truth.name_of(id).owed == Some(id) {
            assert!(!self.truth.is_numbered_last(id), "{id:.4} is set aside");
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
        let Some(version) = self.world.truth.versions.get(&id) else {
            return;
        };
        if !version.erasable {
            let upload = version.upload.filter(|_| version.is_hidden());
            let is_left_over = upload.is_some_and(|it| self.world.truth.uploads[&it].is_ended);
            let may_go = (is_left_over || expires(version)) && !self.is_needed(id);
            assert!(may_go, "{id:.4} is removed on a guess");
            assert!(
                is_left_over || !self.is_last_readable(id),
                "{id:.4} was the only readable version"
            );
        }
        self.world.truth.erase(id);
    }

    /// Whether a version can be read, and the one that has its name is known not to be.
    fn is_last_readable(&self, id: ObjectId) -> bool {
        let (truth, heard) = (&self.world.truth, self.heard());
        let rival = truth.names[truth.versions[&id].manifest.name()].listed;
        let is_readable = |&piece: &ObjectId| {
            let packs = truth.versions[&piece].packs.iter().copied();
            let own = Some(piece).filter(|it| !truth.versions[it].has_moved);
            let mut copies = packs.filter(|&pack| truth.is_listed(pack)).chain(own);
            copies.any(|copy| self.is_decodable(copy, &files(&heard, copy)))
        };
        rival.is_some_and(|rival| self.is_known_unreadable(rival))
            && truth.pieces(id).iter().all(is_readable)
    }

    /// Each name stands for the version that users were told of.
    pub(super) fn check_names(&mut self) {
        for (name, known) in &self.world.truth.names {
            let shown = self.machine().listed(&name_of_text(name));
            assert_eq!(shown, known.listed, "{name:?}");
        }
    }

    /// The counts that the controller keeps are what a look at each object gives.
    pub(super) fn check_totals(&self) {
        let (machine, all) = (self.machine(), Listing::new(Space::Objects, "", usize::MAX));
        let (objects, set_aside) = (machine.page(&all, false).entries, machine.quarantined());
        assert_eq!(machine.totals(), Totals::over(&objects, set_aside.count()));
    }

    /// Only a fragment that is removed and unread, or has a verified replacement, may be deleted.
    pub(super) fn check_deletion(&mut self, at: Number, holding: Holding) {
        let (id, version) = (holding.object, &self.world.truth.versions[&holding.object]);
        let sources = self.live_sources(id);
        let doomed = self.nodes.get(&at).and_then(|node| node.file(holding));
        let replaces = |index| {
            sources.iter().any(|source| {
                let other = number(source.contact.id);
                let file = self.nodes.get(&other).and_then(|n| n.store.get(&id));
                let spoiled = file.and_then(|file| file.body.spoiled_at).zip(doomed);
                let stale = spoiled
                    .is_some_and(|(time, doomed)| time + IN_TRANSIT < doomed.body.reported_at);
                let session = self.sessions.get(&other);
                let noticed = session.is_none_or(|open| !open.link.is_settled());
                source.holding.index == index
                    && other != at
                    && version.made.contains(&(index, other))
                    && (!stale || noticed)
            })
        };
        let index = doomed.map_or(holding.index, |file| file.body.written.0.held.index);
        let truth = &self.world.truth;
        let is_read = truth.readers.contains(&id) || truth.parts_in_use.iter().any(|it| it.1 == id);
        let removed = (version.erasable || version.has_moved) && !is_read && sources.is_empty();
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
        let is_pack = self.truth.versions[&manifest.id()].pack.is_some();
        let is_heard = self.sessions.get(&at).is_some_and(|it| !it.link.failing);
        assert!(
            !(is_pack && is_heard && node.host.is_old),
            "n{at} keeps no notes"
        );
        let known = |old: &&File| old.body.in_inventory && old.fragment.is_identified();
        let stores = order.steps.iter().filter_map(|it| it.1.store.as_ref());
        for (new, old) in stores.zip(node.store.get(&manifest.id()).filter(known)) {
            let (new, old) = (new.held.index, old.holding());
            assert_eq!(new, old.index, "n{at} is to overwrite {}", file(&old));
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
            readable.extend(known.listed.map(|id| self.carrier(id)));
            if let Some(owed) = known.owed.filter(|&owed| Some(owed) != known.listed) {
                let files = files(&heard, owed);
                let is_marked = |file: &File| file.fragment.listed && file.opens();
                let due = files.iter().any(|(_, file)| is_marked(file))
                    && !self.truth.versions[&owed].has_moved
                    && self.is_decodable(owed, &files);
                let is_read = |pack| self.truth.is_listed(pack) && self.can_decode(pack);
                let due = (due
                    || (self.machine().knows_names() && self.telling_packs(owed).any(is_read)))
                    && self.world.truth.is_numbered_last(owed);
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
        let (mut sources, mut holders) = (self.machine().sources(id), 0u128);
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
        let readable = sources.iter().filter_map(|source| offered(source.holding));
        let generations = Vec::from_iter(readable.map(|(_, file)| file.body.generation));
        let proof = self.world.truth.versions[&id].proved_by.as_ref();
        let proved = proof.is_some_and(|proof| proof.iter().all(|g| generations.contains(g)));
        if proved || !self.is_decodable(id, &files) {
            return None;
        }
        let is_read =
            self.decode(id, &sources).is_some() && sources.len() >= self.truth.versions[&id].k();
        assert!(is_read, "{id:.4} has k good blocks and cannot be read");
        Some(generations)
    }

    /// Whether the nodes that have been heard could give an object back.
    pub(super) fn can_decode(&self, id: ObjectId) -> bool {
        self.is_decodable(id, &files(&self.heard(), id))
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

    /// The nodes whose every notice has been heard, and that have had every instruction.
    fn heard(&self) -> Vec<(Number, &Node)> {
        let settled = self.sessions.iter().filter(|(_, it)| it.link.is_settled());
        settled.map(|(&at, _)| (at, &self.nodes[&at])).collect()
    }

    /// The version that users may count on under this name.
    pub(crate) fn owed(&self, name: &str) -> Option<ObjectId> {
        self.world.truth.names.get(name)?.owed
    }

    /// How many fragments of listed versions are live, hidden ones included.
    pub(crate) fn listed_fragments(&self) -> usize {
        let listed = self.truth.listed().filter(|&id| self.carrier(id) == id);
        listed.map(|id| self.live_sources(id).len()).sum()
    }

    /// The nodes that really hold a fragment of the object, in the order of its fragments.
    pub(crate) fn holders(&self, name: &str) -> Vec<Number> {
        let id = self.owed(name).expect("the object is not stored");
        let id = if self.is_down() { id } else { self.carrier(id) };
        let index = |(&at, node): (_, &Node)| Some((node.store.get(&id)?.header.held.index, at));
        let holders: BTreeSet<_> = self.nodes.iter().filter_map(index).collect();
        holders.into_iter().map(|(_, at)| at).collect()
    }

    /// What must hold once faults have stopped, damage is found, nodes are plenty, and whatever
    /// was set aside has had its time.
    pub(crate) fn check_healed(&self) {
        // Only a version that is forgotten, or outlasts a lost one of its name or is a part, stays set aside.
        let kept_on = self.machine().status(false).quarantine;
        let forgotten = QuarantineReason::Forgotten;
        for version in kept_on.iter().filter(|it| it.reason != forgotten) {
            let (truth, id) = (&self.world.truth, version.id.parse().unwrap());
            let rival = truth.names[truth.versions[&id].manifest.name()].listed;
            let mut versions = truth.versions.values();
            assert!(
                rival.is_some_and(|rival| self.is_lost(rival))
                    || versions.any(|index| index.parts.contains(&id)),
                "{version:?} is never erased"
            );
        }
        let is_idle = self.agenda.next_time().is_none()
            && (self.next_time().is_none() || !kept_on.is_empty());
        assert!(is_idle, "something is still scheduled");
        assert_eq!(self.machine().repairs_in_flight(), 0, "a repair is stuck");
        assert!(!self.is_putting(), "a put is never answered");
        let is_any_lost = self.truth.listed().any(|id| self.is_lost(id));
        for node in self.machine().status(false).nodes {
            // What is left of a lost object may be on a node that has departed, or be damaged.
            let is_needed = is_any_lost && (node.state == NodeState::Departed || node.damaged > 0);
            assert!(
                node.draining == node.drained || is_needed,
                "{node:?} is not emptied"
            );
        }
        let (status, heard) = (self.machine().status(false), self.heard());
        for object in &status.objects {
            let (name, id) = (&object.name, self.carrier(object.id.parse().unwrap()));
            if object.parts > 0 {
                let is_called_lost = object.state == ObjectState::Lost;
                assert_eq!(is_called_lost, self.is_lost(id), "{name}");
                let settled = [ObjectState::Lost, ObjectState::Whole, ObjectState::Degraded];
                assert!(settled.contains(&object.state), "{object:?}");
                continue;
            }
            let files = files(&heard, id);
            let whole = files.iter().filter(|(_, it)| it.body.spoiled_at.is_none());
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
                let (version, sources) = (&self.world.truth.versions[&id], self.live_sources(id));
                let index = held.header.held.index;
                let holder = sources.iter().find(|source| source.holding.index == index);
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
                        !version.recorded && listed.is_none_or(|v| self.truth.is_newer(id, v))
                    }
                };
                assert!(kept, "n{at} keeps {}", file(&held.holding()));
            }
        }
        assert!(status.unclaimed >= unclaimed.len(), "{status:?}");
        self.check_uploads_are_settled();
        self.check_erased();
    }

    /// Whether a listed version lacks a part, or cannot be decoded.
    pub(super) fn is_lost(&self, id: ObjectId) -> bool {
        let (truth, heard) = (&self.world.truth, self.heard());
        truth.pieces(self.carrier(id)).into_iter().any(|piece| {
            truth.names[truth.versions[&piece].manifest.name()].listed != Some(piece)
                || !self.is_decodable(piece, &files(&heard, piece))
        })
    }
}

/// The files of an object on those of these nodes that are honest, and have their folder.
fn files<'a>(nodes: &[(Number, &'a Node)], id: ObjectId) -> Vec<(Number, &'a File)> {
    let serves = |node: &Node| !node.host.lies && !node.host.unmounted;
    let nodes = nodes.iter().filter(|(_, node)| serves(node));
    let files = nodes.filter_map(|&(at, node)| Some((at, node.store.get(&id)?)));
    files.collect()
}
