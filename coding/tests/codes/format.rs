//! Fragment files: what is written reads back, and nothing else does.

use std::io::Cursor;
use std::ops::ControlFlow;

use planaria_coding::{
    Decoder, FragmentError, FragmentHeader, FragmentIndex, FragmentReader, FragmentWriter, Held,
    Manifest,
};
use proptest::prelude::*;

use crate::support::{ID, Object, noise, samples, seeded};

const FIRST: FragmentIndex = FragmentIndex::new(0);

/// An object whose first fragment has been repaired, so that a functional one has coefficients.
fn repaired(design: planaria_scheme::Design) -> Object {
    let mut object = Object::small(design);
    let all = object.indices();
    object.repair(&all[2..], &all[..2], 0);
    object
}

fn verify(file: &[u8]) -> Result<FragmentHeader, FragmentError> {
    let mut reader = FragmentReader::open(Cursor::new(file))?;
    assert!(reader.verify(|_| ControlFlow::Continue(()))?.is_continue());
    Ok(reader.header().clone())
}

/// Edits the header and then makes the footer agree, as a faulty writer would.
fn with_header(file: &[u8], edit: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let (rest, footer) = file.split_at(file.len() - 20);
    let length = u32::from_le_bytes(footer[..4].try_into().unwrap());
    let (blocks, header) = rest.split_at(rest.len() - length as usize);
    let mut header = header.to_vec();
    edit(&mut header);
    let length = (header.len() as u32).to_le_bytes();
    [
        blocks,
        &header,
        &length,
        &blake3::hash(&header).as_bytes()[..16],
    ]
    .concat()
}

#[test]
fn a_file_gives_back_its_header_and_its_blocks_in_any_order() {
    for object in samples().into_iter().map(repaired) {
        let file = object.file(FIRST);
        assert_eq!(verify(&file).unwrap(), object.header(FIRST));
        let mut reader = FragmentReader::open(Cursor::new(file)).unwrap();
        for stripe in [1, 0] {
            assert_eq!(
                reader.read_block(stripe).unwrap(),
                object.fragments[&FIRST].blocks[stripe as usize]
            );
        }
        assert!(reader.read_block(2).is_err());
        assert!(
            reader
                .verify(|_| ControlFlow::Break(()))
                .unwrap()
                .is_break()
        );
    }
}

#[test]
fn every_flipped_bit_and_every_truncation_is_damage() {
    let designs = samples();
    for object in [designs[2], designs[6]].map(repaired) {
        let file = object.file(FIRST);
        for bit in 0..8 * file.len() {
            let mut altered = file.clone();
            altered[bit / 8] ^= 1 << (bit % 8);
            assert!(
                matches!(verify(&altered), Err(FragmentError::Damaged(_))),
                "bit {bit}"
            );
        }
        for length in 0..file.len() {
            let opened = FragmentReader::open(Cursor::new(&file[..length]));
            assert!(
                matches!(opened, Err(FragmentError::Damaged(_))),
                "length {length}"
            );
        }
    }
}

#[test]
fn a_block_from_another_fragment_fails_its_checksum() {
    let object = Object::small(samples()[0]);
    let (mut file, other) = (object.file(FIRST), object.file(FragmentIndex::new(1)));
    let block = 12..12 + object.code().max_block_bytes() + 16;
    file[block.clone()].copy_from_slice(&other[block]);
    assert!(matches!(verify(&file), Err(FragmentError::Damaged(_))));
}

#[test]
fn a_writer_refuses_to_finish_the_wrong_content() {
    for object in samples().into_iter().map(repaired) {
        let write = |blocks: &[&[u8]], index| {
            let mut writer =
                FragmentWriter::new(Cursor::new(Vec::new()), object.code(), ID, FIRST)?;
            blocks
                .iter()
                .try_for_each(|block| writer.write_block(block))?;
            writer.finish_file(&object.header(FragmentIndex::new(index)))
        };
        let [full, short] = &object.fragments[&FIRST].blocks[..] else {
            panic!("two stripes")
        };
        assert!(write(&[full, short], 0).is_ok());
        for refused in [
            write(&[full, short], 1),
            write(&[full], 0),
            write(&[short, full], 0),
            write(&[full, &[]], 0),
            write(&[full, &noise(0, short.len())], 0),
        ] {
            assert!(matches!(refused, Err(FragmentError::WrongContent(_))));
        }
    }
}

#[test]
fn a_newer_format_or_construction_is_refused_by_name() {
    let file = Object::small(samples()[0]).file(FIRST);
    let mut next_format = file.clone();
    next_format[8..12].copy_from_slice(&[2, 0, !2, !0]);
    let mut later_format = file.clone();
    later_format[8..12].copy_from_slice(&[3, 0, !3, !0]);
    let next_code = with_header(&file, |header| header[1..5].copy_from_slice(b"king"));
    for (file, name) in [
        (next_format, "fragment format 2"),
        (later_format, "fragment format 3"),
        (next_code, "king-solomon"),
    ] {
        let error = verify(&file).unwrap_err();
        assert!(matches!(error, FragmentError::NewerFormat(_)));
        assert!(error.to_string().contains(name), "{error}");
    }
}

#[test]
fn no_file_is_longer_than_its_code_says_and_none_is_much_shorter() {
    for object in samples().into_iter().map(repaired) {
        let bound = object.code().fragment_file_bytes(object.manifest.size());
        // The longest name, policy and version, with the bytes that their lengths gain.
        let growth = (Manifest::MAX_NAME_BYTES - 4 + 1) + (256 - 3 + 1) + 9;
        let longest = (object.file(FIRST).len() + growth) as u64;
        assert!(
            (longest..longest + 128).contains(&bound),
            "{longest} {bound}"
        );
        assert!(object.code().fragment_file_bytes(u64::MAX) > bound);
    }
}

#[test]
fn the_good_blocks_of_a_file_outlive_its_start_and_its_header() {
    for object in samples().into_iter().map(repaired) {
        let (mut file, header) = (object.file(FIRST), object.header(FIRST));
        file[..13].iter_mut().for_each(|byte| *byte ^= 1);
        assert_eq!(FragmentHeader::salvage(Cursor::new(&file)).unwrap(), header);

        file.truncate(file.len() - 30);
        assert!(FragmentHeader::salvage(Cursor::new(&file)).is_err());
        let identify = |file: &[u8], recorded| {
            FragmentHeader::identify(Cursor::new(file), object.manifest.clone(), recorded)
        };
        assert_eq!(identify(&file, Some(header.held.clone())).unwrap(), header);
        let other = Held::original(FragmentIndex::new(3));
        let found = identify(&file, Some(other)).unwrap();
        assert_eq!(found.held, Held::original(FIRST));
        let first_block_only = &file[..12 + object.code().max_block_bytes() + 16];
        assert!(identify(first_block_only, Some(header.held.clone())).is_err());

        let mut reader = FragmentReader::with_header(Cursor::new(file), header);
        assert!(reader.read_block(0).is_err());
        let second = &object.fragments[&FIRST].blocks[1];
        assert_eq!(reader.read_block(1).unwrap(), second);
    }
}

proptest! {
    #![proptest_config(seeded(4000))]

    #[test]
    fn random_bytes_after_a_valid_preamble_are_damage(body in prop::collection::vec(any::<u8>(), 0..200)) {
        let file = [b"PLANFRAG\x01\x00\xfe\xff", &body[..]].concat();
        prop_assert!(matches!(verify(&file), Err(FragmentError::Damaged(_))));
    }

    /// The checksum is made to agree, so that the edits reach the parser and what lies behind it.
    #[test]
    fn no_header_causes_a_panic_or_passes_off_other_bytes(
        design in prop::sample::select(samples()),
        edits in prop::collection::vec(
            (prop_oneof![0..70_usize, any::<usize>()], prop_oneof![0..9_u8, any::<u8>()], 0..12_usize),
            1..4,
        ),
    ) {
        let object = Object::small(design);
        let file = with_header(&object.file(FIRST), |header| {
            for (at, byte, repeat) in edits {
                let at = at % header.len();
                // Runs of one byte make long integers, and so absurd lengths.
                header.splice(at..=at, vec![byte; if repeat < 6 { 1 } else { repeat - 2 }]);
            }
        });
        if let Ok(header) = verify(&file) {
            let all = object.indices();
            let blocks: Vec<_> = all.iter().map(|i| object.fragments[i].blocks[0].clone()).collect();
            let decoded = Decoder::new(header.manifest, &object.held(&all))
                .and_then(|decoder| decoder.decode(0, &blocks[..decoder.sources().len()]));
            prop_assert!(decoded.iter().all(|stripe| object.data.starts_with(stripe)));
        }
    }
}
