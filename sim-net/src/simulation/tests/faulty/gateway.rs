//! Puts, gets and deletes, through the calls that the real gateway makes.

use std::sync::Arc;

use bytes::Bytes;
use planaria_coding::{Encoder, FragmentHeader, FragmentIndex, Held, ManifestBuilder, ObjectId};
use planaria_controller::Options;
use planaria_controller::machine::{PutError, Upload};
use planaria_gateway::{Condition, Versions};

use super::file::Body;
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
        let current = self
            .world
            .truth
            .names
            .get(name)
            .and_then(|known| known.listed);
        let mut condition = Condition::default();
        match current {
            Some(id) if unchanged => condition.if_match = Some(Versions::Listed(vec![id])),
            None if unchanged => condition.if_none_match = Some(Versions::Any),
            _ => {}
        }
        let size = Some(content.len() as u64);
        let clock = ((WALL_CLOCK_START + self.now + self.clock_error) * 1e6) as u64;
        let begun = self.drive(|machine, now| {
            let upload = machine.begin_put(now, options, size)?;
            Ok((
                machine.seal_put(upload.id, name.into(), condition, clock)?,
                upload,
            ))
        })?;
        Some(begun.map(|(version, mut upload)| {
            if let Some(bytes) = self.symbol_bytes {
                upload.code = upload.code.with_symbol_bytes(bytes).unwrap();
            }
            let id = self.encode_and_send(name, version, &upload, content);
            self.world.truth.version(id).expects = unchanged.then_some(current);
            id
        }))
    }

    pub(crate) fn abandon(&mut self, id: ObjectId) {
        self.abandoned.insert(id);
    }

    pub(crate) fn is_putting(&self) -> bool {
        !self.puts.is_empty()
    }

    fn encode_and_send(&mut self, name: &str, version: u64, to: &Upload, data: Bytes) -> ObjectId {
        let (id, n) = (to.id, to.code.design().params().n());
        self.log(format_args!(
            "PUT {name} as {id:.4}, {:?}",
            to.code.design()
        ));
        let encoder = Encoder::new(&to.code, id);
        let mut builder = ManifestBuilder::new(&to.code, id);
        let mut fragments = vec![Vec::new(); n];
        for (stripe, piece) in (0..).zip(data.chunks(to.code.stripe_bytes())) {
            let stripe = encoder.encode(stripe, data.slice_ref(piece)).unwrap();
            builder.push(&stripe);
            for (fragment, block) in fragments.iter_mut().zip(stripe.blocks()) {
                fragment.push(block.clone());
            }
        }
        let manifest = Arc::new(builder.finish(name, version, to.policy.clone()).unwrap());
        let body = |(index, blocks): (_, &Vec<_>)| {
            let (manifest, held) = (manifest.clone(), Held::original(index));
            Body::new(FragmentHeader { manifest, held }, blocks.clone())
        };
        let bodies = FragmentIndex::all(n).zip(&fragments).map(body);
        self.send_fragments(manifest.clone(), to.nodes.iter().copied().zip(bodies));
        self.world.truth.begin(manifest, data, fragments);
        id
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
            self.drive(|machine, now| machine.abort_put(now, id));
            return;
        }
        self.log(format_args!("PUT {id:.4} IS WRITTEN"));
        for (_, answer) in &mut put.written {
            answer.take_if(|_| self.chance(self.weather.disorder));
        }
        self.puts.insert(id, put);
        self.end_put(id);
    }

    pub(super) fn check_answer(&mut self, id: ObjectId, answer: &Result<(), PutError>) {
        self.log(format_args!("PUT {id:.4} IS ANSWERED: {answer:?}"));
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

    /// The nodes alone must be able to show that a put was acknowledged.
    fn check_marked(&self, id: ObjectId) {
        let sources = self.machine().sources(id);
        let files = sources.iter().filter_map(|source| {
            self.nodes
                .get(&number(source.contact.id))?
                .file(source.holding)
        });
        let marks: Vec<_> = files.map(|file| file.fragment.listed).collect();
        let all_are_there = marks.len() == self.world.truth.versions[&id].originals.len();
        let is_listed = self
            .world
            .truth
            .names
            .values()
            .any(|name| name.listed == Some(id));
        assert!(
            !(all_are_there && is_listed) || marks.contains(&true),
            "{id:.4} is not marked"
        );
    }

    pub(crate) fn remove(&mut self, name: &str) {
        self.log(format_args!("REMOVE {name}"));
        let versions = self.world.truth.versions.iter();
        let in_sight = versions.filter(|(id, version)| {
            version.manifest.name() == name
                && !version.put_here
                && !self.all_sources(**id).is_empty()
        });
        let in_sight: Vec<_> = in_sight.map(|(&id, _)| id).collect();
        let machine = self.machine.as_mut().expect("the controller is down");
        let (removed, actions) = (machine.remove(self.now, name), machine.take_actions());
        if self.sync(&actions) {
            assert_eq!(
                removed,
                self.world.truth.remove(name),
                "the answer to a delete"
            );
            // No version that the controller had heard of may take the name afterwards.
            for id in in_sight.into_iter().filter(|_| removed) {
                self.world.truth.version(id).recorded = true;
            }
            self.act_after_sync(actions);
        }
    }

    /// Starts a get, which pins the version that the name stands for.
    pub(crate) fn open(&mut self, name: &str) -> Option<ObjectId> {
        let id = self.machine.as_mut()?.open(name)?.id();
        self.log(format_args!("OPEN {name}, which is {id:.4}"));
        self.world.truth.readers.push(id);
        Some(id)
    }

    /// The versions that gets have open, oldest get first.
    pub(crate) fn readers(&self) -> &[ObjectId] {
        &self.world.truth.readers
    }

    /// Reads an open version and closes it.
    pub(crate) fn read(&mut self, id: ObjectId) -> Option<Bytes> {
        self.log(format_args!("READ {id:.4}"));
        let content = self.read_version(id);
        let place = self.world.truth.readers.iter().position(|&open| open == id);
        self.world.truth.readers.remove(place.unwrap());
        self.drive(|machine, now| machine.close(now, id));
        content
    }

    pub(crate) fn get(&mut self, name: &str) -> Option<Bytes> {
        let id = self.open(name)?;
        self.read(id)
    }
}
