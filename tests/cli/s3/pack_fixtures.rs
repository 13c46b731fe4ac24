//! A pack and its deletion notes as two nodes once kept them, which every later version must serve,
//! decode and mend. Never rewrite them. `write_fixtures` shows how they were made.

use std::fs;

use planaria_coding::ObjectId;
use planaria_protocol::internal::{DeletionNote, MemberSet};
use tempfile::TempDir;

use super::fixtures::{folder, key_flag, load, save};
use super::support::{FLAGS, start};
use crate::binary::{Outcome, planaria};
use crate::cluster::{Cluster, content, each, wait_until};

const FIXTURES: [&str; 2] = ["2-pack", "2-pack-encrypted"];
/// The pack also has `box/file`, and `box/deleted`, which its note names.
const OTHERS: [&str; 3] = ["box/a", "box/b", "box/c"];
const SIZE: usize = 700;

#[test]
fn a_stored_pack_is_still_served_without_what_was_deleted() {
    each(FIXTURES, |name| {
        let flags = format!("{FLAGS} --pack-after=off {}", key_flag(name));
        let mut cluster = Cluster::start(3, &flags);
        load(&mut cluster, name);
        cluster.wait(|status| status.objects.len() == 4);
        cluster.wait_until_whole(3, 2);
        cluster.depart(&[0]);
        let s3 = cluster.s3();
        assert_eq!(s3.keys("box"), ["a", "b", "c", "file"]);
        OTHERS
            .iter()
            .for_each(|it| s3.assert_reads(it, content(it, SIZE)));
        let get = s3
            .call("GET", "box/file")
            .header("x-amz-checksum-mode", "ENABLED");
        let file = get.ask().ok();
        let headers =
            ["etag", "content-type", "x-amz-checksum-crc32"].map(|it| file.header(it).unwrap());
        let etag = "\"25f9e794323b453885f5181f1b624d0b\"";
        assert_eq!(
            (headers, &file.body[..]),
            ([etag, "text/plain", "y/Q5Jg=="], &b"123456789"[..])
        );
    });
}

#[test]
fn a_packed_object_is_decoded_by_its_name_or_its_id_and_a_pack_is_listed_and_mended() {
    each(FIXTURES, |name| {
        let (root, key) = (TempDir::new().unwrap(), key_flag(name));
        let files = root.path().join("files");
        fs::create_dir(&files).unwrap();
        for file in fs::read_dir(folder(name)).unwrap().map(Result::unwrap) {
            fs::copy(file.path(), files.join(file.file_name())).unwrap();
        }
        let run = |words: &str| {
            let mut command = planaria(words);
            command.current_dir(&root);
            command
        };
        let decode = |words: &str| run(&format!("decode files {words} {key}"));
        let decoded = decode("--name box/b -o copy").json();
        assert!(decoded["name"] == "box/b" && decoded["size"] == SIZE);
        assert!(fs::read(root.path().join("copy")).unwrap() == content("box/b", SIZE));
        let [id, pack] = ["object", "pack"].map(|field| decoded[field].as_str().unwrap());
        assert!(decode(&format!("--object {id} -o -")).unwrap().stdout == content("box/b", SIZE));

        for words in ["-o -", "--name box/other -o -"] {
            let refusal = decode(words).fails(1);
            assert!(
                refusal.contains(&format!("\"box/b\" (object {id}, {SIZE} bytes)")),
                "{refusal}"
            );
            assert_eq!(refusal.matches(", deleted)").count(), 1, "{refusal}");
        }
        let listing = decode(&format!("--object {pack} -o -")).exits(1).stderr;
        assert_eq!(listing.lines().count(), 5 + 1, "{listing}");
        let refusal = decode("--name box/deleted -o -").fails(1);
        let (_, advice) = refusal.split_once("all the same, give ").unwrap();
        let undeleted = decode(&format!("{advice} -o -")).succeeds();
        assert!(undeleted.stdout == "gone" && undeleted.stderr.contains("was deleted"));
        if !key.is_empty() {
            let refusal = run("decode files --name box/b -o -").fails(1);
            assert!(refusal.contains("no key was given"), "{refusal}");
        }

        let mended = run(&format!("mend files --object {pack}")).json();
        assert_eq!(mended["repaired"].as_array().unwrap().len(), 1);
        fs::remove_file(files.join(format!("0-{pack}.frag"))).unwrap();
        assert_eq!(
            decode("--name box/file -o -").succeeds().stdout,
            "123456789"
        );
        fs::remove_file(files.join(format!("1-{pack}.frag"))).unwrap();
        let refusal = decode("--name box/file -o -").exits(1).stderr;
        assert!(refusal.contains("1 fragment missing"), "{refusal}");
    });
}

/// The key that signed the fixtures' notes is not kept, so this spells out the format.
#[test]
fn a_note_that_is_signed_as_the_format_says_still_passes() {
    let (key, pack, bitmaps) = ([1; 32], [2; 16], [2, 0b1, 0b10, 1, 0b100]);
    let signed = [&key[..], &pack, &bitmaps].concat();
    let signature = blake3::derive_key("planaria 3 deletion note", &signed);
    let note = DeletionNote::try_from([&[1], &signature[..16], &bitmaps].concat()).unwrap();
    let sets = (MemberSet::from_iter([0, 9]), MemberSet::from_iter([2]));
    assert_eq!(note.verify(ObjectId::from_bytes(pack), &key), Some(sets));
}

#[test]
#[ignore = "adds fixtures"]
fn write_fixtures() {
    each(FIXTURES, |name| {
        let (mut cluster, mut s3) = start(&format!("--pack-after=off {}", key_flag(name)));
        let put = s3
            .call("PUT", "box/file")
            .header("content-type", "text/plain");
        (put.header("x-amz-checksum-crc32", "y/Q5Jg==")
            .send("123456789"))
        .ok();
        s3.put("box/deleted", "gone");
        OTHERS
            .iter()
            .for_each(|it| drop(s3.put(it, content(it, SIZE))));
        for wait in ["2s", "off"] {
            cluster.set_pack_after(wait);
            cluster.restart_for(&mut s3);
            cluster.wait_until_packed(5);
            cluster.wait_for_fragments(2);
        }
        s3.call("DELETE", "box/deleted").ask().ok();
        wait_until("both nodes have the note", || {
            (cluster.nodes[..2].iter()).all(|node| node.deleted_members() == 1)
        });
        save(&cluster, name);
    });
}
