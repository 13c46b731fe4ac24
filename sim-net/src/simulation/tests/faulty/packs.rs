//! Batches of puts, merges and reads of indexes, as the real gateway does them, and the notes that
//! nodes keep.

use std::sync::Arc;

use bytes::Bytes;
use planaria_coding::{Manifest, ObjectId};
use planaria_controller::Options;
use planaria_controller::machine::internal::{Event, Greeting, MergeEnd, WrittenPack};
use planaria_protocol::internal::{
    DeletionNote, Member, Merge, MergeInput, PackBuilder, PackIndex,
};
use planaria_protocol::{Label, Name, Notice, Upload};

use super::gateway::{bodies, encode};
use super::truth::Pack;
use super::{Cluster, Number, Own, Step};

/// A pack is longer than an object, and is decoded as often.
const SYMBOL_FACTOR: usize = 8;

impl Cluster {
    /// Starts puts that go out as one pack, and gives that pack's id unless it is declined.
    pub(crate) fn put_batch(
        &mut self,
        puts: &[(&str, Bytes)],
        options: &Options,
    ) -> Option<ObjectId> {
        let (names, clock) = (
            puts.iter().map(|it| it.0.into()).collect(),
            self.wall_clock(),
        );
        let size = puts.iter().map(|it| it.1.len() as u64 + 100).sum();
        let begun =
            self.drive(|machine, now| machine.begin_pack(now, (options, size), names, clock));
        let (begun, mut members) = (begun?.ok()??, Vec::new());
        for (&(id, number), (name, content)) in begun.members.iter().zip(puts) {
            // The truth knows each version by a manifest, which no node is given.
            let builder = encode(&begun.upload.code, id, &Bytes::new()).0;
            let manifest = builder.finish(*name, number, Vec::new()).unwrap();
            self.world
                .truth
                .begin(manifest.into(), content.clone(), Vec::new());
            self.log(format_args!("PUT {name:?} as {id:.4}, in a batch"));
            let member = Member::new(id, number, Label::new(Name::from(*name)), content);
            members.push((member, content.clone()));
        }
        Some(self.send_pack(begun.upload, begun.version, members, false))
    }

    /// Reads a merge's inputs, leaves out those that cannot be read, and starts to write the rest.
    pub(super) fn start_merge(&mut self, merge: Merge) {
        let (id, mut members) = (merge.upload.id, Vec::new());
        for input in merge.inputs {
            let (MergeInput::Object(manifest) | MergeInput::Members(manifest, ..)) = &input;
            self.world.truth.parts_in_use.push((id, manifest.id()));
            let Some(content) = self.read_version(manifest.id()) else {
                continue;
            };
            match input {
                MergeInput::Object(it) => {
                    let label = Label::read(&it, None).unwrap();
                    members.push((Member::new(it.id(), it.version(), label, &content), content));
                }
                MergeInput::Members(_, index, taken) => {
                    let with_bytes = |member: Member| {
                        let bytes = bytes_of(&member, &content);
                        (member, bytes)
                    };
                    members.extend(taken.iter().map(|it| with_bytes(index.member(it))));
                }
            }
        }
        if members.is_empty() {
            self.log(format_args!("the merge {id:.4} can read nothing"));
            self.world.truth.parts_in_use.retain(|it| it.0 != id);
            return self.tell_later(Event::Merged(id, MergeEnd::default()));
        }
        self.send_pack(merge.upload, merge.version, members, true);
        if self.chance(self.weather.disorder) {
            self.abandon(id);
        }
    }

    fn send_pack(
        &mut self,
        mut to: Upload,
        number: u64,
        members: Vec<(Member, Bytes)>,
        is_merge: bool,
    ) -> ObjectId {
        let (id, mut builder, mut content) = (to.id, PackBuilder::default(), Vec::new());
        for (member, bytes) in &members {
            let version = self.world.truth.version(member.id);
            assert_eq!(*bytes, version.content, "{:.4} is packed wrong", member.id);
            assert!(builder.push(member));
            version.packs.push(id);
            content.extend_from_slice(bytes);
        }
        let (index, attribute, stored) = builder.finish();
        let content = Bytes::from([content, stored.clone()].concat());
        if let Some(bytes) = self.symbol_bytes {
            to.code = to.code.with_symbol_bytes(bytes * SYMBOL_FACTOR).unwrap();
        }
        let shown = String::from_iter(members.iter().map(|it| format!(" {:.4}", it.0.id)));
        let kind = if is_merge { "MERGE" } else { "BATCH" };
        self.log(format_args!(
            "{kind} {id:.4} of{shown}, {:?}",
            to.code.design()
        ));
        let (builder, fragments) = encode(&to.code, id, &content);
        let label = Label::of_pack(id, attribute);
        let (name, attributes) = label.write((id, number, content.len() as u64), None);
        let manifest = Arc::new(
            builder
                .finish_with(name, number, to.policy, attributes)
                .unwrap(),
        );
        let bodies = bodies(&manifest, &fragments);
        self.send_fragments(manifest.clone(), to.nodes.into_iter().zip(bodies));
        self.world.truth.begin(manifest, content, fragments);
        self.world.truth.version(id).pack = Some(Pack {
            index: Arc::new(index),
            stored,
            is_merge,
            is_relied_on: false,
            indexed_at: None,
            unread_in: None,
        });
        id
    }

    /// Ends the writes of a pack, or gives them up. A merge has no user to answer.
    pub(super) fn end_pack(&mut self, id: ObjectId, is_abandoned: bool) {
        let (put, pack) = (&self.puts[&id], self.world.truth.pack(id));
        let (manifest, written) = (put.manifest.clone(), put.written.clone());
        let (index, stored) = (pack.index.clone(), pack.stored.clone());
        if !pack.is_merge {
            self.drive(|machine, now| {
                machine
                    .finish_pack(now, manifest, &written, stored)
                    .unwrap()
            });
            return;
        }
        self.puts.remove(&id);
        self.world.truth.parts_in_use.retain(|it| it.0 != id);
        let pack = (!is_abandoned).then_some(WrittenPack {
            manifest,
            index,
            written,
        });
        let end = MergeEnd {
            pack,
            ..MergeEnd::default()
        };
        self.handle(Event::Merged(id, end));
    }

    pub(crate) fn is_merging(&self) -> bool {
        self.puts.keys().any(|&id| self.truth.is_merge(id))
    }

    pub(super) fn read_index(&mut self, pack: &Manifest) {
        let attribute = Label::read(pack, None).unwrap().pack.unwrap();
        let index = self.read_version(pack.id()).map(|content| {
            let stored = content[attribute.index_offset as usize..].to_vec();
            Arc::new(PackIndex::open(stored, &attribute).unwrap())
        });
        self.log(format_args!(
            "the index of {:.4} is read: {index:?}",
            pack.id()
        ));
        self.world.index_reads += usize::from(index.is_some());
        if index.is_none() {
            let start = Some(self.world.starts);
            (self.world.truth.version(pack.id()).pack.iter_mut())
                .for_each(|it| it.unread_in = start);
        }
        self.tell_later(Event::IndexRead(pack.id(), index));
    }

    pub(super) fn add_notes_to_greeting(&self, at: Number, greeting: &mut Greeting) {
        let (node, mut notes) = (&self.nodes[&at], Vec::new());
        for (&pack, file) in &node.store {
            notes.extend(file.body.note.clone().map(|note| (pack, note)));
        }
        if !node.host.is_old {
            (greeting.notices).extend([Notice::KeepsNotes, Notice::Notes(notes)]);
        }
    }

    /// A note is kept, and answered, only once it has been synced.
    pub(super) fn take_note(
        &mut self,
        at: Number,
        pack: ObjectId,
        serial: u64,
        note: DeletionNote,
    ) {
        assert!(!self.nodes[&at].host.is_old, "n{at} keeps no notes");
        if let Some(session) = self.nodes[&at].session {
            let synced = Own::NoteSynced(at, (session, serial), pack, note);
            self.schedule_after(3.0, Step::Own(synced));
        }
    }

    /// Gives a node a note that calls a pack's first member deleted, under a key of its own.
    pub(crate) fn forge_note(&mut self, at: Number, pack: ObjectId) {
        let note = DeletionNote::sign(
            pack,
            &[0].into_iter().collect(),
            &Default::default(),
            &[9; 32],
        );
        self.node(at).store.get_mut(&pack).unwrap().body.note = Some(note);
    }

    /// A real session repeats no instruction, so one that the weather has repeated undoes nothing.
    pub(super) fn keep_note(
        &mut self,
        at: Number,
        sent: (u64, u64),
        pack: ObjectId,
        note: DeletionNote,
    ) {
        if !self.is_in_session(at, sent.0) {
            return;
        }
        let (serial, node) = (sent.1, self.node(at));
        let can_write = !node.host.read_only && !node.host.unmounted;
        let file = node.store.get_mut(&pack);
        let kept = can_write && file.is_some();
        if let Some(file) = file.filter(|file| file.body.noted_by <= sent) {
            (file.body.noted_by, file.body.refused_note) = (sent, !kept);
            if kept {
                file.body.note = Some(note);
            }
        }
        self.notify(at, Notice::Noted { pack, serial, kept });
    }
}

/// A member's bytes in the content of its pack.
pub(super) fn bytes_of(member: &Member, pack: &Bytes) -> Bytes {
    let range = member.range();
    pack.slice(range.start as usize..range.end as usize)
}
