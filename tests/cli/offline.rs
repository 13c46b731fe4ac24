//! `encode`, `decode` and `mend` on a folder of fragment files.

use std::collections::BTreeMap;
use std::fs;
use std::io::{Read, Write};
use std::ops::Range;
use std::path::PathBuf;
use std::process::{self, Stdio};

use assert_cmd::Command;
use planaria_model::repair_cost;
use planaria_scheme::{Design, Params, Scheme};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::binary::{Outcome, PATH, planaria};

const SMALL: &str = "--scheme d-mbr -n 7 -k 3 -d 4";

/// A working folder with a `file`, and its fragments in `frags`.
struct Desk {
    root: TempDir,
    data: Vec<u8>,
}

impl Desk {
    fn new(size: usize) -> Self {
        let mut data = vec![0; size];
        blake3::Hasher::new().finalize_xof().fill(&mut data);
        let desk = Self {
            root: TempDir::new().unwrap(),
            data,
        };
        fs::write(desk.path("file"), &desk.data).unwrap();
        desk
    }

    fn encoded(size: usize, flags: &str) -> (Self, Value) {
        let desk = Self::new(size);
        let report = desk.run(&format!("encode file --out frags {flags}")).json();
        (desk, report)
    }

    fn path(&self, name: &str) -> PathBuf {
        self.root.path().join(name)
    }

    fn fragment(&self, index: usize) -> PathBuf {
        self.path(&format!("frags/{index:03}.frag"))
    }

    fn run(&self, words: &str) -> Command {
        let mut command = planaria(words);
        command.current_dir(self.root.path());
        command
    }

    fn spawn(&self, words: &str) -> process::Child {
        let mut command = process::Command::new(PATH);
        command.args(words.split(' ')).current_dir(self.root.path());
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap()
    }

    fn remove(&self, indices: Range<usize>) {
        indices.for_each(|index| fs::remove_file(self.fragment(index)).unwrap());
    }

    fn edit(&self, index: usize, edit: impl FnOnce(&mut Vec<u8>)) {
        let mut bytes = fs::read(self.fragment(index)).unwrap();
        edit(&mut bytes);
        fs::write(self.fragment(index), bytes).unwrap();
    }

    /// Every entry of a folder, hidden ones too, with a hash of its content.
    fn listing(&self, folder: &str) -> BTreeMap<String, String> {
        let entries = fs::read_dir(self.path(folder)).unwrap().map(Result::unwrap);
        let hash = |path| blake3::hash(&fs::read(path).unwrap_or_default()).to_string();
        entries
            .map(|entry| (entry.file_name().into_string().unwrap(), hash(entry.path())))
            .collect()
    }

    /// Returns the warnings.
    #[track_caller]
    fn assert_decodes(&self) -> String {
        let printed = self.run("decode frags --out back").succeeds();
        assert!(fs::read(self.path("back")).unwrap() == self.data);
        fs::remove_file(self.path("back")).unwrap();
        printed.stderr
    }
}

#[test]
fn every_scheme_mends_at_its_cost_and_decodes_from_the_mended_fragments() {
    for scheme in Scheme::ALL {
        let (desk, encoded) = Desk::encoded(
            2_500_000,
            &format!("--scheme {scheme} -n 9 -k 4 -d 5 --tau 5"),
        );
        let before = desk.listing("frags");
        assert!(
            before
                .keys()
                .cloned()
                .eq((0..9).map(|index| format!("{index:03}.frag")))
        );
        desk.remove(0..4);
        let report = desk.run("mend frags").json();
        assert_eq!(report["repaired"], json!([0, 1, 2, 3]));
        let cost =
            repair_cost(Design::new(scheme, Params::new(9, 4, 5).unwrap(), 5, None).unwrap());
        let predicted = cost * report["coded_bytes"].as_f64().unwrap();
        assert_eq!(
            report["payload_bytes"],
            predicted.round() as u64,
            "{scheme}"
        );
        assert_eq!(encoded["exact"], desk.listing("frags") == before);
        desk.remove(4..9);
        desk.assert_decodes();
    }
}

#[test]
fn sizes_at_the_edges_of_a_symbol_and_a_stripe_mend_and_decode() {
    for flags in [SMALL, "--scheme d-mscr -n 7 -k 3 -d 4 --tau 5"] {
        let (_, report) = Desk::encoded(0, flags);
        let [symbol, stripe] =
            ["symbol_bytes", "stripe_bytes"].map(|key| report[key].as_u64().unwrap() as usize);
        for size in [1, symbol, stripe]
            .into_iter()
            .flat_map(|edge| edge - 1..=edge + 1)
        {
            let (desk, _) = Desk::encoded(size, flags);
            desk.remove(0..2);
            desk.run("mend frags").succeeds();
            desk.remove(3..7);
            desk.assert_decodes();
        }
    }
}

#[test]
fn bad_fragments_are_named_and_skipped_and_mend_loses_no_file() {
    let (desk, _) = Desk::encoded(50_000, "-n 9 -k 3 -d 4");
    let before = desk.listing("frags");
    desk.run("encode file --out other -n 9 -k 3 -d 4")
        .succeeds();
    desk.edit(0, |bytes| bytes.truncate(1000));
    desk.edit(1, |bytes| bytes[1000] ^= 1);
    fs::copy(desk.fragment(8), desk.fragment(2)).unwrap();
    fs::copy(desk.path("other/003.frag"), desk.fragment(3)).unwrap();
    fs::write(desk.fragment(4), "a poem").unwrap();
    desk.edit(5, |bytes| bytes[8..12].copy_from_slice(&[2, 0, !2, !0]));
    fs::write(desk.path("frags/notes.txt"), "unrelated").unwrap();
    let spoiled = desk.listing("frags");

    let warnings = desk.assert_decodes();
    assert_eq!(warnings.lines().count(), 6, "{warnings}");
    let reasons = [
        "truncated",
        "checksum",
        "duplicate",
        "foreign",
        "damaged",
        "fragment format 2",
    ];
    for (index, reason) in reasons.into_iter().enumerate() {
        let named =
            |line: &str| line.contains(&format!("{index:03}.frag")) && line.contains(reason);
        assert!(warnings.lines().any(named), "{reason}: {warnings}");
    }

    assert_eq!(
        desk.run("mend frags").json()["repaired"],
        json!([0, 1, 2, 3, 4, 5])
    );
    let mut expected = before;
    expected.insert("notes.txt".into(), spoiled["notes.txt"].clone());
    for index in 2..6 {
        expected.insert(
            format!("{index:03}.kept-1.frag"),
            spoiled[&format!("{index:03}.frag")].clone(),
        );
    }
    assert_eq!(desk.listing("frags"), expected);
}

#[test]
fn wrong_content_under_valid_checksums_is_skipped() {
    for flags in [SMALL, "--scheme c-msmr -n 7 -k 3 -d 4 --tau 5"] {
        let (desk, report) = Desk::encoded(50_000, flags);
        let id = hex::decode(report["object"].as_str().unwrap()).unwrap();
        let end = 12 + report["fragment_bytes"].as_u64().unwrap() as usize;
        desk.edit(0, |bytes| {
            bytes[100] ^= 1;
            let place = [&id[..], &[0; 9], blake3::hash(&bytes[12..end]).as_bytes()].concat();
            bytes[end..end + 16].copy_from_slice(&blake3::hash(&place).as_bytes()[..16]);
        });
        desk.remove(4..7);
        assert!(desk.assert_decodes().contains("000.frag\": wrong content"));
    }
}

#[test]
fn with_fewer_than_k_good_fragments_nothing_is_written() {
    let (desk, _) = Desk::encoded(50_000, SMALL);
    desk.remove(2..7);
    desk.edit(1, |bytes| bytes[1000] ^= 1);
    let before = (desk.listing("."), desk.listing("frags"));
    for words in [
        "decode frags --out new/back",
        "decode frags --out -",
        "mend frags",
    ] {
        let printed = desk.run(words).exits(1);
        assert!(
            printed.stderr.contains("error: 2 fragments missing"),
            "{}",
            printed.stderr
        );
        assert_eq!(printed.stdout, "");
    }
    assert_eq!((desk.listing("."), desk.listing("frags")), before);
}

#[test]
fn nothing_is_overwritten_without_force() {
    let (desk, _) = Desk::encoded(1000, "");
    fs::write(desk.path("back"), "mine").unwrap();
    let before = (desk.listing("."), desk.listing("frags"));
    let (encode, decode) = (
        "encode file --out frags -n 3 -k 2",
        "decode frags --out back",
    );
    for words in [encode, decode] {
        assert!(desk.run(words).fails(1).contains("--force"));
    }
    assert_eq!((desk.listing("."), desk.listing("frags")), before);

    desk.run(encode).arg("--force").succeeds();
    assert_eq!(desk.listing("frags").len(), 3, "the wider object is gone");
    desk.run(decode).arg("--force").succeeds();
    assert_eq!(fs::read(desk.path("back")).unwrap(), desk.data);
}

#[test]
fn a_forced_mend_still_keeps_a_good_fragment_under_the_wrong_name() {
    let (desk, _) = Desk::encoded(1000, SMALL);
    fs::rename(desk.fragment(0), desk.fragment(1)).unwrap();
    fs::write(desk.fragment(2), "a poem").unwrap();
    assert_eq!(
        desk.run("mend frags --force").json()["repaired"],
        json!([1, 2])
    );
    assert_eq!(desk.listing("frags").len(), 7);
    assert_eq!(
        desk.run("mend frags").succeeds().stdout,
        "All 7 fragments are good.\n"
    );
}

#[test]
fn mend_says_when_it_falls_back_and_when_c_mbmr_misses_its_formula() {
    let (desk, encoded) = Desk::encoded(50_000, "--scheme c-mbmr -n 12 -k 6 -d 8 --tau 8");
    assert!(encoded["caveat"].as_str().unwrap().contains("5.0% more"));
    desk.remove(0..3);
    let warnings = desk.run("mend frags").succeeds().stderr;
    assert!(warnings.contains("fell back") && warnings.contains("4 fragments at a time, not 3"));
    assert!(warnings.contains("5.0% more"));
    desk.remove(6..12);
    desk.assert_decodes();
}

#[test]
fn two_readable_objects_in_a_folder_need_a_choice() {
    let (desk, report) = Desk::encoded(1000, "-n 2 -k 1");
    desk.run("encode - --out other -n 2 -k 1")
        .write_stdin("other")
        .succeeds();
    fs::copy(desk.path("other/001.frag"), desk.fragment(1)).unwrap();
    assert!(
        desk.run("decode frags --out back")
            .fails(1)
            .contains("--object")
    );
    let id = report["object"].as_str().unwrap();
    desk.run("decode frags --out back --object")
        .arg(id)
        .succeeds();
    assert_eq!(fs::read(desk.path("back")).unwrap(), desk.data);
}

#[test]
fn a_pipe_goes_in_and_comes_out_and_may_close_early() {
    let desk = Desk::new(3_000_000);
    desk.run("encode - --out frags")
        .write_stdin(desk.data.clone())
        .succeeds();
    assert!(desk.run("decode frags --out -").output().unwrap().stdout == desk.data);

    let mut child = desk.spawn("decode frags --out -");
    child
        .stdout
        .take()
        .unwrap()
        .read_exact(&mut [0; 10])
        .unwrap();
    let ended = child.wait_with_output().unwrap();
    assert_eq!((ended.status.code(), ended.stderr), (Some(0), Vec::new()));
}

#[test]
fn an_interrupted_encode_leaves_nothing() {
    let desk = Desk::new(3_000_000);
    let mut child = desk.spawn("encode - --out new/frags");
    let mut input = child.stdin.take().unwrap();
    // This returns only once the command is reading, and the open pipe keeps it from finishing.
    input.write_all(&desk.data).unwrap();
    assert!(desk.path("new/frags").exists());
    Command::new("sh")
        .args(["-c", &format!("kill -INT {}", child.id())])
        .assert()
        .success();
    assert_eq!(child.wait().unwrap().code(), Some(1));
    assert!(desk.listing(".").keys().eq(["file"]));
}

#[test]
fn a_mistake_gets_one_line_that_names_it() {
    let desk = Desk::new(10);
    for (words, code, says) in [
        ("encode absent --out frags", 1, "cannot read \"absent\""),
        ("encode . --out frags", 1, "is a folder"),
        ("encode file --out file", 1, "cannot write in \"file\""),
        (
            "encode file --out frags -n 5 -k 5",
            2,
            "k must be from 1 to 4",
        ),
        ("encode file --out frags --scheme all", 2, "one --scheme"),
        (
            "encode file --out frags --scheme c-mbmr -k 6 -d 6",
            2,
            "needs d > k",
        ),
        (
            "encode file --out frags --scheme d-msr -n 255 -k 150 -d 200",
            2,
            "lower k",
        ),
        ("decode absent --out back", 1, "cannot read the folder"),
        ("decode . --out .", 1, "is a folder"),
        ("decode . --out - --json", 2, "both need stdout"),
        ("mend .", 1, "no .frag files"),
    ] {
        let message = desk.run(words).fails(code);
        assert!(message.contains(says), "{words}: {message}");
    }
    assert!(desk.listing(".").keys().eq(["file"]));
}
