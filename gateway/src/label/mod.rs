//! What a manifest's name and attributes say about an object: its real name, its size, its parts
//! and what S3 keeps with it. With a key, all of that is sealed. docs/fragment-format.md has the
//! stored form.

mod details;
mod pieces;
mod seal;

use planaria_coding::{Attributes, Manifest, ObjectId};
use planaria_wire::Keyring;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub(crate) use self::details::{Algorithm, Checksum, Details};
pub(crate) use self::pieces::ContentKey;
pub use self::pieces::Decryptor;
use crate::{LabelError, Name, Space, UploadId};

/// The tags of attributes. One below [`OPTIONAL`](tag::OPTIONAL) changes how an object is read, so
/// a reader that does not know it must not go on.
mod tag {
    pub(super) const SEALED: u8 = 1;
    pub(super) const SPACE: u8 = 2;
    pub(super) const PARTS: u8 = 3;
    pub(super) const CONTENT_KEY: u8 = 4;
    pub(super) const OPTIONAL: u8 = 128;
    pub(super) const HEADERS: u8 = 128;
    pub(super) const ETAG: u8 = 129;
    pub(super) const CHECKSUM: u8 = 130;
    pub(super) const OPTIONS: u8 = 131;
}

/// A stored version as its owner sees it.
#[derive(Clone, Debug)]
pub struct Label {
    /// Its name.
    pub name: Name,
    /// The size of its content.
    pub size: u64,
    /// The parts that have its content, if it was made by a multipart upload.
    pub index: Option<Index>,
    pub(crate) details: Details,
    pub(crate) key: Option<ContentKey>,
}

/// The parts of a multipart object.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Index {
    /// The upload that made them.
    pub upload: UploadId,
    /// The parts, in order.
    pub parts: Vec<Part>,
}

/// One part of a multipart object. It is stored as a hidden object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Part {
    /// That object's id.
    pub id: ObjectId,
    /// The number that it was uploaded under.
    pub number: u16,
    /// The size of its content.
    pub size: u64,
}

/// What an object is to a multipart upload.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// It shows that the upload has begun and not ended.
    Record,
    /// It is one of the upload's parts.
    Part,
    /// It is the object that the upload became.
    Index,
}

impl Label {
    pub(crate) fn new(name: Name) -> Self {
        Self {
            name,
            size: 0,
            index: None,
            details: Details::default(),
            key: None,
        }
    }

    /// Reads a manifest's label. A manifest with no attributes has one too.
    pub fn read(manifest: &Manifest, keys: Option<&Keyring>) -> Result<Self, LabelError> {
        let unsealed;
        let (name, attributes) = match manifest.attributes().get(tag::SEALED) {
            None => (manifest.name(), manifest.attributes()),
            Some(sealed) => {
                let version = (manifest.id(), manifest.version(), manifest.size());
                unsealed = seal::open(sealed, version, keys)?;
                (unsealed.0.as_str(), &unsealed.1)
            }
        };
        let is_unknown = |&found: &u8| {
            found < tag::OPTIONAL && ![tag::SPACE, tag::PARTS, tag::CONTENT_KEY].contains(&found)
        };
        if let Some(unknown) = attributes.tags().find(is_unknown) {
            return Err(LabelError::Newer(unknown));
        }
        let (index, key): (Option<Index>, Option<_>) = (
            get(attributes, tag::PARTS)?,
            get(attributes, tag::CONTENT_KEY)?,
        );
        let size = match &index {
            Some(index) => index.size(),
            None if key.is_some() => pieces::content_bytes(manifest.size()),
            None => Some(manifest.size()),
        };
        let space = get(attributes, tag::SPACE)?.unwrap_or(Space::Objects);
        Ok(Self {
            name: Name::new(space, name),
            size: size.ok_or(LabelError::Malformed)?,
            index,
            key,
            details: Details {
                headers: get(attributes, tag::HEADERS)?.unwrap_or_default(),
                etag: get(attributes, tag::ETAG)?,
                checksum: get(attributes, tag::CHECKSUM)?,
                options: get(attributes, tag::OPTIONS)?.unwrap_or_default(),
            },
        })
    }

    /// The name and the attributes for the manifest of a version: its id, number and stored size.
    pub(crate) fn write(
        &self,
        version: seal::Version,
        keys: Option<&Keyring>,
    ) -> (String, Attributes) {
        let (mut attributes, details) = (Attributes::default(), &self.details);
        let list = &mut attributes;
        set(list, tag::SPACE, Some(&self.name.space));
        set(list, tag::PARTS, self.index.as_ref());
        set(list, tag::CONTENT_KEY, self.key.as_ref());
        let (headers, options) = (&details.headers, &details.options);
        set(list, tag::HEADERS, Some(headers).filter(|h| !h.is_empty()));
        set(list, tag::ETAG, details.etag.as_ref());
        set(list, tag::CHECKSUM, details.checksum.as_ref());
        set(list, tag::OPTIONS, Some(options).filter(|o| !o.is_empty()));
        let Some(keys) = keys else {
            return (self.name.text.clone(), attributes);
        };
        let mut outer = Attributes::default();
        let sealed = seal::close(&self.name.text, &attributes, version, keys);
        outer.insert(tag::SEALED, sealed);
        (Self::stand_in(version.0), outer)
    }

    /// The name under which an object goes wherever its label cannot be read.
    pub fn stand_in(id: ObjectId) -> String {
        format!("encrypted:{id}")
    }

    /// The upload that the object belongs to, if any.
    pub fn upload(&self) -> Option<(UploadId, Role)> {
        let index = self.index.as_ref().map(|index| (index.upload, Role::Index));
        let record = || Some((self.name.as_upload()?.1, Role::Record));
        let part = || Some((self.name.as_part()?.0, Role::Part));
        index.or_else(record).or_else(part)
    }

    /// Turns what the object's own fragments decode to into its content, from the start.
    pub fn decryptor(&self) -> Decryptor {
        Decryptor::new(self.key.as_ref(), self.size, 0..self.size).0
    }
}

impl Index {
    pub(crate) fn size(&self) -> Option<u64> {
        let mut sizes = self.parts.iter().map(|part| part.size);
        sizes.try_fold(0, u64::checked_add)
    }
}

fn get<T: DeserializeOwned>(attributes: &Attributes, tag: u8) -> Result<Option<T>, LabelError> {
    let value = attributes.get(tag).map(postcard::from_bytes).transpose();
    value.map_err(|_| LabelError::Malformed)
}

fn set<T: Serialize>(attributes: &mut Attributes, tag: u8, value: Option<&T>) {
    if let Some(value) = value {
        let bytes = postcard::to_stdvec(value).expect("every field has a known length");
        attributes.insert(tag, bytes);
    }
}
