//! The bytes of a file in which a node keeps deletion notes: a preamble, and then records with zeros
//! after them.
//!
//! A record is a marker, a generation, a pack's id, a note with its length, and a checksum. Of the
//! records of one pack, the last of the highest generation counts. The marker leads a reader past
//! damage. The first record is the seal, which has no note and is written last.

use planaria_coding::ObjectId;

use super::{DeletionNote, Hash, hash};

const MAGIC: &[u8] = b"PLANNOTE";
const VERSION: u8 = 1;
const MARKER: &[u8; 4] = b"NOTE";
/// What a record takes beside its note.
const RECORD_OVERHEAD: usize = MARKER.len() + 8 + size_of::<ObjectId>() + 2 + size_of::<Hash>();
/// The place of a seal's id.
const NO_PACK: ObjectId = ObjectId::from_bytes([0; 16]);

/// What a file of notes holds.
#[derive(Debug, Default)]
pub struct NoteFile {
    /// The generation of its seal. With one, it had all of the node's notes when it was sealed.
    pub seal: Option<u64>,
    /// The generation, the pack and the note of each sound record, in order.
    pub records: Vec<(u64, ObjectId, DeletionNote)>,
    /// Whether there is anything but those records and zeros.
    pub has_damage: bool,
}

/// A file of notes has a format that this version does not know.
#[derive(Debug, thiserror::Error)]
#[error("it has format {0} for deletion notes, and this planaria reads up to {VERSION}")]
pub struct NewerNotes(u8);

impl NoteFile {
    /// The extension of such a file.
    pub const EXTENSION: &str = "notes";
    /// The longest such file.
    pub const MAX_BYTES: u64 = 256 << 20;
    /// Where the seal is: after the magic, the version and the version's complement.
    pub const SEAL_OFFSET: usize = MAGIC.len() + 2;

    /// What a file starts with, with zeros in the place of its seal.
    pub fn start() -> Vec<u8> {
        [MAGIC, &[VERSION, !VERSION], &[0; RECORD_OVERHEAD]].concat()
    }

    /// The record that seals a file.
    pub fn seal(generation: u64) -> Vec<u8> {
        record(generation, NO_PACK, &[])
    }

    /// The record of a note.
    pub fn record(generation: u64, pack: ObjectId, note: &DeletionNote) -> Vec<u8> {
        record(generation, pack, note.as_bytes())
    }

    /// The length of a note's record.
    pub fn record_bytes(note: &DeletionNote) -> u64 {
        (RECORD_OVERHEAD + note.as_bytes().len()) as u64
    }

    /// Finds every sound record.
    pub fn read(bytes: &[u8]) -> Result<Self, NewerNotes> {
        if let Some(&[version, complement, ..]) = bytes.strip_prefix(MAGIC)
            && version > VERSION
            && version == !complement
        {
            return Err(NewerNotes(version));
        }
        let mut file = Self::default();
        let mut rest = bytes.get(Self::SEAL_OFFSET..).unwrap_or_default();
        while let Some((&byte, after_byte)) = rest.split_first() {
            let Some((generation, pack, note, after)) = parse(rest) else {
                (file.has_damage, rest) = (file.has_damage || byte != 0, after_byte);
                continue;
            };
            match pack {
                NO_PACK => file.seal = Some(generation),
                _ => file.records.push((generation, pack, note)),
            }
            rest = after;
        }
        Ok(file)
    }
}

fn record(generation: u64, pack: ObjectId, note: &[u8]) -> Vec<u8> {
    let (generation, length) = (generation.to_le_bytes(), (note.len() as u16).to_le_bytes());
    let mut bytes = [MARKER, &generation[..], pack.as_bytes(), &length, note].concat();
    bytes.extend(hash(&bytes));
    bytes
}

/// The record that these bytes start with, and what follows it.
fn parse(bytes: &[u8]) -> Option<(u64, ObjectId, DeletionNote, &[u8])> {
    let (generation, rest) = bytes.strip_prefix(MARKER)?.split_first_chunk()?;
    let (pack, rest) = rest.split_first_chunk()?;
    let (length, rest) = rest.split_first_chunk()?;
    let (note, rest) = rest.split_at_checked(u16::from_le_bytes(*length).into())?;
    let (checksum, after) = rest.split_first_chunk()?;
    let note = DeletionNote::try_from(note.to_vec()).ok()?;
    let is_sound = hash(&bytes[..bytes.len() - rest.len()]) == *checksum;
    let (generation, pack) = (u64::from_le_bytes(*generation), ObjectId::from_bytes(*pack));
    is_sound.then_some((generation, pack, note, after))
}
