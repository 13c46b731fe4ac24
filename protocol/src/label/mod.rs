//! What a manifest's name and attributes say about an object: its real name, its size, its parts
//! and what S3 keeps with it. With a key, all of that is sealed. docs/reference/formats.md has the
//! stored form.

mod details;
mod pieces;
mod seal;

use planaria_coding::{Attributes, Manifest, ObjectId};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub use self::details::{Algorithm, Checksum, Details};
pub(crate) use self::pieces::content_bytes;
pub use self::pieces::{ContentKey, Decryptor};
pub(crate) use self::seal::PADDING_BYTES;
pub(crate) use self::tag::PACK as PACK_TAG;
use crate::pack::Pack;
use crate::{Keyring, LabelError, Name, Space, UploadId};

/// The tags of attributes. One below [`OPTIONAL`](tag::OPTIONAL) changes how an object is read, so
/// a reader that does not know it must not go on.
mod tag {
    pub(super) const SEALED: u8 = 1;
    pub(super) const SPACE: u8 = 2;
    pub(super) const PARTS: u8 = 3;
    pub(super) const CONTENT_KEY: u8 = 4;
    pub(crate) const PACK: u8 = 5;
    pub(super) const OPTIONAL: u8 = 128;
    pub(super) const HEADERS: u8 = 128;
    pub(super) const ETAG: u8 = 129;
    pub(super) const CHECKSUM: u8 = 130;
    pub(super) const OPTIONS: u8 = 131;
    pub(super) const SEALED_PACK: u8 = 132;
}

/// A stored version as its owner sees it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Label {
    /// Its name.
    pub name: Name,
    /// The size of its content.
    pub size: u64,
    /// The parts that have its content, if it was made by a multipart upload.
    pub index: Option<Index>,
    #[doc(hidden)]
    pub details: Details,
    #[doc(hidden)]
    pub key: Option<ContentKey>,
    #[doc(hidden)]
    pub pack: Option<Pack>,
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
pub enum UploadRole {
    /// It shows that the upload has begun and not ended.
    Record,
    /// It is one of the upload's parts.
    Part,
    /// It is the object that the upload became.
    Index,
}

impl Label {
    #[doc(hidden)]
    pub fn new(name: Name) -> Self {
        Self {
            name,
            size: 0,
            index: None,
            details: Details::default(),
            key: None,
            pack: None,
        }
    }

    /// The label of the pack that has this id.
    #[doc(hidden)]
    pub fn of_pack(id: ObjectId, pack: Pack) -> Self {
        Self {
            pack: Some(pack),
            ..Self::new(Name::of_pack(id))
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
        let known = [tag::SPACE, tag::PARTS, tag::CONTENT_KEY, tag::PACK];
        let is_unknown = |found: &u8| *found < tag::OPTIONAL && !known.contains(found);
        if let Some(unknown) = attributes.tags().find(is_unknown) {
            return Err(LabelError::Newer(unknown));
        }
        let index: Option<Index> = get(attributes, tag::PARTS)?;
        let key: Option<ContentKey> = get(attributes, tag::CONTENT_KEY)?;
        let size = match &index {
            Some(index) => index.size(),
            None if key.is_some() => pieces::content_bytes(manifest.size()),
            None => Some(manifest.size()),
        };
        let space = get(attributes, tag::SPACE)?.unwrap_or(Space::Objects);
        let (name, pack) = (Name::new(space, name), get::<Pack>(attributes, tag::PACK)?);
        let is_valid = match &pack {
            None => space != Space::Packs,
            Some(pack) => {
                pack.fits(manifest.size())
                    && name == Name::of_pack(manifest.id())
                    && (index.is_none() && key.is_none())
                    && pack.is_sealed() == manifest.attributes().get(tag::SEALED).is_some()
            }
        };
        if !is_valid {
            return Err(LabelError::Malformed);
        }
        Ok(Self {
            name,
            size: size.ok_or(LabelError::Malformed)?,
            index,
            key,
            pack,
            details: Details {
                headers: get(attributes, tag::HEADERS)?.unwrap_or_default(),
                etag: get(attributes, tag::ETAG)?,
                checksum: get(attributes, tag::CHECKSUM)?,
                options: get(attributes, tag::OPTIONS)?.unwrap_or_default(),
            },
        })
    }

    /// The name and the attributes for the manifest of a version: its id, number and stored size.
    #[doc(hidden)]
    pub fn write(&self, version: seal::Version, keys: Option<&Keyring>) -> (String, Attributes) {
        let (mut attributes, details) = (Attributes::default(), &self.details);
        let list = &mut attributes;
        set(list, tag::SPACE, Some(&self.name.space));
        set(list, tag::PARTS, self.index.as_ref());
        set(list, tag::CONTENT_KEY, self.key.as_ref());
        set(list, tag::PACK, self.pack.as_ref());
        let (headers, options) = (&details.headers, &details.options);
        set(list, tag::HEADERS, Some(headers).filter(|h| !h.is_empty()));
        set(list, tag::ETAG, details.etag.as_ref());
        set(list, tag::CHECKSUM, details.checksum.as_ref());
        set(list, tag::OPTIONS, Some(options).filter(|o| !o.is_empty()));
        // Members that were stored in the clear stay readable without a key.
        let Some(keys) = keys.filter(|_| self.pack.as_ref().is_none_or(Pack::is_sealed)) else {
            return (self.name.text.clone(), attributes);
        };
        let mut outer = Attributes::default();
        let sealed = seal::close(&self.name.text, &attributes, version, keys);
        outer.insert(tag::SEALED, sealed);
        set(
            &mut outer,
            tag::SEALED_PACK,
            self.pack.as_ref().and(Some(&())),
        );
        (Self::stand_in(version.0), outer)
    }

    /// Whether a manifest says that it is a pack's, which can be seen without a key.
    #[doc(hidden)]
    pub fn is_pack(manifest: &Manifest) -> bool {
        let mut tags = manifest.attributes().tags();
        tags.any(|found| matches!(found, tag::PACK | tag::SEALED_PACK))
    }

    /// The name under which an object goes wherever its label cannot be read.
    pub fn stand_in(id: ObjectId) -> String {
        format!("encrypted:{id}")
    }

    /// The upload that the object belongs to, if any.
    pub fn upload(&self) -> Option<(UploadId, UploadRole)> {
        let index = || Some((self.index.as_ref()?.upload, UploadRole::Index));
        let record = || Some((self.name.as_upload()?.1, UploadRole::Record));
        let part = || Some((self.name.as_part()?.0, UploadRole::Part));
        index().or_else(record).or_else(part)
    }

    /// Turns what the object's own fragments decode to into its content, from the start.
    pub fn decryptor(&self) -> Decryptor {
        Decryptor::new(self.key.as_ref(), self.size, 0..self.size).0
    }
}

impl Part {
    #[doc(hidden)]
    pub fn new(id: ObjectId, number: u16, size: u64) -> Self {
        Self { id, number, size }
    }
}

impl Index {
    #[doc(hidden)]
    pub fn new(upload: UploadId, parts: Vec<Part>) -> Self {
        Self { upload, parts }
    }

    #[doc(hidden)]
    pub fn size(&self) -> Option<u64> {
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
