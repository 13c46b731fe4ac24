//! Puts, gets and deletes, through the calls that the real gateway makes.

use std::sync::Arc;

use bytes::Bytes;
use planaria_coding::{
    Code, Encoder, FragmentHeader, FragmentIndex, Held, Manifest, ManifestBuilder, ObjectId,
};
use planaria_controller::Options;
use planaria_controller::machine::internal::{Opened, Removal};
use planaria_protocol::internal::Member;
use planaria_protocol::{Condition, PutError, Upload, Versions};

use super::file::Body;
use super::multipart::Label;
use super::packs::bytes_of;
use super::truth::name_of_text;
use super::{Cluster, Own, SILENCE, Step, number};

/// The wall clock at the start of a run, in seconds. It leaves room to be set back.
const WALL_CLOCK_START: f64 = 1e9;

impl Cluster {
    /// Starts a put, which goes on as time passes. None if the controller crashes meanwhile.
    pub(crate) fn put(
        &mut self,
        name: &str,
        options: &Options,
        content: Bytes,
    ) -> Option<Result<ObjectId, PutError>> {
        self.put_if(name, options, content, false)
    }

    /// With `unchanged`, the put may take only the place of what the name stands for now.
    pub(crate) fn put_if(
        &mut self,
        name: &str,
        options: &Options,
        content: Bytes,
        unchanged: bool,
    ) -> Option<Result<ObjectId, PutError>> {
        self.put_labelled(name, Label::default(), options, content, unchanged)
    }

    pub(super) fn put_labelled(
        &mut self,
        name: &str,
        label: Label,
        options: &Options,
        content: Bytes,
        unchanged: bool,
    ) -> Option<Result<ObjectId, PutError>> {
        let current = self.truth.names.get(name).and_then(|known| known.listed);
        let mut condition = Condition::default();
        match current {
            Some(id) if unchanged => condition.if_match = Some(Versions::Listed(vec![id])),
            None if unchanged => condition.if_none_match = Some(Versions::Any),
            _ => {}
        }
        let size = Some(content.len() as u64);
        let clock = self.wall_clock();
        let begun = self.drive(|machine, now| {
            let upload = machine.begin_put(now, options, size, 1)?;
            let sealed = machine.seal_put(upload.id, name_of_text(name), condition, clock);
            let version = sealed.inspect_err(|_| machine.abort_put(now, upload.id))?;
            Ok((version, upload))
        })?;
        Some(begun.map(|(version, mut upload)| {
            if let Some(bytes) = self.symbol_bytes {
                upload.code = upload.code.with_symbol_bytes(bytes).unwrap();
            }
            let id = self.encode_and_send(name, label, version, &upload, content);
            self.world.truth.version(id).expects = unchanged.then_some(current);
            id
        }))
    }

    pub(crate) fn abandon(&mut self, id: ObjectId) {
        self.abandoned.insert(id);
    }

    /// The gateway has been silent for too long, so its puts are given up and its gets are closed.
    /// What it has sent to nodes still arrives, and it may yet try to finish a put.
    pub(crate) fn expire_leases(&mut self) {
        let puts = Vec::from_iter(self.puts.values().map(|put| put.manifest.clone()));
        for manifest in puts {
            let id = manifest.id();
            if !self.is_down()
                && self.machine().awaits_finish(&manifest)
                && !self.truth.is_merge(id)
            {
                self.log(format_args!("THE LEASE OF PUT {id:.4} EXPIRES"));
                self.puts.remove(&id);
                self.world.truth.version(id).erasable = true;
                self.world.expired_leases += 1;
                self.drive(|machine, now| {
                    machine.abort_put(now, id);
                    assert!(!machine.awaits_finish(&manifest), "{id:.4} can be finished");
                });
            }
        }
        while let Some(&id) = self.readers().first() {
            self.log(format_args!("THE LEASE OF A GET OF {id:.4} EXPIRES"));
            self.close(id);
        }
    }

    pub(crate) fn is_putting(&self) -> bool {
        !self.puts.is_empty()
    }

    /// The controller's wall clock, in microseconds.
    pub(super) fn wall_clock(&self) -> u64 {
        ((WALL_CLOCK_START + self.now + self.clock_error) * 1e6) as u64
    }

    fn encode_and_send(
        &mut self,
        name: &str,
        label: Label,
        version: u64,
        to: &Upload,
        data: Bytes,
    ) -> ObjectId {
        let (id, design) = (to.id, to.code.design());
        let parts = Vec::from_iter(label.parts.iter().map(|&(part, _)| part));
        let shown = String::from_iter(parts.iter().map(|part| format!(" {part:.4}")));
        self.log(format_args!("PUT {name:?} as {id:.4}{shown}, {design:?}"));
        let (builder, fragments) = encode(&to.code, id, &data);
        let attributes = self.attributes(name, &label);
        let manifest = builder.finish_with(name, version, to.policy.clone(), attributes);
        let manifest = Arc::new(manifest.unwrap());
        let bodies = bodies(&manifest, &fragments);
        self.send_fragments(manifest.clone(), to.nodes.iter().copied().zip(bodies));
        self.world.truth.begin(manifest, data, fragments);
        let version = self.world.truth.version(id);
        (version.upload, version.parts) = (label.upload, parts);
        id
    }

    /// A put is about to take its name. What it erases must not be given up for less.
    pub(super) fn check_commit(&mut self, id: ObjectId) {
        let version = &self.world.truth.versions[&id];
        if let Some(expected) = version.expects {
            self.check_knows(version.manifest.name(), expected);
        }
        for &part in &version.parts {
            assert!(
                !self.is_known_unreadable(part),
                "{id:.4} is completed without {part:.4}"
            );
        }
        self.world.completions += usize::from(!version.parts.is_empty());
    }

    pub(super) fn end_or_stall_put(&mut self, id: ObjectId) {
        if self.chance(self.weather.stalls) {
            let end = self.now + self.up_to(4.0 * SILENCE);
            return self.schedule(end, Step::Own(Own::EndStalledPut(id)));
        }
        self.end_or_abandon_put(id);
    }

    pub(super) fn end_or_abandon_put(&mut self, id: ObjectId) {
        let Some(mut put) = self.puts.remove(&id) else {
            return;
        };
        if self.abandoned.remove(&id) {
            self.log(format_args!("PUT {id:.4} IS ABANDONED"));
            self.world.truth.version(id).erasable = true;
            if self.truth.is_merge(id) {
                self.puts.insert(id, put);
                return self.end_pack(id, true);
            }
            self.drive(|machine, now| machine.abort_put(now, id));
            return;
        }
        self.log(format_args!("PUT {id:.4} IS WRITTEN"));
        for (_, answer) in &mut put.written {
            answer.take_if(|_| self.chance(self.weather.disorder));
        }
        self.puts.insert(id, put);
        match self.truth.versions[&id].pack {
            Some(_) => self.end_pack(id, false),
            None => self.end_put(id),
        }
    }

    pub(super) fn check_answer(&mut self, id: ObjectId, answer: &Result<(), PutError>) {
        self.log(format_args!("PUT {id:.4} IS ANSWERED: {answer:?}"));
        let is_delete =
            self.truth.unanswered.contains_key(&id) && !self.truth.versions.contains_key(&id);
        self.check_noted(id);
        if is_delete || (self.truth.is_merge(id) && answer.is_err()) {
            return;
        }
        assert!(self.puts.contains_key(&id), "nobody waits for {id:.4}");
        let version = &self.world.truth.versions[&id];
        let (published_at, expects) = (version.published_at, version.expects);
        match (answer, published_at) {
            (Ok(()), Some(time)) if self.now < time + SILENCE => self.check_marked(id),
            (Ok(()), Some(_)) => {}
            (Ok(()), None) => assert!(expects.is_none(), "{id:.4} is acknowledged and not stored"),
            (Err(_), published) => assert_eq!(published, None, "{id:.4} is refused and stored"),
        }
    }

    /// The nodes alone must be able to show that a put was acknowledged, also after a power cut.
    fn check_marked(&self, id: ObjectId) {
        let sources = self.live_sources(id);
        let files = sources.iter().filter_map(|source| {
            let node = self.nodes.get(&number(source.contact.id))?;
            node.file(source.holding)
        });
        let marks: Vec<_> = files.map(|file| file.body.listed_on_disk).collect();
        let all_are_there = marks.len() == self.world.truth.versions[&id].originals.len();
        let is_listed = self.truth.listed().any(|listed| listed == id);
        assert!(
            !(all_are_there && is_listed) || marks.contains(&true),
            "{id:.4} is not marked"
        );
    }

    pub(crate) fn remove(&mut self, name: &str) {
        self.log(format_args!("REMOVE {name:?}"));
        let shown = self.look_up(name);
        let versions = self.world.truth.versions.iter();
        let in_sight = versions.filter(|(id, version)| {
            version.manifest.name() == name
                && !version.put_here
                && !self.machine().sources(**id).is_empty()
        });
        let in_sight: Vec<_> = in_sight.map(|(&id, _)| id).collect();
        let machine = self.machine.as_mut().expect("the controller is down");
        let removal = machine.remove(self.now, &name_of_text(name));
        let removed = removal != Removal::Absent;
        let actions = machine.take_actions();
        if self.sync(&actions) {
            assert_eq!(removed, shown.is_some(), "the answer to a delete");
            let ended = Vec::from_iter(self.truth.names.get(name).and_then(|it| it.listed));
            let answer = match removal {
                Removal::Awaiting(answer) => answer,
                _ => ObjectId::from_bytes([0; 16]),
            };
            self.world
                .truth
                .unanswered
                .insert(answer, (self.now, ended));
            self.world.truth.remove(name);
            self.check_noted(ObjectId::from_bytes([0; 16]));
            // No version that the controller had heard of may take the name afterwards.
            for id in in_sight.into_iter().filter(|_| removed) {
                self.world.truth.version(id).recorded = true;
            }
            self.act_after_sync(actions);
        }
    }

    /// Starts a get, which pins the version that the name stands for, or its pack.
    pub(crate) fn open(&mut self, name: &str) -> Option<ObjectId> {
        Some(self.open_member(name)?.0)
    }

    fn open_member(&mut self, name: &str) -> Option<(ObjectId, Option<Box<Member>>)> {
        let shown = self.machine.as_ref().and_then(|_| self.look_up(name));
        let Some(Opened { manifest, member }) = self.machine.as_mut()?.open(name) else {
            assert_eq!(shown, None);
            return None;
        };
        let id = manifest.id();
        assert_eq!(Some(member.as_ref().map_or(id, |it| it.id)), shown);
        if let Some(member) = &member {
            let [pack, own] = [id, member.id].map(|id| &self.truth.versions[&id].content);
            assert_eq!(
                bytes_of(member, pack),
                *own,
                "{name} is elsewhere in {id:.4}"
            );
        }
        self.log(format_args!("OPEN {name}, which is {id:.4}"));
        let truth = &mut self.world.truth;
        truth.readers.push(id);
        let is_listed = |part: &&ObjectId| truth.listed().any(|listed| listed == **part);
        let parts = truth.versions[&id].parts.iter().filter(is_listed);
        let parts = Vec::from_iter(parts.map(|&part| (id, part)));
        truth.parts_in_use.extend(parts);
        Some((id, member))
    }

    /// The versions that gets have open, oldest get first.
    pub(crate) fn readers(&self) -> &[ObjectId] {
        &self.world.truth.readers
    }

    /// Reads an open version and closes it.
    pub(crate) fn read(&mut self, id: ObjectId) -> Option<Bytes> {
        self.log(format_args!("READ {id:.4}"));
        let pieces = self.world.truth.pieces(id).into_iter();
        let pieces = Vec::from_iter(pieces.map(|piece| self.read_version(piece)));
        let content = Option::<Vec<_>>::from_iter(pieces).map(|all| all.concat().into());
        self.close(id);
        content
    }

    fn close(&mut self, id: ObjectId) {
        let place = self.world.truth.readers.iter().position(|&open| open == id);
        self.world.truth.readers.remove(place.unwrap());
        if !self.world.truth.readers.contains(&id) {
            (self.world.truth.parts_in_use).retain(|&(index, _)| index != id);
        }
        self.drive(|machine, now| machine.close(now, id));
    }

    pub(crate) fn get(&mut self, name: &str) -> Option<Bytes> {
        let (id, member) = self.open_member(name)?;
        let content = self.read(id)?;
        Some(member.map_or(content.clone(), |member| bytes_of(&member, &content)))
    }
}

/// The builder of a version's manifest, and the blocks of each of its fragments.
pub(super) fn encode(
    code: &Code,
    id: ObjectId,
    data: &Bytes,
) -> (ManifestBuilder, Vec<Vec<Bytes>>) {
    let (encoder, mut builder) = (Encoder::new(code, id), ManifestBuilder::new(code, id));
    let mut fragments = vec![Vec::new(); code.design().params().n()];
    for (stripe, piece) in (0..).zip(data.chunks(code.stripe_bytes())) {
        let stripe = encoder.encode(stripe, data.slice_ref(piece)).unwrap();
        builder.push(&stripe);
        for (fragment, block) in fragments.iter_mut().zip(stripe.blocks()) {
            fragment.push(block.clone());
        }
    }
    (builder, fragments)
}

pub(super) fn bodies(manifest: &Arc<Manifest>, fragments: &[Vec<Bytes>]) -> Vec<Body> {
    let body = |(index, blocks): (_, &Vec<_>)| {
        let (manifest, held) = (manifest.clone(), Held::original(index));
        Body::new(FragmentHeader { manifest, held }, blocks.clone())
    };
    let indices = FragmentIndex::all(fragments.len());
    indices.zip(fragments).map(body).collect()
}
