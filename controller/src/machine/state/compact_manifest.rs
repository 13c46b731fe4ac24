//! Manifests as the controller keeps them in memory, by the million.

use std::collections::HashSet;
use std::sync::Arc;

use planaria_coding::{Code, Manifest, ObjectId};
use planaria_protocol::Label;

/// A longer manifest is kept as it is. Its stored form would save little, and take long to parse.
const LONGEST_COMPACT: usize = 1024;

/// A manifest in its stored form, beside the few fields that decisions look at.
#[derive(Clone, Debug)]
pub(crate) struct CompactManifest {
    pub(crate) id: ObjectId,
    pub(crate) code: Arc<Code>,
    pub(crate) version: u64,
    pub(crate) size: u64,
    /// The most that one of its fragments takes on a disk.
    pub(crate) file_bytes: u64,
    pub(crate) digest: [u8; 32],
    pub(crate) needs: Needs,
    form: Form,
}

/// What a node must be able to do, to be given a fragment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Needs {
    Nothing,
    Format2,
    /// The fragment is a pack's, so its node must keep deletion notes.
    Notes,
}

impl Needs {
    pub(crate) fn of_format(format: u16) -> Self {
        match format {
            1 => Self::Nothing,
            _ => Self::Format2,
        }
    }
}

#[derive(Clone, Debug)]
enum Form {
    Stored(Box<[u8]>),
    Whole(Arc<Manifest>),
}

/// The codes that compact manifests share.
#[derive(Clone, Debug, Default)]
pub(crate) struct SharedCodes {
    codes: HashSet<Arc<Code>>,
}

impl SharedCodes {
    pub(crate) fn compact(&mut self, manifest: &Arc<Manifest>) -> CompactManifest {
        CompactManifest {
            id: manifest.id(),
            code: self.share(manifest.code()),
            version: manifest.version(),
            size: manifest.size(),
            file_bytes: manifest.fragment_file_bytes(),
            digest: manifest.digest(),
            needs: match Label::is_pack(manifest) {
                true => Needs::Notes,
                false => Needs::of_format(manifest.format()),
            },
            form: match postcard::to_slice(manifest, &mut [0; LONGEST_COMPACT]) {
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

impl CompactManifest {
    pub(crate) fn expand(&self) -> Arc<Manifest> {
        match &self.form {
            Form::Stored(bytes) => postcard::from_bytes(bytes).expect("a manifest made the bytes"),
            Form::Whole(manifest) => manifest.clone(),
        }
    }
}
