//! Manifests as the controller keeps them in memory, by the million.

use std::collections::HashSet;
use std::sync::Arc;

use planaria_coding::{Code, Manifest, ObjectId};

/// A longer manifest is kept as it is. Packing would save little of it, and unpacking take long.
const LONGEST_PACKED: usize = 1024;

/// A manifest in its stored form, beside the few fields that decisions look at.
#[derive(Clone, Debug)]
pub(crate) struct PackedManifest {
    pub(crate) id: ObjectId,
    pub(crate) code: Arc<Code>,
    pub(crate) version: u64,
    pub(crate) size: u64,
    /// The most that one of its fragments takes on a disk.
    pub(crate) file_bytes: u64,
    pub(crate) digest: [u8; 32],
    pub(crate) format: u16,
    form: Form,
}

#[derive(Clone, Debug)]
enum Form {
    Stored(Box<[u8]>),
    Whole(Arc<Manifest>),
}

/// Has the manifests that it packs share their codes.
#[derive(Clone, Debug, Default)]
pub(crate) struct Packer {
    codes: HashSet<Arc<Code>>,
}

impl Packer {
    pub(crate) fn pack(&mut self, manifest: &Arc<Manifest>) -> PackedManifest {
        PackedManifest {
            id: manifest.id(),
            code: self.share(manifest.code()),
            version: manifest.version(),
            size: manifest.size(),
            file_bytes: manifest.fragment_file_bytes(),
            digest: manifest.digest(),
            format: manifest.format(),
            form: match postcard::to_slice(manifest, &mut [0; LONGEST_PACKED]) {
                Ok(stored) => Form::Stored(Box::from(&*stored)),
                Err(_) => Form::Whole(manifest.clone()),
            },
        }
    }

    fn share(&mut self, code: &Code) -> Arc<Code> {
        if let Some(shared) = self.codes.get(code) {
            return shared.clone();
        }
        self.codes.retain(|code| Arc::strong_count(code) > 1);
        let shared = Arc::new(code.clone());
        self.codes.insert(shared.clone());
        shared
    }
}

impl PackedManifest {
    pub(crate) fn unpack(&self) -> Arc<Manifest> {
        match &self.form {
            Form::Stored(bytes) => postcard::from_bytes(bytes).expect("a manifest made the bytes"),
            Form::Whole(manifest) => manifest.clone(),
        }
    }
}
