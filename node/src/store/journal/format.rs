//! The bytes of a segment: a preamble, a random marker, and then records with zeros around them.
//!
//! A record is the marker, a length of four bytes, a whole fragment file, and a byte that says
//! whether the fragment is listed. Format 1 lacks that byte. The file has its own checksums. The
//! marker leads a replay past damage, and no user's bytes can pass for it.

use std::fs::File;
use std::io::{self, Cursor, Read, Seek};
use std::ops::{ControlFlow, Range};

use planaria_coding::{FragmentError, FragmentHeader, FragmentReader};

use crate::store::cached;

const MAGIC: &[u8] = b"PLANJRNL";
const VERSION: u8 = 2;
/// The magic, the version, and the version's complement, which tells damage from a newer format.
const PREAMBLE_BYTES: usize = MAGIC.len() + 2;
pub(super) const MAX_BYTES: u64 = 16 << 20;
const UNLISTED: u8 = 0;
const LISTED: u8 = b'L';

pub(super) type Marker = [u8; 8];

/// What a segment starts with.
pub(super) fn start(marker: &Marker) -> Vec<u8> {
    [MAGIC, &[VERSION, !VERSION], marker].concat()
}

/// Adds the record of an unlisted fragment.
pub(super) fn push_record(bytes: &mut Vec<u8>, marker: &Marker, file: &[u8]) {
    bytes.extend(marker);
    bytes.extend((file.len() as u32).to_le_bytes());
    bytes.extend_from_slice(file);
    bytes.push(UNLISTED);
}

/// The last byte of a record.
pub(super) fn mark(listed: bool) -> u8 {
    if listed { LISTED } else { UNLISTED }
}

/// What a segment's file holds.
#[derive(Default)]
pub(super) struct Contents {
    /// The records whose files pass their checks.
    pub(super) records: Vec<Record>,
    /// Whether its format has a mark in each record.
    pub(super) has_marks: bool,
    /// Whether there is anything but those records and zeros.
    pub(super) has_damage: bool,
}

pub(super) struct Record {
    pub(super) place: Range<u64>,
    pub(super) header: FragmentHeader,
    pub(super) file: Vec<u8>,
    pub(super) listed: bool,
}

pub(super) fn read(file: &File) -> io::Result<Contents> {
    let (mut bytes, mut contents) = (Vec::new(), Contents::default());
    (cached::Cursor::waiting(file).take(MAX_BYTES)).read_to_end(&mut bytes)?;
    if let Some(&[version, complement, ..]) = bytes.strip_prefix(MAGIC)
        && version > VERSION
        && version == !complement
    {
        let reason =
            format!("it has journal format {version}, and this planaria reads up to {VERSION}");
        return Err(io::Error::other(reason));
    }
    // Either of the two bytes is enough, so that damage to the other costs no mark.
    contents.has_marks = matches!(
        bytes.get(MAGIC.len()..PREAMBLE_BYTES),
        Some(&[version, complement]) if version == VERSION || !complement == VERSION
    );
    let start = (bytes.get(PREAMBLE_BYTES..)).and_then(<[u8]>::split_first_chunk);
    let Some((marker, mut rest)) = start.filter(|(marker, _)| **marker != Marker::default()) else {
        contents.has_damage = bytes.iter().any(|&byte| byte != 0);
        return Ok(contents);
    };
    let offset = |rest: &[u8]| (bytes.len() - rest.len()) as u64;
    while let Some((&byte, after)) = rest.split_first() {
        let found =
            record(rest, marker).map(|(file, after)| (verify(Cursor::new(file)), file, after));
        rest = match found {
            Some((Ok(header), file, after)) => {
                let listed = contents.has_marks && after.first() == Some(&LISTED);
                contents.records.push(Record {
                    place: offset(rest)..offset(after) + u64::from(contents.has_marks),
                    header,
                    file: file.into(),
                    listed,
                });
                // Any other mark is a zero or damage, like the bytes between records.
                &after[usize::from(listed)..]
            }
            Some((Err(newer @ FragmentError::NewerFormat(_)), ..)) => {
                return Err(io::Error::other(newer));
            }
            _ => {
                contents.has_damage |= byte != 0;
                after
            }
        };
    }
    Ok(contents)
}

/// The file in the record that these bytes start with, and what follows it.
fn record<'a>(bytes: &'a [u8], marker: &Marker) -> Option<(&'a [u8], &'a [u8])> {
    let (length, rest) = bytes.strip_prefix(marker)?.split_first_chunk()?;
    rest.split_at_checked(u32::from_le_bytes(*length) as usize)
}

/// Checks a fragment file from end to end.
pub(super) fn verify(file: impl Read + Seek) -> Result<FragmentHeader, FragmentError> {
    let mut reader = FragmentReader::open(file)?;
    let _ = reader.verify(|_| ControlFlow::Continue(()))?;
    Ok(reader.header().clone())
}
