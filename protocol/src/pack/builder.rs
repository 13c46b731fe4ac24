//! Writing a pack's index, one member after another.

use std::collections::HashMap;
use std::mem::take;

use serde::Serialize;

use super::record::{ETag, FORMAT, HEADER_OVERHEAD, Head, MAX_HEADER_BYTES, MAX_NAME_BYTES, Tail};
use super::{
    MAX_INDEX_BYTES, MAX_MEMBER_BYTES, MAX_MEMBERS, MAX_PACK_BYTES, Member, Pack, PackIndex, hash,
    size_of_content,
};
use crate::label::{ContentKey, PADDING_BYTES};

/// More than a record takes beside its name, ETag, checksum and headers, with its share of the tags
/// that encryption adds.
const RECORD_OVERHEAD: usize = 128;
/// More than an index takes beside its members: its start, its padding and one tag.
const INDEX_OVERHEAD: u64 = 512;

/// Makes the index of a pack whose content is the stored bytes of the members that it has taken.
#[derive(Default)]
pub struct PackBuilder {
    /// The number of each name and value of a header. Each is stored once.
    numbers: HashMap<Vec<u8>, u32>,
    strings: Vec<u8>,
    records: Vec<u8>,
    members: u32,
    member_bytes: u64,
    /// An upper bound on what the members add to the index.
    index_bytes: u64,
    is_sealed: bool,
}

impl PackBuilder {
    /// An upper bound on the size of a pack of these members, whatever ids and numbers they get.
    pub fn size_bound<'a>(members: impl IntoIterator<Item = &'a Member>) -> u64 {
        let bytes = |member: &Member| member.stored_bytes + index_bytes(member);
        INDEX_OVERHEAD + members.into_iter().map(bytes).sum::<u64>()
    }

    /// Adds a member after the others, whatever its own offset says. It is refused if it is past a
    /// limit, or if only one of it and the first member is encrypted.
    #[must_use]
    pub fn push(&mut self, member: &Member) -> bool {
        if !self.has_room_for(member) {
            return false;
        }
        let details = &member.details;
        let head = Head {
            id: member.id,
            name: &member.name,
            version: member.version,
            stored_bytes: member.stored_bytes,
        };
        let headers = details.headers.iter();
        let headers = headers.map(|(name, value)| (self.share(name.as_bytes()), self.share(value)));
        let tail = Tail {
            hash: member.hash,
            key: member.key.clone(),
            etag: ETag::new(details.etag.as_deref()),
            checksum: details.checksum.clone(),
            headers: headers.collect(),
        };
        append(&mut self.records, &(head, tail));
        self.members += 1;
        self.member_bytes += member.stored_bytes;
        self.index_bytes += index_bytes(member);
        self.is_sealed = member.key.is_some();
        true
    }

    /// Whether it has taken no member.
    pub fn is_empty(&self) -> bool {
        self.members == 0
    }

    /// The index, the attribute for the pack's label, and the bytes that end the pack's content.
    pub fn finish(self) -> (PackIndex, Pack, Vec<u8>) {
        let mut bytes = vec![FORMAT];
        append(&mut bytes, &self.numbers.len());
        bytes.extend(self.strings);
        bytes.extend(self.records);
        if self.is_sealed {
            bytes.resize(bytes.len().next_multiple_of(PADDING_BYTES), 0);
        }
        let mut pack = Pack {
            index_offset: self.member_bytes,
            members: self.members,
            index_hash: Default::default(),
            index_key: self.is_sealed.then(ContentKey::generate),
        };
        let index =
            PackIndex::parse(bytes.into(), &pack).expect("each member was within the limits");
        let stored = index.to_stored(&pack);
        pack.index_hash = hash(&stored);
        (index, pack, stored)
    }

    fn has_room_for(&self, member: &Member) -> bool {
        let is_encrypted = member.key.is_some();
        (self.is_empty() || is_encrypted == self.is_sealed)
            && (self.members as usize) < MAX_MEMBERS
            && member.name.len() <= MAX_NAME_BYTES
            && header_bytes(member) <= MAX_HEADER_BYTES
            && member.stored_bytes <= MAX_MEMBER_BYTES
            && size_of_content(member.stored_bytes, is_encrypted).is_some()
            && self.member_bytes + member.stored_bytes <= MAX_PACK_BYTES
            && INDEX_OVERHEAD + self.index_bytes + index_bytes(member) <= MAX_INDEX_BYTES
    }

    fn share(&mut self, string: &[u8]) -> u32 {
        if let Some(&number) = self.numbers.get(string) {
            return number;
        }
        let number = self.numbers.len() as u32;
        self.numbers.insert(string.into(), number);
        append(&mut self.strings, &string);
        number
    }
}

/// An upper bound on what a member adds to a stored index.
fn index_bytes(member: &Member) -> u64 {
    let details = &member.details;
    let etag = details.etag.as_ref().map_or(0, String::len);
    let checksum = details.checksum.as_ref().map_or(0, |it| it.digest.len());
    // A header's two lengths and two numbers can take more than it counts for.
    (RECORD_OVERHEAD + member.name.len() + etag + checksum + 2 * header_bytes(member)) as u64
}

fn header_bytes(member: &Member) -> usize {
    let headers = member.details.headers.iter();
    (headers.map(|(name, value)| name.len() + value.len() + HEADER_OVERHEAD)).sum()
}

fn append(bytes: &mut Vec<u8>, value: &impl Serialize) {
    *bytes = postcard::to_extend(value, take(bytes)).expect("a vector takes any bytes");
}
