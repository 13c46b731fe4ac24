//! Files that released versions wrote, which every later version must read and repair.
//!
//! Never rewrite one. For a new construction or format, add a folder with
//! `FIXTURE=name cargo test -p planaria-coding write_fixture -- --ignored`.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use planaria_coding::FragmentReader;
use planaria_scheme::{Design, Scheme};

use crate::support::{Fragment, Object, design, except, noise, shuffled, small_codes};

fn fixtures() -> [(&'static str, Design); 8] {
    [
        ("1-reed-solomon", design(Scheme::DRs, (5, 3, 3), 3)),
        (
            "1-reed-solomon-cooperative",
            design(Scheme::DMscr, (5, 3, 3), 3),
        ),
        ("1-product-matrix-mbr", design(Scheme::DMbr, (6, 2, 3), 4)),
        ("1-product-matrix-msr", design(Scheme::DMsr, (6, 2, 4), 4)),
        ("1-wang-zhang", design(Scheme::DMbcr, (5, 2, 3), 3)),
        ("1-network", design(Scheme::DMscr, (5, 2, 3), 3)),
        ("1-network-uneven", design(Scheme::CMbmr, (6, 3, 4), 4)),
        ("1-li-wang-hu-ye", design(Scheme::DMsr, (7, 4, 5), 5)),
    ]
}

fn folder(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/fixtures")
        .join(name)
}

fn load(name: &str) -> Object {
    let (mut manifest, mut fragments) = (None, BTreeMap::new());
    for entry in fs::read_dir(folder(name)).unwrap() {
        let mut reader = FragmentReader::open(File::open(entry.unwrap().path()).unwrap()).unwrap();
        assert!(
            reader
                .verify(|_| ControlFlow::Continue(()))
                .unwrap()
                .is_continue()
        );
        let header = reader.header().clone();
        let blocks =
            (0..header.manifest.stripes()).map(|stripe| reader.read_block(stripe).unwrap());
        fragments.insert(
            header.held.index,
            Fragment {
                held: header.held,
                blocks: blocks.collect(),
            },
        );
        manifest = Some(header.manifest);
    }
    let manifest = manifest.unwrap();
    Object {
        data: noise(manifest.size(), manifest.size() as usize),
        manifest,
        fragments,
    }
}

#[test]
fn stored_fragments_still_decode_and_repair() {
    for (name, design) in fixtures() {
        let mut object = load(name);
        let manifest = &object.manifest;
        assert_eq!(
            (manifest.name(), manifest.version(), manifest.policy()),
            ("test", 7, &[1, 2, 3][..])
        );
        assert_eq!(object.code().design(), design);
        let (all, live) = (shuffled(design.params().n(), 0), object.indices());
        object.assert_reads(&live);
        object.repair(&live, &except(&all, &live), 0);
        object.assert_reads(&[except(&all, &live), live].concat());
    }
}

/// Keeps the last τ fragments, of which the very last has been through a repair.
#[test]
#[ignore = "adds a fixture"]
fn write_fixture() {
    let wanted = std::env::var("FIXTURE").expect("FIXTURE names the fixture to add");
    let (name, design) = fixtures()
        .into_iter()
        .find(|(name, _)| *name == wanted)
        .unwrap();
    let mut object = Object::small_of(&small_codes(design).pop().unwrap());
    let (all, last) = (object.indices(), design.params().n() - 1);
    object.repair(&all[..last], &all[last..], 0);
    fs::create_dir(folder(name)).unwrap();
    for &index in &all[design.newcomers()..] {
        fs::write(
            folder(name).join(format!("{index:03}.frag")),
            object.file(index),
        )
        .unwrap();
    }
}
