//! A pack's index from its nodes, and a file of deletion notes from a disk.

#![no_main]

use libfuzzer_sys::fuzz_target;
use planaria_protocol::internal::{DeletionNote, NoteFile, Pack, PackBuilder, PackIndex};

fuzz_target!(|bytes: &[u8]| {
    read_index(bytes);
    for (_, _, note) in NoteFile::read(bytes).unwrap_or_default().records {
        read_note(&note);
    }
    // No mutation of a file of notes would get past the checksum of a record.
    if let Ok(note) = bytes.to_vec().try_into() {
        read_note(&note);
    }
});

/// The input is the index's offset, the number of members, and then the index. Its hash is made to
/// agree, or no mutation would reach the parser.
fn read_index(bytes: &[u8]) -> Option<()> {
    let (counts, stored): ((u64, u32), _) = postcard::take_from_bytes(bytes).ok()?;
    let hash: [u8; 16] = *blake3::hash(stored).as_bytes().first_chunk()?;
    let attribute = postcard::to_stdvec(&(counts, hash, None::<()>)).expect("it is plain data");
    let pack: Pack = postcard::from_bytes(&attribute).expect("these are an attribute's fields");
    let index = PackIndex::open(stored.into(), &pack).ok()?;
    let mut merged = PackBuilder::default();
    for position in 0..index.len() {
        let (member, summary) = (index.member(position), index.summary(position));
        assert_eq!(
            (member.id, &*member.name),
            (index.id(position), index.name(position))
        );
        assert_eq!(member.label().size, summary.size);
        assert!(member.range().end <= pack.index_offset);
        let _ = merged.push(&member);
    }
    let (_, pack, stored) = merged.finish();
    PackIndex::open(stored, &pack).expect("what a merge writes can be read");
    Some(())
}

fn read_note(note: &DeletionNote) {
    if let Some((mut deleted, aside)) = note.unverified() {
        deleted.union_with(&aside);
        assert!(aside.is_subset(&deleted));
        assert_eq!(deleted.iter().count(), deleted.len() as usize);
    }
}
