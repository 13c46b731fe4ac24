//! As much of an object's label as decisions depend on.

use std::sync::Arc;

use planaria_coding::{Manifest, ObjectId};
use planaria_protocol::{Keyring, Label, LabelError, Name, Space, UploadId, UploadRole};

pub(crate) struct Outline {
    pub(crate) space: Space,
    /// Its name within that space, which the namespace shares.
    pub(super) text: Arc<str>,
    /// The size of its content.
    pub(crate) size: u64,
    /// Why its label cannot be read. It is then kept and repaired under a stand-in name.
    pub(crate) label_error: Option<LabelError>,
    /// Whether its content is encrypted, or for a pack, that of its members.
    pub(crate) is_encrypted: bool,
    multipart: Option<Box<Multipart>>,
}

struct Multipart {
    upload: (UploadId, UploadRole),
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
                is_encrypted: label.key.is_some() || label.pack.is_some_and(|it| it.is_sealed()),
                space: label.name.space,
                text: label.name.text.into(),
                size: label.size,
                label_error: None,
            },
            Err(error) => Self {
                space: Space::Objects,
                text: Label::stand_in(manifest.id()).into(),
                size: manifest.size(),
                is_encrypted: false,
                multipart: None,
                label_error: Some(error),
            },
        }
    }

    pub(crate) fn name(&self) -> Name {
        Name::new(self.space, &*self.text)
    }

    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    pub(crate) fn upload(&self) -> Option<(UploadId, UploadRole)> {
        Some(self.multipart.as_ref()?.upload)
    }

    /// The parts that have its content, if it is the index of a multipart object.
    pub(crate) fn parts(&self) -> &[ObjectId] {
        self.multipart.as_ref().map_or(&[], |it| &it.parts)
    }
}
