//! As much of an object's label as decisions depend on.

use std::sync::Arc;

use planaria_coding::{Manifest, ObjectId};
use planaria_gateway::{Label, LabelError, Name, Role, Space, UploadId};
use planaria_wire::Keyring;

pub(crate) struct Outline {
    pub(crate) space: Space,
    /// Its name within that space, which the namespace shares.
    pub(super) text: Arc<str>,
    /// The size of its content.
    pub(crate) size: u64,
    /// Why its label cannot be read. It is then kept and repaired under a stand-in name.
    pub(crate) locked: Option<LabelError>,
    multipart: Option<Box<Multipart>>,
}

struct Multipart {
    upload: (UploadId, Role),
    parts: Box<[ObjectId]>,
}

impl Outline {
    pub(crate) fn read(manifest: &Manifest, keys: Option<&Keyring>) -> Self {
        match Label::read(manifest, keys) {
            Ok(label) => Self {
                multipart: label.upload().map(|upload| {
                    let parts = label.index.iter().flat_map(|index| &index.parts);
                    let parts = parts.map(|part| part.id).collect();
                    Box::new(Multipart { upload, parts })
                }),
                space: label.name.space,
                text: label.name.text.into(),
                size: label.size,
                locked: None,
            },
            Err(error) => Self {
                space: Space::Objects,
                text: Label::stand_in(manifest.id()).into(),
                size: manifest.size(),
                multipart: None,
                locked: Some(error),
            },
        }
    }

    pub(crate) fn name(&self) -> Name {
        Name::new(self.space, &*self.text)
    }

    pub(crate) fn upload(&self) -> Option<(UploadId, Role)> {
        Some(self.multipart.as_ref()?.upload)
    }

    /// The parts that have its content, if it is the index of a multipart object.
    pub(crate) fn parts(&self) -> &[ObjectId] {
        self.multipart.as_ref().map_or(&[], |it| &it.parts)
    }
}
