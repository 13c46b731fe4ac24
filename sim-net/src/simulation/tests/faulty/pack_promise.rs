//! Holding the controller against the truth, where a version is in a pack.
//!
//! The catalog has no record that lists a member. So the truth lists the members of a batch by its own
//! rules, and otherwise checks each change in what the controller shows.

use std::collections::BTreeSet;

use planaria_coding::ObjectId;
use planaria_controller::machine::internal::{Action, Record};

use super::truth::name_of_text;
use super::{Cluster, File, SILENCE, number};

impl Cluster {
    /// A new pack is in the catalog, and with it the puts of a batch.
    pub(super) fn commit_pack(&mut self, id: ObjectId) {
        let (now, truth) = (self.now, &mut self.world.truth);
        assert!(
            truth.versions[&id].put_here,
            "{id:.4} is listed, and was never finished"
        );
        truth.put(id, now);
        if truth.pack(id).is_merge {
            return self.world.merges += 1;
        }
        let mut ended = Vec::new();
        for member in truth.members(id) {
            if truth.may_drop(member) {
                truth.overtake(member);
            } else {
                ended.extend(truth.name_of(member).listed);
                truth.put(member, now);
            }
        }
        truth.unanswered.insert(id, (now, ended));
        self.world.batches += 1;
    }

    /// A name may come to stand for a packed version that the catalog had forgotten.
    pub(super) fn follow_packed_names(&mut self) {
        let truth = &self.world.truth;
        let changed = truth.names.iter().filter_map(|(name, known)| {
            let shown = self.machine().listed(&name_of_text(name))?;
            (Some(shown) != known.listed && !truth.versions[&shown].packs.is_empty())
                .then_some(shown)
        });
        for id in Vec::from_iter(changed) {
            let was_put = self.truth.versions[&id].published_at.is_some();
            assert!(
                was_put,
                "{id:.4} is listed, and its put was never acknowledged"
            );
            self.check_not_noted_as_deleted(id);
            self.check_rediscovery(id);
        }
    }

    /// A put that has waited for a pack's index may overwrite a member in the batch that lists it.
    pub(super) fn follow_overwritten_member(&mut self, put: ObjectId, actions: &[Action]) {
        let (mut indexed, mut removed) = (Vec::new(), Vec::new());
        for action in actions {
            match *action {
                Action::Record(Record::Indexed(pack, _)) => {
                    indexed.extend(self.truth.members(pack))
                }
                Action::Record(Record::Removed(id)) => removed.push(id),
                _ => {}
            }
        }
        for id in removed.into_iter().filter(|id| indexed.contains(id)) {
            let [member, put] = [id, put].map(|id| &self.truth.versions[&id]);
            if member.manifest.name() == put.manifest.name()
                && !member.erasable
                && !self.truth.is_listed(id)
            {
                self.check_rediscovery(id);
            }
        }
    }

    /// No node that the controller has heard may have told it that the version is deleted.
    fn check_not_noted_as_deleted(&self, id: ObjectId) {
        let pack = self.carrier(id);
        for (&at, session) in self
            .sessions
            .iter()
            .filter(|it| self.nodes.contains_key(it.0))
        {
            let (node, is_heard) = (&self.nodes[&at], session.link.is_settled());
            let file = node.store.get(&pack).filter(|file| file.body.in_inventory);
            let says_so =
                is_heard && !node.host.is_old && file.is_some_and(|it| self.notes_delete(it, id));
            assert!(!says_so, "{id:.4} is back, though n{at} has it as deleted");
        }
    }

    /// Says whether a tombstone is for a pack, or for the fragments of a version that has moved into
    /// one. If so, no version that users count on may be left without a copy.
    pub(super) fn follow_packed_tombstone(&mut self, id: ObjectId) -> bool {
        let Some(version) = self.world.truth.versions.get(&id) else {
            return false;
        };
        if version.pack.is_some() && self.world.truth.name_of(id).listed.take().is_some() {
            for member in self.truth.members(id) {
                let is_spare = self.rely_on_a_pack(member) || self.truth.versions[&member].erasable;
                assert!(
                    is_spare,
                    "{id:.4} is removed, and {member:.4} is in no other pack"
                );
            }
            self.world.truth.erase(id);
            return true;
        }
        if self.truth.is_merge(id) && !self.truth.pack(id).is_relied_on {
            self.world.truth.erase(id);
            return true;
        }
        let is_move = !self.truth.versions[&id].packs.is_empty() && self.is_kept(id);
        if is_move {
            assert!(self.rely_on_a_pack(id), "{id:.4} is moved to no pack");
            self.world.truth.version(id).has_moved = true;
        }
        is_move
    }

    /// A version has been given a tombstone that erases it. A note may have told the controller that
    /// it was deleted, and a pack that was set aside takes with it the puts that it alone had.
    pub(super) fn follow_erasure(&mut self, id: ObjectId) {
        let truth = &mut self.world.truth;
        let Some(version) = truth.versions.get(&id) else {
            return;
        };
        if !version.packs.is_empty() {
            truth.name_of(id).listed.take_if(|listed| *listed == id);
        } else if version.pack.is_some() && version.published_at.is_some() {
            for member in truth.members(id) {
                truth.name_of(member).owed.take_if(|owed| *owed == member);
            }
        }
    }

    /// Whether the controller lists a version, or has it set aside.
    fn is_kept(&self, id: ObjectId) -> bool {
        let name = name_of_text(self.truth.versions[&id].manifest.name());
        self.machine().listed(&name) == Some(id)
            || self
                .machine()
                .quarantined()
                .any(|it| it.id == id.to_string())
    }

    /// A copy of a version is given up. Says whether a listed pack has another, and some node has marked
    /// that pack on its disk.
    fn rely_on_a_pack(&mut self, id: ObjectId) -> bool {
        let (carrier, truth) = (self.carrier(id), &mut self.world.truth);
        (truth.version(carrier).pack.iter_mut()).for_each(|pack| pack.is_relied_on = true);
        let mut packs = truth.versions[&id].packs.iter();
        packs.any(|pack| truth.is_listed(*pack) && truth.versions[pack].was_marked)
    }

    /// The object whose fragments the controller has a version read from.
    pub(super) fn carrier(&self, id: ObjectId) -> ObjectId {
        let version = &self.truth.versions[&id];
        if version.packs.is_empty() {
            return id;
        }
        let shown = self.machine().object(version.manifest.name());
        let pack = shown
            .filter(|it| it.id == id.to_string())
            .and_then(|it| it.pack);
        pack.map_or(id, |pack| pack.parse().unwrap())
    }

    /// The packs of a version from which the controller could have learned of it by now.
    pub(super) fn telling_packs(&self, id: ObjectId) -> impl Iterator<Item = ObjectId> {
        let packs = self.truth.versions[&id].packs.iter().copied();
        packs.filter(|&pack| {
            self.truth.pack(pack).unread_in != Some(self.world.starts)
                && self.truth.versions[&pack].published_at.is_some()
                && !(self.truth.versions[&pack].erasable && self.truth.versions[&pack].recorded)
        })
    }

    /// A put or a delete is answered. Unless the nodes took too long, no k holders of a pack may
    /// together bring back what it has ended.
    pub(super) fn check_noted(&mut self, answer: ObjectId) {
        let Some((since, ended)) = self.world.truth.unanswered.remove(&answer) else {
            return;
        };
        if !self.checked || self.now >= since + SILENCE - 1e-6 {
            return;
        }
        for id in ended {
            let mut packs = self.truth.versions[&id].packs.clone();
            // A pack that is listed later is told before it is marked.
            packs.retain(|&pack| self.truth.is_indexed_by(pack, since));
            for pack in packs {
                let sources = self.live_sources(pack);
                let files = sources.iter().filter_map(|source| {
                    let at = number(source.contact.id);
                    let node = self.nodes.get(&at).filter(|node| !node.host.is_old)?;
                    node.file(source.holding)
                        .filter(|file| !file.body.refused_note)
                });
                // A holder that joins again drops out first, and that may be what ends the wait.
                let files = files.filter(|file| file.body.reported_at < self.now);
                let unaware = files.filter(|file| !self.notes_delete(file, id)).count();
                let k = self.truth.versions[&pack].k();
                assert!(
                    unaware < k,
                    "{id:.4} has ended, and {unaware} holders of {pack:.4} do not know"
                );
                self.world.noted_deletes += 1;
            }
        }
    }

    /// A node is told to mark a pack as listed, so it must know which members died in the merge.
    pub(super) fn check_marking(&self, at: usize, pack: ObjectId) {
        let Some(node) = self.nodes.get(&at).filter(|node| !node.host.is_old) else {
            return;
        };
        let is_heard = self.sessions.get(&at).is_some_and(|it| !it.link.failing);
        let file = node
            .store
            .get(&pack)
            .filter(|file| is_heard && !file.body.refused_note);
        let version = &self.truth.versions[&pack];
        let is_new = version.put_here && version.published_at == Some(self.now);
        for id in self.truth.members(pack).into_iter().filter(|_| is_new) {
            let is_told = self.is_kept(id) || file.is_none_or(|file| self.notes_delete(file, id));
            assert!(
                is_told,
                "n{at} is to mark {pack:.4}, and does not know that {id:.4} is gone"
            );
        }
    }

    /// Whether a file of a pack has a note that names this version as deleted.
    fn notes_delete(&self, file: &File, id: ObjectId) -> bool {
        let note = file.body.note.as_ref().and_then(|note| note.unverified());
        note.is_some_and(|(deleted, _)| {
            let index = &self.truth.pack(file.holding().object).index;
            deleted.iter().any(|position| index.id(position) == id)
        })
    }

    /// Once the cluster has healed, no pack that can be read has the bytes of a version that is gone.
    pub(super) fn check_erased(&self) {
        assert_eq!(
            self.machine().status(false).packing.in_flight,
            0,
            "a merge is stuck"
        );
        let packs = self
            .truth
            .listed()
            .filter(|id| self.truth.versions[id].pack.is_some());
        for pack in packs.filter(|&pack| !self.is_lost(pack)) {
            for id in self.truth.members(pack) {
                assert!(self.is_kept(id), "{pack:.4} still has the bytes of {id:.4}");
            }
        }
    }

    /// Destroys the catalog of a cluster that has healed. What was listed in a pack that can be read
    /// is listed again, and no packed version that was gone is.
    pub(crate) fn check_rebuild(&mut self) {
        let is_packed = |id: &ObjectId| !self.truth.versions[id].packs.is_empty();
        let packed = self.truth.versions.keys().copied().filter(is_packed);
        let (kept, gone): (BTreeSet<_>, BTreeSet<_>) = packed.partition(|&id| self.is_kept(id));
        let is_owed = |&id: &ObjectId| {
            self.carrier(id) != id && self.truth.is_numbered_last(id) && !self.is_lost(id)
        };
        let owed = Vec::from_iter(kept.into_iter().filter(is_owed));
        // What is left of a pack that is lost or unclaimed may decode once nobody remembers that.
        let is_left = |id: &ObjectId| {
            let running = self.nodes.values().filter(|node| node.running);
            running.clone().any(|node| node.store.contains_key(id))
        };
        let gone = Vec::from_iter(gone.into_iter().filter(|id| !is_left(id)));
        self.lose_catalog();
        self.start_controller();
        self.run_for(60.0);
        for id in owed {
            assert!(self.truth.is_listed(id), "a rebuilt catalog lacks {id:.4}");
        }
        for id in gone {
            assert!(
                !self.truth.is_listed(id),
                "a rebuilt catalog has {id:.4}, which was gone"
            );
        }
    }
}
