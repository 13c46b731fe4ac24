//! Listing by prefix and by page, and `planaria bucket`.

use serde_json::{Value, json};

use crate::binary::Outcome;
use crate::cluster::Cluster;

fn names(listing: &Value) -> Vec<&str> {
    let objects = listing["objects"].as_array().unwrap().iter();
    objects.map(|o| o["name"].as_str().unwrap()).collect()
}

#[test]
fn ls_takes_a_prefix_and_goes_on_from_page_to_page() {
    let cluster = Cluster::start(2, "--scheme d-rs -n 2 -k 1 -d 1");
    let many = ["m/1", "m/2", "m/3", "m/4", "m/5"];
    let odd = ["a b+&%/1", "a b+&%/2", "a c", "z"];
    for name in many.into_iter().chain(odd) {
        cluster.put(name, 0, "");
    }

    for size in [1, 2, 5] {
        let listing = cluster.run(&format!("ls m/ --page-size {size}")).json();
        assert!(names(&listing) == many && listing.get("next").is_none());
    }
    let cut = cluster.run("ls m/ --page-size 2 --limit 3").json();
    assert!(names(&cut) == many[..3] && cut["next"] == many[2]);
    assert_eq!(names(&cluster.run("ls").arg("a b+&%/").json()), odd[..2]);
    assert_eq!(cluster.run("ls none").json(), json!({ "objects": [] }));
    let first = cluster.run("ls --limit 1").json();
    assert!(names(&first) == odd[..1] && first["next"] == odd[0]);
    let rest = cluster.run("ls a --limit 2 --after").arg(odd[0]).json();
    assert!(names(&rest) == odd[1..3] && rest.get("next").is_none());
    let printed = cluster.run("ls m/ --limit 1").succeeds();
    assert!(printed.stderr.contains("--after \"m/1\""));

    let everything = cluster.runtime.block_on(cluster.client.list()).unwrap();
    assert_eq!(everything.len(), many.len() + odd.len());
    for size in [0, 1001] {
        let refusal = cluster.run(&format!("ls --page-size {size}")).fails(2);
        assert!(refusal.contains("from 1 to 1000"), "{refusal}");
    }
}

#[test]
fn a_bucket_gives_its_settings_to_new_objects_unless_their_put_has_its_own() {
    let cluster = Cluster::start(4, "--scheme d-rs -n 3 -k 2 -d 2");
    let put = |words: &str| {
        let object = cluster
            .run(&format!("put - {words}"))
            .write_stdin("a")
            .json();
        json!([object["scheme"], object["n"], object["k"]])
    };
    let set = cluster
        .run("bucket set cold --scheme d-mbr -n 4 -d 3")
        .json();
    let options = json!({ "scheme": "d-mbr", "n": "4", "d": "3" });
    assert_eq!(set, json!({ "name": "cold", "options": options }));
    assert_eq!(put("cold/a"), json!(["d-mbr", 4, 2]));
    assert_eq!(put("cold/b -k 3"), json!(["d-mbr", 4, 3]));
    assert_eq!(put("warm/a"), json!(["d-rs", 3, 2]));

    for (words, code, expected) in [
        ("Cold", 2, "lower-case"),
        ("cold -n 3 -k 5", 2, "k must be from 1 to 2"),
        ("cold -n 9", 1, "needs 9 nodes"),
    ] {
        let refusal = cluster.run(&format!("bucket set {words}")).fails(code);
        assert!(refusal.contains(expected), "{refusal}");
    }
    let buckets = json!([set, { "name": "warm", "options": {} }]);
    assert_eq!(cluster.run("bucket ls").json()["buckets"], buckets);
    let table = cluster.run("bucket ls").succeeds().stdout;
    assert!(table.contains("-d 3 -n 4 --scheme d-mbr"), "{table}");
    let listing = cluster.run("ls").json();
    assert_eq!(names(&listing), ["cold/a", "cold/b", "warm/a"]);

    cluster.run("bucket set cold").succeeds();
    assert_eq!(put("cold/c"), json!(["d-rs", 3, 2]));
}
