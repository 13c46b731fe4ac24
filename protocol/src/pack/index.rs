//! Reading a pack's index. It stays in its stored form, since a controller keeps millions of members.

use std::fmt;

use planaria_coding::ObjectId;
use serde::Deserialize;

use super::record::{FORMAT, HEADER_OVERHEAD, Head, MAX_HEADER_BYTES, MAX_NAME_BYTES, Tail};
use super::{MAX_MEMBER_BYTES, Member, Pack, hash, size_of_content};
use crate::LabelError;
use crate::label::{Decryptor, Details, PACK_TAG, content_bytes};

const CHECKED: &str = "the index was checked when it was opened";

/// The members of one pack, by their positions in it. A method that takes a position panics if there
/// is no such member, as a slice does.
#[derive(Clone)]
pub struct PackIndex {
    /// The index as it is stored, but not encrypted.
    bytes: Box<[u8]>,
    /// Where each shared string starts in `bytes`.
    strings: Box<[u32]>,
    /// Where each member's record starts in `bytes`, and where its stored bytes start in the pack.
    places: Box<[(u32, u32)]>,
    is_sealed: bool,
}

/// As much of a member as can be had without allocating.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MemberSummary<'a> {
    /// The version's id.
    pub id: ObjectId,
    /// The object's name.
    pub name: &'a str,
    /// The version's number.
    pub version: u64,
    /// The size of its content.
    pub size: u64,
    /// How many bytes it has in the pack.
    pub stored_bytes: u64,
}

impl PackIndex {
    /// Opens the end of a pack's content, if that is the index which its attribute describes.
    pub fn open(stored: Vec<u8>, pack: &Pack) -> Result<Self, LabelError> {
        let size = pack.index_offset.saturating_add(stored.len() as u64);
        if !pack.fits(size) || hash(&stored) != pack.index_hash {
            return Err(LabelError::Malformed);
        }
        let bytes = match &pack.index_key {
            None => stored,
            Some(key) => {
                let size = content_bytes(stored.len() as u64).ok_or(LabelError::Malformed)?;
                let (mut decryptor, _) = Decryptor::new(Some(key), size, 0..size);
                decryptor.push(stored.into())?.into()
            }
        };
        match bytes.first() {
            Some(&format) if format > FORMAT => Err(LabelError::Newer(PACK_TAG)),
            _ => Self::parse(bytes.into(), pack).ok_or(LabelError::Malformed),
        }
    }

    /// The bytes that [`open`](Self::open) was given with this attribute.
    pub fn to_stored(&self, pack: &Pack) -> Vec<u8> {
        match &pack.index_key {
            Some(key) => key.encrypt_all(&self.bytes),
            None => self.bytes.to_vec(),
        }
    }

    /// How many members there are.
    pub fn len(&self) -> u32 {
        self.places.len() as u32
    }

    /// Whether there is no member.
    pub fn is_empty(&self) -> bool {
        self.places.is_empty()
    }

    /// The memory that it takes.
    pub fn memory_bytes(&self) -> usize {
        size_of::<Self>()
            + self.bytes.len()
            + size_of_val(&*self.strings)
            + size_of_val(&*self.places)
    }

    /// A member's id.
    pub fn id(&self, position: u32) -> ObjectId {
        ObjectId::from_bytes(*self.record(position).first_chunk().expect(CHECKED))
    }

    /// A member's name.
    pub fn name(&self, position: u32) -> &str {
        take(&mut &self.record(position)[size_of::<ObjectId>()..]).expect(CHECKED)
    }

    /// What the controller decides by.
    pub fn summary(&self, position: u32) -> MemberSummary<'_> {
        let head: Head = take(&mut self.record(position)).expect(CHECKED);
        MemberSummary {
            id: head.id,
            name: head.name,
            version: head.version,
            size: size_of_content(head.stored_bytes, self.is_sealed).expect(CHECKED),
            stored_bytes: head.stored_bytes,
        }
    }

    /// Where a member's stored bytes start in the pack.
    pub fn offset(&self, position: u32) -> u64 {
        self.places[position as usize].1.into()
    }

    /// All that is known of a member.
    pub fn member(&self, position: u32) -> Member {
        let (head, tail): (Head, Tail) = take(&mut self.record(position)).expect(CHECKED);
        let string = |number| string(&self.bytes, &self.strings, number).expect(CHECKED);
        let header = |&(name, value): &(u32, u32)| {
            let name = String::from_utf8_lossy(string(name));
            (name.into_owned(), string(value).to_vec())
        };
        Member {
            id: head.id,
            version: head.version,
            name: head.name.into(),
            offset: self.offset(position),
            stored_bytes: head.stored_bytes,
            hash: tail.hash,
            details: Details {
                headers: tail.headers.iter().map(header).collect(),
                etag: tail.etag.text(),
                checksum: tail.checksum,
                options: Vec::new(),
            },
            key: tail.key,
        }
    }

    /// Checks all that the other methods rely on. The pack's attribute has bounded the lengths.
    pub(super) fn parse(bytes: Box<[u8]>, pack: &Pack) -> Option<Self> {
        let mut rest = bytes.strip_prefix(&[FORMAT])?;
        let place = |rest: &[u8]| (bytes.len() - rest.len()) as u32;
        let mut strings = Vec::new();
        for _ in 0..take::<u32>(&mut rest)? {
            strings.push(place(rest));
            take::<&[u8]>(&mut rest)?;
        }
        let (mut places, mut offset) = (Vec::with_capacity(pack.members as usize), 0);
        for _ in 0..pack.members {
            places.push((place(rest), u32::try_from(offset).ok()?));
            let (head, tail): (Head, Tail) = take(&mut rest)?;
            let length = |number| Some(string(&bytes, &strings, number)?.len());
            tail.headers.iter().try_fold(MAX_HEADER_BYTES, |room, it| {
                room.checked_sub(length(it.0)? + length(it.1)? + HEADER_OVERHEAD)
            })?;
            size_of_content(head.stored_bytes, pack.is_sealed())?;
            if head.name.len() > MAX_NAME_BYTES
                || head.stored_bytes > MAX_MEMBER_BYTES
                || tail.key.is_some() != pack.is_sealed()
            {
                return None;
            }
            offset += head.stored_bytes;
        }
        let is_whole = offset == pack.index_offset && rest.iter().all(|&byte| byte == 0);
        is_whole.then(|| Self {
            bytes,
            strings: strings.into(),
            places: places.into(),
            is_sealed: pack.is_sealed(),
        })
    }

    /// The index from a member's record on.
    fn record(&self, position: u32) -> &[u8] {
        &self.bytes[self.places[position as usize].0 as usize..]
    }
}

/// It shows no name, since those may be secret.
impl fmt::Debug for PackIndex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PackIndex({} members)", self.len())
    }
}

fn string<'a>(bytes: &'a [u8], strings: &[u32], number: u32) -> Option<&'a [u8]> {
    take(&mut bytes.get(*strings.get(number as usize)? as usize..)?)
}

/// Parses a value off the front of `bytes`.
fn take<'a, T: Deserialize<'a>>(bytes: &mut &'a [u8]) -> Option<T> {
    let value;
    (value, *bytes) = postcard::take_from_bytes(bytes).ok()?;
    Some(value)
}
