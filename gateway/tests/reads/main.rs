//! Gets and salvages take each stripe from whichever nodes have good blocks of it.

mod cluster;
mod packs;
mod ranges;

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures::future::join_all;
use planaria_gateway::{GatewayError, ReadError};
use planaria_scheme::Scheme;
use planaria_wire::{Meter, Protocol};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use self::cluster::Block::{self, Breaks, Damaged, Good, Hangs, Wrong};
use self::cluster::{Cluster, STRIPES, fragment_index};

async fn with_sources(scheme: Scheme, sources: &[(usize, [Block; STRIPES])]) -> Cluster {
    let mut cluster = Cluster::new(scheme);
    for &(index, blocks) in sources {
        cluster.add_source(index, blocks).await;
    }
    cluster
}

/// No fragment is whole, and every stripe has two good blocks.
const PATCHY: [(usize, [Block; STRIPES]); 3] = [
    (0, [Damaged, Good, Good, Damaged]),
    (1, [Good, Damaged, Good, Good]),
    (3, [Good, Good, Damaged, Good]),
];

#[tokio::test]
async fn a_get_asks_the_controller_once() {
    let cluster = with_sources(Scheme::DRs, &[(0, [Good; STRIPES]), (1, [Good; STRIPES])]).await;
    assert_eq!(cluster.get().await.unwrap(), cluster.data);
    assert_eq!(cluster.requests.load(Relaxed), 1);
}

#[tokio::test]
async fn a_get_succeeds_exactly_when_every_stripe_has_k_good_blocks_of_distinct_indices() {
    let case = async |(seed, scheme)| {
        let mut random = StdRng::seed_from_u64(seed);
        let kinds = [Good, Good, Good, Good, Good, Damaged, Breaks, Wrong];
        let sources = [(); 5].map(|()| {
            let blocks = [(); STRIPES].map(|()| *kinds.choose(&mut random).unwrap());
            (random.random_range(0..4), blocks)
        });
        let decodable = (0..STRIPES).all(|stripe| {
            let has = |index| {
                sources
                    .iter()
                    .any(|source| source.0 == index && source.1[stripe] == Good)
            };
            (0..4).filter(|&index| has(index)).count() >= 2
        });
        let cluster = with_sources(scheme, &sources).await;
        let read = cluster.get().await;
        assert!(
            read.as_ref().ok() == decodable.then_some(&cluster.data),
            "{sources:?}: {:?}",
            read.err()
        );
        decodable
    };
    let schemes = [Scheme::DRs, Scheme::CMsmr, Scheme::DMbr, Scheme::DMbcr];
    let decodable = join_all((0..120).zip(schemes.into_iter().cycle()).map(case)).await;
    assert!(decodable.contains(&true) && decodable.contains(&false));
}

#[tokio::test]
async fn a_get_does_not_wait_for_nodes_that_hang_while_others_can_serve() {
    let (first, later) = ([Hangs; STRIPES], [Good, Good, Hangs, Hangs]);
    for (a, b) in [(first, first), (first, later), (later, later)] {
        let sources = [(0, a), (1, b), (2, [Good; STRIPES]), (3, [Good; STRIPES])];
        let cluster = with_sources(Scheme::DMbr, &sources).await;
        // A stream that is silent breaks after 30 s.
        let read = tokio::time::timeout(Duration::from_secs(25), cluster.get()).await;
        assert_eq!(read.unwrap().unwrap(), cluster.data);
    }
}

#[tokio::test]
async fn a_get_asks_again_for_whole_blocks_when_its_portions_do_not_fit_a_new_set() {
    // Fragments 0 and 2 are chosen. Fragment 2 leaves out column 0, which fragment 1 cannot give.
    for fault in [Breaks, Damaged, Hangs, Wrong] {
        let sources = [
            (0, [Good, fault, fault, fault]),
            (2, [Good; STRIPES]),
            (1, [Good; STRIPES]),
        ];
        let mut cluster = with_sources(Scheme::DMbr, &sources).await;
        cluster.sources[0].last_resort = false;
        let read = tokio::time::timeout(Duration::from_secs(25), cluster.get()).await;
        assert_eq!(read.unwrap().unwrap(), cluster.data, "{fault:?}");
    }
}

#[tokio::test]
async fn a_node_of_protocol_1_sends_whole_blocks() {
    let mut cluster = with_sources(Scheme::DMbcr, &[(0, [Good; STRIPES])]).await;
    cluster.protocol = Protocol::V1;
    cluster.add_source(3, [Good; STRIPES]).await;
    assert_eq!(cluster.get().await.unwrap(), cluster.data);
}

#[tokio::test]
async fn small_gets_share_a_stream_to_each_node_of_protocol_2() {
    for (protocol, streams) in [(Protocol::V1, 10), (Protocol::V2, 2)] {
        let mut cluster = Cluster::new(Scheme::DRs);
        cluster.protocol = protocol;
        for index in [0, 3] {
            cluster.add_source(index, [Good; STRIPES]).await;
        }
        let gateway = cluster.gateway().await;
        for _ in 0..5 {
            assert_eq!(cluster.get_through(&gateway).await.unwrap(), cluster.data);
        }
        assert_eq!(cluster.streams.load(Relaxed), streams, "{protocol:?}");
    }
}

#[tokio::test]
async fn a_salvage_writes_the_original_fragments_from_blocks_of_damaged_ones() {
    for scheme in [Scheme::DMbr, Scheme::CMsmr] {
        let cluster = with_sources(scheme, &PATCHY).await;
        let mut targets = Vec::new();
        for index in [2, 1] {
            let node = cluster.start_node(100 + index as u8, [Good; STRIPES]).await;
            targets.push((fragment_index(index), node));
        }
        let (gateway, progress) = (cluster.gateway().await, Meter::default());
        let salvage = gateway.salvage(cluster.manifest.clone(), targets.clone(), progress.clone());
        let outcomes = salvage.await.unwrap();
        let bytes = cluster
            .manifest
            .code()
            .fragment_bytes(cluster.manifest.size());
        for (index, node) in targets {
            let outcome = outcomes.iter().find(|write| write.node == node.id).unwrap();
            assert_eq!(
                (outcome.holding.unwrap().index, outcome.bytes),
                (index, bytes)
            );
            assert_eq!(
                cluster.written.lock().unwrap()[&node.id],
                cluster.fragments[index.get()]
            );
        }
        assert!(progress.total() >= 4 * bytes);
    }
}

#[tokio::test]
async fn a_salvage_says_whether_trying_again_may_help_and_stores_nothing() {
    for (block, is_final) in [(Damaged, true), (Wrong, true), (Breaks, false)] {
        let mut sources = PATCHY;
        sources[1].1[2] = block;
        let cluster = with_sources(Scheme::DRs, &sources).await;
        let target = (
            fragment_index(2),
            cluster.start_node(100, [Good; STRIPES]).await,
        );
        let gateway = cluster.gateway().await;
        let salvage = gateway.salvage(cluster.manifest.clone(), vec![target], Meter::default());
        let error = salvage.await.unwrap_err();
        assert_eq!(
            matches!(error, ReadError::Undecodable(_)),
            is_final,
            "{error:?}"
        );
        let names_the_stripe = matches!(error.into(), GatewayError::Damaged { stripe: 2, .. });
        assert_eq!(names_the_stripe, block == Damaged);
        assert!(cluster.written.lock().unwrap().is_empty());
    }
}

#[tokio::test]
async fn a_measurement_ends_in_time_and_tells_a_silent_node_from_a_working_one() {
    let sources = [Good, Hangs, Damaged].map(|block| (0, [block; STRIPES]));
    let cluster = with_sources(Scheme::DRs, &sources).await;
    let gateway = cluster.gateway().await;
    let measure = |source| gateway.measure(&cluster.manifest, source);
    let speeds = join_all(cluster.sources.iter().map(measure)).await;
    assert!(
        matches!(speeds[..], [Ok(good), Ok(1.0), Err(_)] if good > 1.0),
        "{speeds:?}"
    );
}

#[tokio::test]
async fn a_node_that_is_late_with_a_sample_is_not_asked_for_its_block() {
    for block in [Good, Hangs, Damaged] {
        let mut cluster = Cluster::with_symbol_bytes(Scheme::DRs, 64 << 10);
        cluster.add_source(0, [block; STRIPES]).await;
        let (gateway, session) = (cluster.gateway().await, cluster.sessions[0].clone());
        let speed = gateway.measure_sparingly(&cluster.manifest, &cluster.sources[0], session);
        let speed = speed.await;
        assert_eq!(speed.is_err(), block == Damaged);
        if block == Hangs {
            // It has not sent 32 KiB in two seconds.
            assert!((2.0..=16_384.0).contains(&speed.unwrap()));
            assert_eq!(cluster.streams.load(Relaxed), 1);
        }
    }
}
