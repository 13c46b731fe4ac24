//! `decode` and `mend` on the files of a cluster's nodes, with no cluster.

use std::fs;
use std::path::PathBuf;

use super::support::{PART, keygen, start};
use crate::binary::Outcome;
use crate::cluster::{Cluster, content, each};

/// Copies these nodes' fragments of the objects that `wanted` picks by id to a new folder.
fn gather(
    cluster: &Cluster,
    name: &str,
    nodes: &[usize],
    wanted: impl Fn(&str) -> bool,
) -> PathBuf {
    let folder = cluster.path(name);
    fs::create_dir(&folder).unwrap();
    for &node in nodes {
        for file in cluster.nodes[node].files("frag") {
            let id = file.file_stem().unwrap().to_str().unwrap();
            if wanted(id) {
                fs::copy(&file, folder.join(format!("{node}-{id}.frag"))).unwrap();
            }
        }
    }
    folder
}

#[test]
fn an_encrypted_object_is_mended_with_no_key_and_decoded_only_with_its_own() {
    let keys = tempfile::tempdir().unwrap();
    let [key, wrong] = ["key", "wrong"].map(|name| keygen(keys.path(), name));
    let (cluster, s3) = start(&key);
    let data = content("file", 3 << 20);
    s3.put("box/file", &data);
    let id = cluster.status().objects.remove(0).id;
    let folder = gather(&cluster, "two", &[0, 1], |found| found == id);

    for (flag, expected) in [("", "no key was given"), (&wrong, "another key")] {
        for out in ["copy", "-"] {
            let refusal = cluster.run(&format!("decode two -o {out} {flag}")).fails(1);
            assert!(refusal.contains(expected), "{refusal}");
        }
        assert!(!cluster.path("copy").exists());
    }
    let index = cluster.run("mend two").json()["repaired"][0].as_u64();
    let mended = folder.join(format!("{:03}.frag", index.unwrap()));
    let original = cluster.nodes[2].data.join(format!("fragments/{id}.frag"));
    assert!(fs::read(mended).unwrap() == fs::read(original).unwrap());
    fs::remove_file(folder.join(format!("0-{id}.frag"))).unwrap();
    let decoded = cluster.run(&format!("decode two -o copy {key}")).json();
    assert!(decoded["name"] == "box/file" && decoded["size"] == data.len());
    assert!(fs::read(cluster.path("copy")).unwrap() == data);
}

#[test]
fn a_multipart_object_is_put_together_from_its_parts_and_missing_ones_are_named() {
    let keys = tempfile::tempdir().unwrap();
    each([String::new(), keygen(keys.path(), "key")], |key| {
        let (cluster, s3) = start(&key);
        let data = content("parts", PART + 70_000);
        s3.upload("box/big", data.chunks(PART)).complete(&s3).ok();
        cluster.wait_for_fragments(4);
        let decode = |words: &str| cluster.run(&format!("decode {words} {key}"));

        // The bucket's record is there too, and is not taken for the file.
        let all = gather(&cluster, "all", &[1, 2], |_| true);
        let decoded = decode("all -o copy").json();
        assert!(decoded["name"] == "box/big" && decoded["parts"] == 2);
        assert_eq!(decoded["skipped"].as_array().unwrap().len(), 2);
        assert!(fs::read(cluster.path("copy")).unwrap() == data);
        if !key.is_empty() {
            let refusal = cluster.run("decode all -o -").fails(1);
            assert!(refusal.contains("no key was given"), "{refusal}");
        }

        let index = decoded["object"].as_str().unwrap();
        gather(&cluster, "index", &[1, 2], |id| id == index);
        let refusal = decode("index -o -").fails(1);
        assert!(refusal.contains("part 1 (object") && refusal.contains("part 2 (object"));
        gather(&cluster, "parts", &[1, 2], |id| id != index);
        assert!(
            decode("parts -o -")
                .fails(1)
                .contains("only hidden objects")
        );

        // Damage in the last part is found before any of the first is written.
        let last = refusal.split("part 2 (object ").nth(1).unwrap()[..32].to_owned();
        let part = decode(&format!("all -o - --object {last}")).unwrap();
        assert!(part.stdout == data[PART..]);
        let file = all.join(format!("1-{last}.frag"));
        let mut bytes = fs::read(&file).unwrap();
        bytes[20_000] ^= 1;
        fs::write(file, bytes).unwrap();
        let printed = decode("all -o -").exits(1);
        let named = ["part 1 (object", "part 2 (object"].map(|p| printed.stderr.contains(p));
        assert_eq!((&*printed.stdout, named), ("", [false, true]));
    });
}
