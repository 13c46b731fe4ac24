//! Small fragments for the tests to store and to damage.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use planaria_coding::{
    Attributes, Code, Encoder, FragmentHeader, FragmentIndex, Held, ManifestBuilder, ObjectId,
};
use planaria_protocol::internal::PackBuilder;
use planaria_protocol::{Holding, Label};
use planaria_scheme::{Design, Params, Scheme};

use crate::store::{Store, WriteError};

/// This byte of a sample's file is in the first of its three blocks.
pub(crate) const IN_FIRST_BLOCK: usize = 20;

/// A fragment of an object of small stripes.
pub(crate) struct Sample {
    pub(crate) id: ObjectId,
    pub(crate) header: FragmentHeader,
    pub(crate) blocks: Vec<Bytes>,
}

/// Fragment 1 of an object of three stripes.
pub(crate) fn sample(number: u8) -> Sample {
    fragment(number, 1, 3)
}

/// Any fragment of an object of so many stripes.
pub(crate) fn fragment(number: u8, index: u8, stripes: u8) -> Sample {
    labelled(
        number,
        index,
        stripes,
        ("name".into(), Attributes::default()),
    )
}

/// A fragment of one stripe, whose manifest says that it is a pack's.
pub(crate) fn pack(number: u8) -> Sample {
    let id = ObjectId::from_bytes([number; 16]);
    let label = Label::of_pack(id, PackBuilder::default().finish().1);
    labelled(number, 1, 1, label.write((id, 1, 0), None))
}

fn labelled(number: u8, index: u8, stripes: u8, (name, list): (String, Attributes)) -> Sample {
    let design = Design::new(Scheme::DMbr, Params::new(4, 2, 3).unwrap(), 3, None).unwrap();
    let code = Code::new(design, None).unwrap();
    let code = code.with_symbol_bytes(512).unwrap();
    let id = ObjectId::from_bytes([number; 16]);
    let (encoder, mut builder) = (Encoder::new(&code, id), ManifestBuilder::new(&code, id));
    let encode = |stripe: u8| {
        let data = vec![stripe + 1; code.stripe_bytes()];
        let encoded = encoder.encode(stripe.into(), data.into()).unwrap();
        builder.push(&encoded);
        encoded.blocks()[usize::from(index)].clone()
    };
    let blocks = (0..stripes).map(encode).collect();
    let header = FragmentHeader {
        manifest: Arc::new(builder.finish_with(name, 1, Vec::new(), list).unwrap()),
        held: Held::original(FragmentIndex::new(index)),
    };
    Sample { id, header, blocks }
}

impl Sample {
    pub(crate) fn write(&self, store: &Arc<Store>, listed: bool) -> Result<Holding, WriteError> {
        let FragmentHeader { manifest, held } = &self.header;
        let draft = store.draft(manifest.code(), self.id, held.index, listed)?;
        draft.append(&self.blocks)?.commit(&self.header)
    }
}

/// Damages a sample's file, or mends it if it was damaged like this before.
pub(crate) fn flip_bit_in_first_block(path: &Path) {
    alter(path, |file| file[IN_FIRST_BLOCK] ^= 1);
}

pub(crate) fn alter(path: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(path).unwrap();
    change(&mut bytes);
    // A check that runs meanwhile must not see the file half written.
    let altered = path.with_extension("new");
    fs::write(&altered, bytes).unwrap();
    fs::rename(altered, path).unwrap();
}
