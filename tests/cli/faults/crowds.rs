//! Many things at once: requests for one name, and repairs after one departure.

use std::sync::atomic::{AtomicBool, Ordering};

use futures::future::join_all;
use futures::{StreamExt, stream};
use planaria_controller::{Client, ObjectState, Options};

use super::support::{STRIPE, TINY, fetch, is_absent, store};
use crate::cluster::{Cluster, content, eventually};

/// A version that says in its first byte which it is. One in eight has two stripes.
fn version(number: u8) -> Vec<u8> {
    let size = usize::from(number) * 100 + if number.is_multiple_of(8) { STRIPE } else { 0 };
    [vec![number], content(&number.to_string(), size)].concat()
}

#[test]
fn puts_gets_and_deletes_of_one_name_each_meet_one_whole_version() {
    let cluster = Cluster::start(4, &format!("{TINY} --heartbeat-timeout 60s"));
    let (client, done) = (&cluster.client, AtomicBool::new(false));
    let write = async |first: u8| {
        for number in first..first + 16 {
            let options = Options::default();
            store(client, "name", &options, version(number))
                .await
                .unwrap();
            if number % 5 == 0 {
                let removed = client.remove("name").await;
                assert!(removed.is_ok() || is_absent(&removed), "{removed:?}");
            }
        }
    };
    let writers = async {
        join_all([1, 17, 33, 49].map(write)).await;
        done.store(true, Ordering::Relaxed);
    };
    let read = async |_| {
        let mut seen = Vec::new();
        while !done.load(Ordering::Relaxed) {
            let read = fetch(client, "name").await;
            if !is_absent(&read) {
                let data = read.unwrap();
                assert!(data == version(data[0]), "version {} is torn", data[0]);
                seen.push(data[0]);
            }
        }
        seen
    };
    let both = async { tokio::join!(writers, join_all([0; 2].map(read))) };
    let mut seen = cluster.runtime.block_on(both).1.concat();
    seen.sort_unstable();
    seen.dedup();
    assert!(seen.len() > 2, "the reads overlapped too few writes");
    // The last request was a put, and so one writer's last version stands.
    cluster.wait_until_tidy();
    let last = cluster.runtime.block_on(fetch(client, "name")).unwrap();
    assert!([16, 32, 48, 64].map(version).contains(&last));
}

const OBJECTS: usize = 500;

fn small(number: usize) -> (String, Vec<u8>) {
    let name = format!("object-{number}");
    let data = content(&name, 1000 + number);
    (name, data)
}

async fn check(client: &Client, number: usize) {
    let (name, data) = small(number % OBJECTS);
    assert!(fetch(client, &name).await.unwrap() == data, "{name}");
}

#[test]
fn five_hundred_objects_repair_at_once_while_reads_go_on() {
    // The highest limit that is allowed, so that the streams of 64 repairs share each connection.
    // Packed, these objects would need only a few repairs.
    let limits = "--max-repairs-per-node 64 --heartbeat-timeout 60s --pack-after off";
    let mut cluster = Cluster::start(3, &format!("{TINY} {limits}"));
    let (client, options) = (cluster.client.clone(), Options::default());
    let put =
        async |(name, data): (String, _)| store(&client, &name, &options, data).await.unwrap();
    let objects = stream::iter(0..OBJECTS).map(small);
    cluster
        .runtime
        .block_on(objects.for_each_concurrent(32, put));
    cluster.add_nodes(1, "");
    cluster.depart(&[0]);
    let (mut reads, mut finished) = (0, cluster.status().repair.finished);
    while finished < OBJECTS as u64 {
        finished = eventually("another repair has ended", || {
            let batch = join_all((reads..reads + 10).map(|number| check(&client, number)));
            cluster.runtime.block_on(batch);
            reads += 10;
            Some(cluster.status().repair.finished).filter(|&now| now > finished)
        });
    }
    assert!(reads > 0, "the repairs were over before the first read");
    cluster.wait_until_tidy();
    assert_eq!(cluster.status().repair.failed, 0);

    // Every object now needs its new fragment.
    cluster.depart(&[1]);
    cluster.wait_for_state("object-0", ObjectState::Waiting);
    let numbers = stream::iter(0..OBJECTS);
    let all = numbers.for_each_concurrent(32, |number| check(&client, number));
    cluster.runtime.block_on(all);
}
