//! Writes objects straight into a catalog file, since a million puts would take hours.

use std::ops::Range;
use std::path::Path;

use bytes::Bytes;
use planaria_coding::{
    Code, Coefficients, Encoder, FragmentIndex, Held, Manifest, ManifestBuilder, ObjectId,
};
use planaria_protocol::internal::{Member, PackBuilder};
use planaria_protocol::{Fragment, Holding, Integrity, Label, Tag};
use rand::SeedableRng;
use rand::seq::index::sample;
use rand_chacha::ChaCha8Rng;
use redb::{Database, TableDefinition, WriteTransaction};

use crate::cluster::content;
use crate::stand_in::StandIn;

const MANIFESTS: TableDefinition<&[u8; 16], &[u8]> = TableDefinition::new("manifests");
const PLACEMENTS: TableDefinition<&[u8; 16], &[u8]> = TableDefinition::new("placements");
const INDEXES: TableDefinition<&[u8; 16], &[u8]> = TableDefinition::new("indexes");
const SIZE: usize = 4096;
/// A full merge of objects of that size has so many.
const MEMBERS: usize = 4096;

/// Adds the objects with these numbers, each on nodes drawn at random, and tells those nodes.
pub(crate) fn fill(file: &Path, numbers: Range<usize>, code: &Code, nodes: &[StandIn]) {
    let data = Bytes::from(content("data", SIZE));
    let manifests = numbers.map(|number| {
        let name = name(number);
        let mut builder = ManifestBuilder::new(code, id(&name));
        builder.push(
            &Encoder::new(code, id(&name))
                .encode(0, data.clone())
                .unwrap(),
        );
        builder.finish(name, 1, Vec::new()).unwrap()
    });
    write(file, |transaction| place(transaction, manifests, nodes));
}

/// As [`fill`], for so many objects in packs. They have what S3 keeps with an object, and each pack
/// has names from all over, which is the slowest to load.
pub(crate) fn fill_packs(file: &Path, objects: usize, code: &Code, nodes: &[StandIn]) {
    let (data, packs) = (content("data", SIZE), objects.div_ceil(MEMBERS));
    let mut member = Member::new(id(""), 0, Label::new("".into()), &data);
    member.details.headers = vec![("content-type".into(), "image/jpeg".into())];
    let zeros = Bytes::from(vec![0; code.stripe_bytes()]);
    write(file, |transaction| {
        let mut indexes = transaction.open_table(INDEXES).unwrap();
        let manifests = (0..packs).map(|pack| {
            let (mut index, pack_id) = (PackBuilder::default(), id(&format!("pack {pack}")));
            for number in (pack..objects).step_by(packs) {
                (member.id, member.name) = (id(&name(number)), name(number));
                (member.version, member.details.etag) = (1 << 50, Some(member.id.to_string()));
                assert!(index.push(&member));
            }
            let (_, attribute, stored) = index.finish();
            indexes.insert(pack_id.as_bytes(), &stored[..]).unwrap();
            // Nobody reads the content, so its stripes need only have the right lengths.
            let size = attribute.index_offset as usize + stored.len();
            let (encoder, mut builder) = (
                Encoder::new(code, pack_id),
                ManifestBuilder::new(code, pack_id),
            );
            for (stripe, start) in (0..).zip((0..size).step_by(zeros.len())) {
                let piece = zeros.slice(..zeros.len().min(size - start));
                builder.push(&encoder.encode(stripe, piece).unwrap());
            }
            let label = Label::of_pack(pack_id, attribute);
            let (name, attributes) = label.write((pack_id, 1, size as u64), None);
            builder
                .finish_with(name, 1, Vec::new(), attributes)
                .unwrap()
        });
        place(transaction, manifests, nodes);
    });
}

fn name(number: usize) -> String {
    format!("photos/2026/album-{:04}/{number:08}.jpg", number / 1000)
}

fn id(name: &str) -> ObjectId {
    ObjectId::from_bytes(content(name, 16).try_into().unwrap())
}

fn write(file: &Path, fill: impl FnOnce(&WriteTransaction)) {
    let database = Database::open(file).unwrap();
    let transaction = database.begin_write().unwrap();
    fill(&transaction);
    transaction.commit().unwrap();
}

fn place(to: &WriteTransaction, objects: impl Iterator<Item = Manifest>, nodes: &[StandIn]) {
    let mut manifests = to.open_table(MANIFESTS).unwrap();
    let mut placements = to.open_table(PLACEMENTS).unwrap();
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for (copy, manifest) in (0..).zip(objects) {
        let (id, digest, n) = (
            manifest.id(),
            manifest.digest(),
            manifest.code().design().params().n(),
        );
        let holders = sample(&mut random, nodes.len(), n).into_iter();
        let place = |(index, node): (FragmentIndex, usize)| {
            let holding = Holding {
                object: id,
                index,
                tag: Tag::new(&digest, &Held::original(index)),
                copy,
            };
            nodes[node].add(Fragment::new(holding, Integrity::Sound, true));
            Some((nodes[node].id(), Coefficients::default()))
        };
        let is_repairing = false;
        let slots = Vec::from_iter(FragmentIndex::all(n).zip(holders).map(place));
        let row = postcard::to_stdvec(&(is_repairing, slots)).unwrap();
        placements.insert(id.as_bytes(), &row[..]).unwrap();
        let row = postcard::to_stdvec(&manifest).unwrap();
        manifests.insert(id.as_bytes(), &row[..]).unwrap();
    }
}
