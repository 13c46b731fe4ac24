//! Writes objects straight into a catalog file, since a million puts would take hours.

use std::ops::Range;
use std::path::Path;

use planaria_coding::{
    Code, Coefficients, Encoder, FragmentIndex, Held, ManifestBuilder, ObjectId,
};
use planaria_wire::message::v2::{Fragment, Integrity};
use planaria_wire::message::{Holding, Tag};
use rand::SeedableRng;
use rand::seq::index::sample;
use rand_chacha::ChaCha8Rng;
use redb::{Database, TableDefinition};

use crate::cluster::content;
use crate::stand_in::StandIn;

const MANIFESTS: TableDefinition<&[u8; 16], &[u8]> = TableDefinition::new("manifests");
const PLACEMENTS: TableDefinition<&[u8; 16], &[u8]> = TableDefinition::new("placements");
const SIZE: usize = 4096;

/// Adds the objects with these numbers, each on nodes drawn at random, and tells those nodes.
pub(crate) fn fill(file: &Path, numbers: Range<usize>, code: &Code, nodes: &[StandIn]) {
    let database = Database::open(file).unwrap();
    let transaction = database.begin_write().unwrap();
    let mut manifests = transaction.open_table(MANIFESTS).unwrap();
    let mut placements = transaction.open_table(PLACEMENTS).unwrap();
    let (mut random, n) = (ChaCha8Rng::seed_from_u64(1), code.design().params().n());
    let data = bytes::Bytes::from(content("data", SIZE));
    for number in numbers {
        let name = format!("photos/2026/album-{:04}/{number:08}.jpg", number / 1000);
        let id = ObjectId::from_bytes(content(&name, 16).try_into().unwrap());
        let mut builder = ManifestBuilder::new(code, id);
        builder.push(&Encoder::new(code, id).encode(0, data.clone()).unwrap());
        let manifest = builder.finish(name, 1, Vec::new()).unwrap();
        let digest = manifest.digest();
        let holders = sample(&mut random, nodes.len(), n).into_iter();
        let place = |(index, node): (FragmentIndex, usize)| {
            let (tag, copy) = (Tag::new(&digest, &Held::original(index)), number as u64);
            let holding = Holding {
                object: id,
                index,
                tag,
                copy,
            };
            nodes[node].add(Fragment::new(holding, Integrity::Sound, true));
            Some((nodes[node].id(), Coefficients::default()))
        };
        let (is_repairing, slots) = (
            false,
            Vec::from_iter(FragmentIndex::all(n).zip(holders).map(place)),
        );
        let row = postcard::to_stdvec(&(is_repairing, slots)).unwrap();
        placements.insert(id.as_bytes(), &row[..]).unwrap();
        let row = postcard::to_stdvec(&manifest).unwrap();
        manifests.insert(id.as_bytes(), &row[..]).unwrap();
    }
    drop((manifests, placements));
    transaction.commit().unwrap();
}
