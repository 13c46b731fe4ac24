//! What S3 requests cost on real processes: `bench/run s3 [GROUP…]`.
//!
//! The groups are `listing`, `encryption` and `memory`. The two sides of a ratio take turns, and
//! each figure is a median.

#![allow(
    dead_code,
    unused_imports,
    reason = "it uses only part of the tests' cluster and client"
)]

#[path = "../tests/cli/binary.rs"]
mod binary;
#[path = "../tests/cli/s3/client.rs"]
mod client;
#[path = "../tests/cli/cluster/mod.rs"]
mod cluster;
mod harness;
#[path = "../tests/cli/optional.rs"]
mod optional;
#[path = "../tests/cli/reply.rs"]
mod reply;
#[path = "../tests/cli/s3/support.rs"]
mod support;

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Instant;

use planaria_coding::{Code, ManifestBuilder, ObjectId};
use planaria_scheme::{Design, Params, Scheme};

use crate::binary::{Outcome, planaria};
use crate::client::UNSIGNED;
use crate::cluster::{Cluster, content, each};
use crate::reply::Reply;

const MIB: usize = 1 << 20;
const SERVE: &str = "--s3 127.0.0.1:0";

fn main() {
    harness::run_groups(&[
        ("listing", listing),
        ("encryption", encryption),
        ("memory", memory),
    ]);
}

fn listing() {
    println!("\nA page of 1,000 keys, ms: from a million over from a thousand (target 2 or less)");
    let sides = [1_000_000, 1000].map(|keys| {
        let mut cluster = Cluster::start(0, SERVE);
        fill_catalog(&mut cluster, keys);
        (cluster.s3(), cluster, keys)
    });
    // Each page of the large bucket starts somewhere else, so that no cache has seen it.
    let after = |sample: usize, keys: usize| key(sample * 9_000 % (keys - 999));
    let times = medians(101, &sides, |(s3, _, keys), sample| {
        let call = s3.call("GET", "box").query("list-type", 2);
        let (page, time) = timed(|| call.query("start-after", after(sample, *keys)).ask());
        assert!(page.ok().all("Key").len() >= 999);
        time * 1e3
    });
    println!("ListObjectsV2  {}", ratio(times, 2));
    let times = medians(101, &sides, |(_, cluster, keys), sample| {
        let after = after(sample, *keys);
        let request = format!("GET /v1/objects?limit=1000&after=box/{after}");
        let (page, time) = timed(|| Reply::read(v1(cluster, &request, 0)));
        assert!(page.ok().text().matches("\"name\"").count() >= 999);
        time * 1e3
    });
    println!("/v1/objects    {}", ratio(times, 2));
}

/// Two figures with so many decimals, and the first over the second.
fn ratio([over, under]: [f64; 2], decimals: usize) -> String {
    format!(
        "{over:.decimals$} / {under:.decimals$} = {:.2}",
        over / under
    )
}

fn key(number: usize) -> String {
    format!("some/folder/{number:07}")
}

/// Writes empty objects straight into the catalog, since a million puts would take hours.
fn fill_catalog(cluster: &mut Cluster, keys: usize) {
    const MANIFESTS: redb::TableDefinition<&[u8; 16], &[u8]> =
        redb::TableDefinition::new("manifests");
    cluster.controller.kill();
    let design = Design::new(Scheme::DRs, Params::new(3, 2, 2).unwrap(), 2, None);
    let code = Code::new(design.unwrap(), None).unwrap();
    let database = redb::Database::open(cluster.controller.data.join("catalog.redb")).unwrap();
    let transaction = database.begin_write().unwrap();
    let mut table = transaction.open_table(MANIFESTS).unwrap();
    for number in 0..keys {
        let id = ObjectId::from_bytes(content(&key(number), 16).try_into().unwrap());
        let manifest =
            ManifestBuilder::new(&code, id).finish(format!("box/{}", key(number)), 1, Vec::new());
        let row = postcard::to_stdvec(&manifest.unwrap()).unwrap();
        table.insert(id.as_bytes(), &row[..]).unwrap();
    }
    drop(table);
    transaction.commit().unwrap();
    drop(database);
    cluster.controller.start();
}

fn encryption() {
    const SIZE: usize = 256 * MIB;
    println!("\n256 MiB, d-rs (9,6,6), MB/s: with a key over without (target 0.85 or more)");
    let folder = tempfile::tempdir().unwrap();
    let key = folder.path().join("key");
    planaria("keygen").arg(&key).succeeds();
    let sides = [format!("--encryption-key={}", key.display()), String::new()].map(|flag| {
        let cluster = Cluster::start(9, &format!("--scheme d-rs -n 9 -k 6 -d 6 {SERVE} {flag}"));
        let s3 = cluster.s3();
        s3.put("box", "");
        (cluster, s3)
    });
    for (route, method) in [("/v1", "PUT"), ("/v1", "GET"), ("S3", "PUT"), ("S3", "GET")] {
        let length = if method == "PUT" { SIZE } else { 0 };
        let speeds = medians(11, &sides, |(cluster, s3), _| {
            let (received, time) = timed(|| {
                let socket = match route {
                    "S3" => s3.call(method, "box/file").begin(length as u64).unwrap().0,
                    _ => v1(cluster, &format!("{method} /v1/objects/box/file"), length),
                };
                transfer(socket, length)
            });
            assert!(received + length >= SIZE);
            SIZE as f64 / 1e6 / time
        });
        println!("{route:4}{method}  {}", ratio(speeds, 0));
    }
}

fn memory() {
    const PARTS: usize = 640;
    const CLIENTS: usize = 10;
    println!(
        "\n5 GiB in parts of 8 MiB, 10 at a time, d-mbr (12,6,10), encrypted: peak MiB (target 200)"
    );
    let folder = tempfile::tempdir().unwrap();
    let key = folder.path().join("key");
    planaria("keygen").arg(&key).succeeds();
    let cluster = Cluster::start(12, &format!("{SERVE} --encryption-key={}", key.display()));
    let (s3, part) = (cluster.s3(), content("part", 8 * MIB));
    let report = |stage: &str| {
        let node = cluster.nodes.iter().map(|it| it.peak_memory()).max();
        let [controller, node] =
            [cluster.controller.peak_memory(), node.unwrap()].map(|bytes| bytes >> 20);
        println!("{stage:22} controller {controller}, largest node {node}");
    };
    s3.put("box", "");
    let mut upload = s3.upload("box/file", [&part[..]]);
    each(0..CLIENTS, |client| {
        for number in (2..=PARTS).skip(client).step_by(CLIENTS) {
            let call = upload
                .part(&s3, number)
                .header("x-amz-content-sha256", UNSIGNED);
            call.send(&part).ok();
        }
    });
    upload.etags = vec![upload.etags[0].clone(); PARTS];
    upload.complete(&s3).ok();
    report("upload");
    let (socket, _) = s3.call("GET", "box/file").begin(0).unwrap();
    assert!(transfer(socket, 0) >= PARTS * part.len());
    report("and one download");
    each(0..CLIENTS, |client| {
        for number in (1..=PARTS).skip(client).step_by(CLIENTS) {
            let (first, last) = ((number - 1) * part.len(), number * part.len() - 1);
            let range = format!("bytes={first}-{last}");
            let call = s3.call("GET", "box/file").header("range", range);
            assert!(call.ask().ok().body == part);
        }
    });
    report("and one in ranges");
}

/// Sends the head of a request to `/v1`.
fn v1(cluster: &Cluster, request: &str, length: usize) -> TcpStream {
    let mut socket = TcpStream::connect(cluster.controller.says("http")).unwrap();
    let head = format!(
        "{request} HTTP/1.1\r\nhost: a\r\nauthorization: Bearer {}\r\ncontent-length: {length}\r\n\
         connection: close\r\n\r\n",
        cluster.token()
    );
    socket.write_all(head.as_bytes()).unwrap();
    socket
}

/// Sends a body of `length` bytes in whole MiB, and counts those of an answer that must be a success.
fn transfer(mut socket: TcpStream, length: usize) -> usize {
    let mut buffer = content("chunk", MIB);
    (0..length / MIB).for_each(|_| socket.write_all(&buffer).unwrap());
    socket.read_exact(&mut buffer[..10]).unwrap();
    assert_eq!(&buffer[..10], b"HTTP/1.1 2");
    let read = || Some(socket.read(&mut buffer).unwrap()).filter(|&count| count > 0);
    std::iter::from_fn(read).sum()
}

fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let start = Instant::now();
    (work(), start.elapsed().as_secs_f64())
}

fn medians<S>(samples: usize, sides: &[S; 2], measure: impl Fn(&S, usize) -> f64) -> [f64; 2] {
    let pairs = Vec::from_iter((0..samples).map(|n| sides.each_ref().map(|side| measure(side, n))));
    [0, 1].map(|side| {
        let mut figures = Vec::from_iter(pairs.iter().map(|pair| pair[side]));
        figures.sort_by(f64::total_cmp);
        figures[samples / 2]
    })
}
