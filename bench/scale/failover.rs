//! For how long requests fail when the active controller is killed.

use std::ops::Range;

use futures::{StreamExt, TryStreamExt, stream};
use planaria_controller::{Client, ClientError, ObjectState, Options};

use crate::cluster::{Cluster, content, wait_until};
use crate::{summarize, timed};

const OBJECTS: usize = 100_000;
const SIZE: usize = 1000;
const ROUNDS: usize = 5;
/// Longer than the grace and the heartbeat timeout together, after which a repair would have begun.
const WATCH_SECONDS: f64 = 20.0;

pub(crate) fn run() {
    println!("\n{OBJECTS} objects of d-rs (4,2,3), repaired eagerly, on six nodes in three zones");
    let mut cluster = Cluster::start_pair("--scheme d-rs -n 4 -k 2 -d 3 --tau 3");
    for zone in ["a", "b", "c"] {
        cluster.add_nodes(2, &format!("--zone {zone}"));
    }
    let fill = |numbers: Range<usize>| {
        let puts = stream::iter(numbers).map(|number| put(&cluster.client, number));
        let all = puts.buffer_unordered(32).try_collect::<()>();
        cluster.runtime.block_on(all).unwrap();
        cluster.controller.resident_memory() as f64
    };
    // By half way its caches and its history are full.
    let (half, whole) = (fill(0..OBJECTS / 2), fill(OBJECTS / 2..OBJECTS));
    let each = (whole - half) / (OBJECTS / 2) as f64;
    println!("resident bytes that each of the later puts added to the controller: {each:.0}");

    let (mut outages, mut repairs) = (Vec::new(), 0);
    for round in 0..ROUNDS {
        let token = cluster.token().parse().unwrap();
        let client = Client::new(cluster.standby().says("http"), token).unwrap();
        outages.push(timed(|| {
            cluster.controller.kill();
            wait_until("a get and a put succeed", || {
                let both = async { get(&client, round).await.and(put(&client, OBJECTS).await) };
                cluster.runtime.block_on(both).is_ok()
            });
        }));
        cluster.wait_for_takeover();
        cluster.standby().start();
        let start = cluster.summary().time;
        let status = cluster.wait_for_summary(|status| status.time >= start + WATCH_SECONDS);
        assert_eq!(status.totals.count(ObjectState::Whole), OBJECTS + 1);
        repairs += status.repair.finished + status.repair.failed;
    }
    println!(
        "seconds from SIGKILL until a get and a put succeed: {} (target 15)",
        summarize(outages)
    );
    println!("repairs started: {repairs} (target 0)");
}

async fn put(client: &Client, number: usize) -> Result<(), ClientError> {
    let (name, options) = (number.to_string(), Options::default());
    let body = stream::iter([Ok(content(&name, SIZE).into())]);
    client
        .put(&name, &options, Some(SIZE as u64), body)
        .await
        .map(drop)
}

async fn get(client: &Client, number: usize) -> Result<(), ClientError> {
    let name = number.to_string();
    let (_, body) = client.get(&name).await?;
    assert_eq!(
        body.map_ok(Vec::from).try_concat().await?,
        content(&name, SIZE)
    );
    Ok(())
}
