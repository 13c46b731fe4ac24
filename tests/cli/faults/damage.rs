//! Damaged fragments and lying helpers are caught by a repair, a read or a scrub, and never spread.

use std::fs::{self, File};
use std::io::Write;
use std::net::TcpStream;
use std::path::Path;

use planaria_coding::FragmentReader;
use planaria_controller::{Happening, ObjectState};

use super::support::replace_file;
use crate::binary::Outcome;
use crate::cluster::{Cluster, content, each, wait_until};
use crate::reply::Reply;

/// With d = n − 1, every live fragment helps in a repair, so a bad one cannot be passed over.
const FLAGS: &str = "-n 4 -k 2 -d 3 --tau 3 --grace 0";
const EXACT: &str = "--scheme d-mbr";
const FUNCTIONAL: &str = "--scheme c-msmr";
const SIZE: usize = 20_000;
/// The bytes of a fragment file before its first block.
const PREAMBLE: usize = 12;

#[derive(Clone, Copy, Debug)]
enum Damage {
    FlippedBit,
    FlippedBitInHeader,
    Truncated,
    Emptied,
    Vanished,
    SwappedForAnotherObject,
    SwappedForAnotherIndex,
    /// A changed block under a checksum that agrees, as bad memory would leave it.
    Resealed,
}

use Damage::*;

const DAMAGES: [Damage; 8] = [
    FlippedBit,
    FlippedBitInHeader,
    Truncated,
    Emptied,
    Vanished,
    SwappedForAnotherObject,
    SwappedForAnotherIndex,
    Resealed,
];

/// Four nodes that hold one object for each kind of damage, and two with room to spare.
struct Ward {
    cluster: Cluster,
    objects: Vec<(Damage, String, Vec<u8>)>,
}

impl Ward {
    fn new(code: &str, node_flags: &str) -> Self {
        let mut cluster = Cluster::start(0, &format!("{FLAGS} {code}"));
        cluster.add_nodes(4, node_flags);
        cluster.put("other", SIZE, "");
        let store = |damage| {
            let name = format!("{damage:?}");
            (damage, name.clone(), cluster.put(&name, SIZE, ""))
        };
        let objects = DAMAGES.map(store).into();
        cluster.add_nodes(2, "");
        let file = File::open(cluster.fragment(0, "other")).unwrap();
        let header = FragmentReader::open(file).unwrap().header().clone();
        assert_eq!(header.manifest.code().is_exact(), code == EXACT);
        Self { cluster, objects }
    }

    /// Harms each object's fragment on the node that `victim` picks from its holders.
    fn harm(&self, victim: impl Fn(&[usize]) -> usize) {
        let cluster = &self.cluster;
        for (damage, name, _) in &self.objects {
            let node = victim(&cluster.holders(name));
            let path = cluster.fragment(node, name);
            let mut bytes = fs::read(&path).unwrap();
            let end = bytes.len();
            match damage {
                FlippedBit => bytes[end / 2] ^= 1,
                FlippedBitInHeader => bytes[end - 30] ^= 1,
                Truncated => bytes.truncate(end / 2),
                Emptied => bytes.clear(),
                Vanished => {
                    fs::remove_file(path).unwrap();
                    continue;
                }
                SwappedForAnotherObject => {
                    bytes = fs::read(cluster.fragment(node, "other")).unwrap()
                }
                SwappedForAnotherIndex => {
                    bytes = fs::read(cluster.fragment((node + 2) % 4, name)).unwrap();
                }
                Resealed => reseal(&path, &mut bytes),
            }
            replace_file(&path, &bytes);
        }
    }

    /// The tidy cluster has verified every file. Then the reads do without the untouched nodes.
    fn assert_healed(mut self, untouched: &[usize]) {
        self.cluster.wait_until_tidy();
        for (_, name, _) in &self.objects {
            wait_until(&format!("{name} is restored"), || {
                self.cluster.times(name, Happening::Restored) > 0
            });
        }
        for &node in untouched {
            self.cluster.nodes[node].kill();
        }
        for (_, name, data) in &self.objects {
            self.cluster.assert_reads(name, data);
        }
    }
}

/// Turns the first block into noise, and gives it the checksum of docs/reference/formats.md.
fn reseal(path: &Path, file: &mut [u8]) {
    let mut reader = FragmentReader::open(File::open(path).unwrap()).unwrap();
    let length = reader.read_block(0).unwrap().len();
    let (block, rest) = file[PREAMBLE..].split_at_mut(length);
    // The same error in every symbol can cancel out in what a helper sends.
    block.copy_from_slice(&content(&path.to_string_lossy(), length));
    let header = reader.header();
    let mut checksum = blake3::Hasher::new();
    checksum.update(header.manifest.id().as_bytes());
    checksum.update(&[header.held.index.get() as u8]);
    checksum
        .update(&[0; 8])
        .update(blake3::hash(block).as_bytes());
    checksum.finalize_xof().fill(&mut rest[..16]);
    let resealed = FragmentReader::open(std::io::Cursor::new(file));
    assert!(resealed.unwrap().read_block(0).is_ok());
}

#[test]
fn a_repair_finds_a_damaged_helper_and_ends_with_the_others() {
    each([EXACT, FUNCTIONAL], |code| {
        let mut ward = Ward::new(code, "");
        ward.harm(|_| 0);
        ward.cluster.depart(&[1]);
        // The node may notice the vanished file by itself, before any repair needs it.
        let hidden = DAMAGES.len() as u64 - 1;
        ward.cluster.wait(|s| s.repair.failed >= hidden);
        ward.assert_healed(&[2, 3]);
    });
}

#[test]
fn a_read_gets_past_a_damaged_fragment_and_has_it_repaired() {
    each([EXACT, FUNCTIONAL], |code| {
        let ward = Ward::new(code, "");
        ward.harm(|holders| holders[0]);
        for (_, name, data) in &ward.objects {
            // On a busy machine a get may take the node for a slow one, and do without its block.
            wait_until("a read comes upon the damage", || {
                ward.cluster.assert_reads(name, data);
                ward.cluster.times(name, Happening::Triggered) > 0
            });
        }
        ward.assert_healed(&[]);
    });
}

#[test]
fn a_small_range_through_a_gateway_gets_past_wrong_bytes_and_has_them_repaired() {
    let cluster = Cluster::start(5, &format!("{FLAGS} {EXACT}"));
    let gateway = cluster.start_gateway("");
    let range = |name: &str| {
        let mut socket = TcpStream::connect(gateway.says("http")).unwrap();
        let head = format!(
            "Authorization: Bearer {}\r\nConnection: close",
            cluster.token()
        );
        let line = format!("GET /v1/objects/{name} HTTP/1.1\r\nRange: bytes=0-4095");
        write!(socket, "{line}\r\n{head}\r\n\r\n").unwrap();
        Reply::read(socket).body
    };
    for (name, resealed) in [("flipped", false), ("resealed", true)] {
        let data = cluster.put(name, 10 * SIZE, "");
        // The gateway has the one object's hashes from before the damage, and not the other's.
        assert!(!resealed || range(name) == data[..4096]);
        let path = cluster.fragment(cluster.holders(name)[0], name);
        let mut bytes = fs::read(&path).unwrap();
        match resealed {
            true => reseal(&path, &mut bytes),
            false => bytes[PREAMBLE] ^= 1,
        }
        replace_file(&path, &bytes);
        wait_until("a range comes upon the damage", || {
            assert!(range(name) == data[..4096]);
            cluster.times(name, Happening::Triggered) > 0
        });
    }
}

#[test]
fn a_node_finds_damage_on_its_schedule_with_nobody_reading() {
    let ward = Ward::new(EXACT, "--scrub-interval 0.5s");
    ward.harm(|_| 0);
    ward.assert_healed(&[2, 3]);
}

#[test]
fn a_node_finds_damage_when_it_starts() {
    let mut ward = Ward::new(FUNCTIONAL, "");
    // Within a grace, so that it is the damage and not the restart that has them repaired.
    let words = &mut ward.cluster.controller.words;
    let grace = words.iter().position(|word| word == "--grace").unwrap();
    words[grace + 1] = "1h".into();
    ward.cluster.controller.start();
    ward.cluster.wait_until_tidy();
    ward.harm(|_| 0);
    ward.cluster.nodes[0].start();
    ward.assert_healed(&[2, 3]);
}

#[test]
fn with_fewer_than_k_good_fragments_a_read_fails_and_gives_no_byte() {
    let ward = Ward::new(EXACT, "");
    let cluster = &ward.cluster;
    for node in 0..3 {
        for (name, resealed) in [("FlippedBit", false), ("Resealed", true)] {
            let path = cluster.fragment(node, name);
            let mut bytes = fs::read(&path).unwrap();
            match resealed {
                true => reseal(&path, &mut bytes),
                false => bytes[PREAMBLE] ^= 1,
            }
            fs::write(path, bytes).unwrap();
        }
    }
    for name in ["FlippedBit", "Resealed"] {
        let error = cluster.run(&format!("get {name} --out -")).fails(1);
        assert!(error.contains("fragments"), "{error}");
        cluster.wait_for_state(name, ObjectState::Lost);
    }
}

#[test]
fn a_helper_that_sends_wrong_bytes_is_left_out_of_the_next_attempt() {
    each([EXACT, FUNCTIONAL], |code| {
        let mut cluster = Cluster::start(4, &format!("{FLAGS} {code}"));
        let data = cluster.put("file", SIZE, "");
        cluster.replace_with_liar(0);
        cluster.wait_for_state("file", ObjectState::Whole);
        cluster.add_nodes(1, "");
        cluster.depart(&[1]);
        cluster.wait_until_tidy();
        assert!(cluster.status().repair.wasted_bytes > 0);
        cluster.controller.wait_for_log("wrong bytes");
        // The newcomer and one honest node are the only two that can give the object back.
        cluster.depart(&[2]);
        cluster.assert_reads("file", &data);
    });
}

#[test]
fn a_read_finds_the_k_honest_nodes_among_liars() {
    let mut cluster = Cluster::start(4, &format!("{FLAGS} {EXACT}"));
    let data = cluster.put("file", SIZE, "");
    let holders = cluster.holders("file");
    // One in each half, so that turning from one half to the other is not enough.
    cluster.replace_with_liar(holders[0]);
    cluster.replace_with_liar(holders[2]);
    cluster.assert_reads("file", &data);
    cluster.replace_with_liar(holders[1]);
    let error = cluster.run("get file --out -").fails(1);
    assert!(error.contains("no set of fragments"), "{error}");
}
