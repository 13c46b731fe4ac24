//! A fragment file from a disk, and what a node, `decode` and `mend` go on to do with it.

#![no_main]

use std::io::Cursor;
use std::ops::ControlFlow;
use std::sync::LazyLock;

use libfuzzer_sys::fuzz_target;
use planaria_coding::{Decoder, FragmentHeader, FragmentIndex, FragmentReader, Held, Method, plan};
use planaria_protocol::{Keyring, Label};

/// Beyond this n, one inversion takes as long as thousands of parses.
const LARGEST_SOLVED: usize = 12;

/// The key of the encrypted fixtures, which are among the seeds.
static KEYS: LazyLock<Keyring> = LazyLock::new(|| {
    let text = include_str!("../../coding/tests/fixtures/2-s3-encrypted.key");
    text.parse().expect("the fixture is a key")
});

fuzz_target!(|file: &[u8]| {
    read(file);
    if let Some(file) = resealed(file) {
        read(&file);
    }
});

/// The file with its header's checksum made to agree, or no mutation would reach the parser.
fn resealed(file: &[u8]) -> Option<Vec<u8>> {
    let (body, _) = file.split_last_chunk::<16>()?;
    let (rest, length) = body.split_last_chunk()?;
    let start = rest
        .len()
        .checked_sub(u32::from_le_bytes(*length) as usize)?;
    Some([body, &blake3::hash(&rest[start..]).as_bytes()[..16]].concat())
}

/// Reads what a node would of a damaged file. If the file can be identified, a block of it is good.
fn salvage(file: &[u8]) {
    let Ok(FragmentHeader { manifest, held }) = FragmentHeader::salvage(Cursor::new(file)) else {
        return;
    };
    let stripes = manifest.stripes();
    if let Ok(header) = FragmentHeader::identify(Cursor::new(file), manifest, Some(held)) {
        let mut reader = FragmentReader::with_header(Cursor::new(file), header);
        assert!(stripes == 0 || (0..stripes).any(|stripe| reader.read_block(stripe).is_ok()));
    }
}

fn read(file: &[u8]) {
    let Ok(mut reader) = FragmentReader::open(Cursor::new(file)) else {
        return salvage(file);
    };
    let header = reader.header().clone();
    let (manifest, code) = (&header.manifest, header.manifest.code());
    let verified = reader.verify(|_| ControlFlow::Continue(())).is_ok();
    let blocks: Result<Vec<_>, _> = (0..manifest.stripes())
        .map(|stripe| reader.read_block(stripe))
        .collect();
    let in_memory = blocks.as_ref().is_ok_and(|all| header.verify(all).is_ok());
    assert_eq!(verified, in_memory, "the two checks disagree");
    if let Ok(label) = Label::read(manifest, Some(&KEYS)) {
        let _ = (label.name.to_string(), label.upload());
        let mut decryptor = label.decryptor();
        let _ = (blocks.iter().flatten()).try_for_each(|b| decryptor.push(b.clone()).map(drop));
    }

    let n = code.design().params().n();
    if n > LARGEST_SOLVED {
        return;
    }
    let others = FragmentIndex::all(n).filter(|&index| index != header.held.index);
    let mut live: Vec<_> = others.map(Held::original).collect();
    live.insert(0, header.held.clone());
    if let Ok(decoder) = Decoder::new(manifest.clone(), &live)
        && let Some(block) = blocks.iter().flatten().next()
    {
        let _ = decoder.decode(0, &vec![block.clone(); decoder.sources().len()]);
    }
    let missing = Vec::from_iter(live.pop().map(|held| held.index));
    let _ = plan(code, &live, &missing, Method::Scheme, 0);
}
