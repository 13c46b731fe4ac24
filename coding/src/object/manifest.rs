//! What an object is, and what proves its bytes.

use std::fmt;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::attributes::Attributes;
use super::fingerprint::FINGERPRINT_BYTES;
use super::proof::{Proof, ShortHash};
use crate::error::{Error, Result, ensure};
use crate::{Code, ObjectId};

/// One stored version of an object. It never changes, and every fragment file carries it.
#[derive(Clone, Deserialize)]
#[serde(try_from = "Fields")]
pub struct Manifest {
    fields: Fields,
    digest: [u8; 32],
}

/// The stored form. The order of the fields is part of the fragment format.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Fields {
    pub(super) code: Code,
    pub(super) id: ObjectId,
    pub(super) name: String,
    pub(super) version: u64,
    pub(super) size: u64,
    pub(super) policy: Vec<u8>,
    pub(super) stripes: Vec<ShortHash>,
    #[serde(rename = "proof")]
    pub(super) ending: Ending,
}

/// The last of the fields. Format 1 ends with the proof, which has two variants. Format 2 has a
/// third, so that a manifest tells its own format wherever it is: in a file, a message or a catalog.
#[derive(Clone)]
pub(super) struct Ending {
    pub(super) proof: Proof,
    pub(super) attributes: Attributes,
}

#[derive(Deserialize)]
enum StoredEnding {
    Hashes(Vec<[u8; 32]>),
    Fingerprints(Vec<[u8; FINGERPRINT_BYTES]>),
    WithAttributes((Proof, Attributes)),
}

impl Manifest {
    /// The longest name in format 1, in bytes of UTF-8.
    pub const MAX_NAME_BYTES: usize = 1024;
    /// The longest name in format 2.
    pub(crate) const MAX_LONG_NAME_BYTES: usize = 2048;
    /// The largest object.
    pub const MAX_OBJECT_BYTES: u64 = 256 << 30;
    /// The longest policy.
    pub(crate) const MAX_POLICY_BYTES: usize = 256;
    /// The most stripes in an object. Their hashes make a manifest of a little over 4 MiB.
    pub const MAX_STRIPES: u64 = 1 << 18;

    /// The manifest of an object that has a size and no bytes, for a simulation. Repairs can be
    /// planned for it, and nothing can be read.
    pub fn blank(
        code: Code,
        id: ObjectId,
        name: impl Into<String>,
        version: u64,
        size: u64,
        policy: Vec<u8>,
    ) -> Result<Self> {
        within("object", size, code.max_object_bytes())?;
        Self::try_from(Fields {
            stripes: vec![ShortHash::default(); code.stripes(size) as usize],
            ending: Ending {
                proof: Proof::blank(&code),
                attributes: Attributes::default(),
            },
            code,
            id,
            name: name.into(),
            version,
            size,
            policy,
        })
    }

    /// The id of this version of the object.
    pub fn id(&self) -> ObjectId {
        self.fields.id
    }

    /// The object's name. It is any text, and never safe to use as a path.
    pub fn name(&self) -> &str {
        &self.fields.name
    }

    /// Orders the objects that have had this name.
    pub fn version(&self) -> u64 {
        self.fields.version
    }

    /// The object's size in bytes.
    pub fn size(&self) -> u64 {
        self.fields.size
    }

    /// How the object is coded.
    pub fn code(&self) -> &Code {
        &self.fields.code
    }

    /// The number of stripes.
    pub fn stripes(&self) -> u64 {
        self.fields.stripes.len() as u64
    }

    /// Whatever the object's owner chose to keep with it.
    pub fn policy(&self) -> &[u8] {
        &self.fields.policy
    }

    /// The rest of what its owner keeps with it.
    pub fn attributes(&self) -> &Attributes {
        &self.fields.ending.attributes
    }

    /// The fragment format that it needs: 2 if it has attributes, and otherwise 1.
    pub fn format(&self) -> u16 {
        if self.attributes().is_empty() { 1 } else { 2 }
    }

    /// The BLAKE3 hash of the stored form.
    pub fn digest(&self) -> [u8; 32] {
        self.digest
    }

    pub(super) fn stripe_hash(&self, stripe: u64) -> Option<&ShortHash> {
        self.fields.stripes.get(usize::try_from(stripe).ok()?)
    }

    pub(super) fn proof(&self) -> &Proof {
        &self.fields.ending.proof
    }
}

impl Code {
    /// The largest object that this code can store. It is [`Manifest::MAX_OBJECT_BYTES`] unless
    /// stripes are under 1 MiB, which takes a storage overhead of about 30 or more.
    pub fn max_object_bytes(&self) -> u64 {
        Manifest::MAX_OBJECT_BYTES.min(Manifest::MAX_STRIPES * self.stripe_bytes() as u64)
    }
}

pub(super) fn within(what: &'static str, bytes: u64, limit: u64) -> Result<()> {
    if bytes > limit {
        return Err(Error::OverLimit { what, limit });
    }
    Ok(())
}

impl TryFrom<Fields> for Manifest {
    type Error = Error;

    fn try_from(fields: Fields) -> Result<Self> {
        let Fields {
            code,
            name,
            size,
            policy,
            ending: Ending { proof, attributes },
            ..
        } = &fields;
        let longest = match attributes.is_empty() {
            true => Self::MAX_NAME_BYTES,
            false => Self::MAX_LONG_NAME_BYTES,
        };
        within("name", name.len() as u64, longest as u64)?;
        within(
            "attributes",
            attributes.stored_bytes(),
            Attributes::MAX_BYTES,
        )?;
        within("policy", policy.len() as u64, Self::MAX_POLICY_BYTES as u64)?;
        within("object", *size, code.max_object_bytes())?;
        let fits = fields.stripes.len() as u64 == code.stripes(*size) && proof.fits(code);
        ensure(fits, "the manifest's hashes do not fit its size and code")?;
        let stored = postcard::to_stdvec(&fields).expect("every field has a known length");
        Ok(Self {
            digest: blake3::hash(&stored).into(),
            fields,
        })
    }
}

impl Serialize for Manifest {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.fields.serialize(serializer)
    }
}

impl Serialize for Ending {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if self.attributes.is_empty() {
            return self.proof.serialize(serializer);
        }
        let both = (&self.proof, &self.attributes);
        serializer.serialize_newtype_variant("StoredEnding", 2, "WithAttributes", &both)
    }
}

impl<'de> Deserialize<'de> for Ending {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (proof, attributes) = match StoredEnding::deserialize(deserializer)? {
            StoredEnding::Hashes(hashes) => (Proof::Hashes(hashes), Attributes::default()),
            StoredEnding::Fingerprints(all) => (Proof::Fingerprints(all), Attributes::default()),
            StoredEnding::WithAttributes((_, attributes)) if attributes.is_empty() => {
                return Err(D::Error::custom("format 2 needs an attribute"));
            }
            StoredEnding::WithAttributes(both) => both,
        };
        Ok(Self { proof, attributes })
    }
}

impl PartialEq for Manifest {
    fn eq(&self, other: &Self) -> bool {
        self.digest == other.digest
    }
}

impl Eq for Manifest {}

impl fmt::Debug for Manifest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Manifest")
            .field("id", &self.id())
            .field("name", &self.name())
            .field("version", &self.version())
            .field("size", &self.size())
            .finish_non_exhaustive()
    }
}
