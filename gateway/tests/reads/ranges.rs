//! A small range comes from its holder, and from its stripe if anything is wrong with that.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures::TryStreamExt;
use planaria_gateway::{Gateway, NodeSession};
use planaria_protocol::Features;
use planaria_scheme::Scheme;
use tokio_util::sync::CancellationToken;

use crate::cluster::Block::{self, Breaks, Damaged, Good, Hangs, Wrong};
use crate::cluster::{Cluster, STRIPES};

async fn with_sources(scheme: Scheme, sources: &[(usize, Block)]) -> Cluster {
    let mut cluster = Cluster::with_symbol_bytes(scheme, 20_000);
    for &(index, block) in sources {
        cluster.add_source(index, [block; STRIPES]).await;
    }
    cluster
        .sources
        .iter_mut()
        .for_each(|it| it.last_resort = false);
    cluster
}

/// Reads some bytes of the first fragment, and returns how many blocks the nodes were asked for.
async fn blocks_asked(cluster: &Cluster, gateway: &Gateway, start: usize) -> usize {
    let before = cluster.blocks_asked.load(Relaxed);
    let download = gateway.get("file").await.unwrap();
    let read = download.read(start as u64..start as u64 + 4096);
    // A stream that is silent breaks after 30 s.
    let read = tokio::time::timeout(Duration::from_secs(25), read.map_ok(Vec::from).try_concat());
    assert!(read.await.unwrap().unwrap() == cluster.data[start..start + 4096]);
    cluster.blocks_asked.load(Relaxed) - before
}

#[tokio::test]
async fn a_small_range_is_right_whichever_node_lies_fails_or_hangs() {
    let case = async |(scheme, fault, culprit)| {
        let block = |index| (index, if index == culprit { fault } else { Good });
        let cluster = with_sources(scheme, &[0, 1, 2, 3].map(block)).await;
        let gateway = cluster.gateway().await;
        assert!(blocks_asked(&cluster, &gateway, 100).await > 0);
        // The gateway now has the stripe's hashes, and checks the holder's bytes by those.
        let again = blocks_asked(&cluster, &gateway, 9000).await;
        assert!(culprit != 0 || again > 0);
    };
    let mut cases = Vec::new();
    for scheme in [Scheme::DRs, Scheme::DMbr] {
        for fault in [Wrong, Damaged, Breaks, Hangs] {
            cases.extend([0, 1].map(|culprit| case((scheme, fault, culprit))));
        }
    }
    futures::future::join_all(cases).await;
}

#[tokio::test]
async fn a_stripe_is_read_once_if_another_holder_is_away_and_each_time_if_the_ranges_own_is() {
    for (indices, expected) in [([0, 1], [0, 0]), ([0, 3], [2, 0]), ([1, 3], [2, 2])] {
        let cluster = with_sources(Scheme::DRs, &indices.map(|index| (index, Good))).await;
        let gateway = cluster.gateway().await;
        for (start, expected) in [100, 9000].into_iter().zip(expected) {
            assert_eq!(blocks_asked(&cluster, &gateway, start).await, expected);
        }
    }
}

#[tokio::test]
async fn a_released_node_is_asked_for_no_excerpt() {
    let mut cluster = with_sources(Scheme::DRs, &[(0, Good), (1, Good)]).await;
    cluster.sessions[0] = NodeSession::with_features(Features::ALL, CancellationToken::new());
    let gateway = cluster.gateway().await;
    assert_eq!(blocks_asked(&cluster, &gateway, 100).await, 2);
    assert_eq!(cluster.excerpts_asked.load(Relaxed), 0);
}
