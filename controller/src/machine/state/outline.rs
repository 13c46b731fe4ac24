//! As much of an object's label as decisions depend on.

use planaria_coding::{Manifest, ObjectId};
use planaria_gateway::{Label, LabelError, Name, Role, UploadId};
use planaria_wire::Keyring;

pub(crate) struct Outline {
    pub(crate) name: Name,
    /// The size of its content.
    pub(crate) size: u64,
    pub(crate) upload: Option<(UploadId, Role)>,
    /// The parts that have its content, if it is the index of a multipart object.
    pub(crate) parts: Box<[ObjectId]>,
    /// Why its label cannot be read. It is then kept and repaired under a stand-in name.
    pub(crate) locked: Option<LabelError>,
}

impl Outline {
    pub(crate) fn read(manifest: &Manifest, keys: Option<&Keyring>) -> Self {
        match Label::read(manifest, keys) {
            Ok(label) => Self {
                upload: label.upload(),
                parts: (label.index.iter())
                    .flat_map(|index| index.parts.iter().map(|part| part.id))
                    .collect(),
                name: label.name,
                size: label.size,
                locked: None,
            },
            Err(error) => Self {
                name: Label::stand_in(manifest.id()).into(),
                size: manifest.size(),
                upload: None,
                parts: Box::default(),
                locked: Some(error),
            },
        }
    }
}
