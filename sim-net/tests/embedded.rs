//! The real daemons on loopback, driven a departure at a time.

use std::collections::BTreeSet;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use planaria_controller::{ObjectState, ObjectStatus, Options};
use planaria_model::{Conditions, Rates, Thresholds, Timing};
use planaria_protocol::Transport;
use planaria_scheme::{Design, Params, Scheme};
use planaria_sim_net::backend::Embedded;
use planaria_sim_net::harness::{Cluster, Content, Trial};

const NAME: &str = "object";
const N: usize = 8;
const TAU: usize = 5;

/// A cluster of `N` nodes that holds one object.
struct Lab {
    cluster: Embedded,
    data: Bytes,
    now: f64,
}

impl Lab {
    async fn new(scheme: Scheme, size: usize) -> Self {
        let design = Design::new(scheme, Params::new(N, 3, 5).unwrap(), TAU, None).unwrap();
        let conditions = Conditions::new(Rates::new(1e-4, 1.0).unwrap(), Timing::Fixed);
        let trial = Trial::new(design, conditions, Content::random(1).unwrap(), 1);
        let mut cluster = Embedded::start(&trial, Transport::Tcp).await.unwrap();
        for _ in 0..N {
            cluster.arrive().await.unwrap();
        }
        let mut data = vec![0; size];
        blake3::Hasher::new().finalize_xof().fill(&mut data);
        let data = Bytes::from(data);
        let mut options = Options::default();
        (options.scheme, options.tau) = (Some(scheme), Some(Thresholds::Listed(vec![TAU])));
        (options.n, options.k, options.d) = (Some(N), Some(3), Some(5));
        let content = stream::iter([Ok(data.clone())]).boxed();
        cluster
            .put(NAME, &options, size as u64, content)
            .await
            .unwrap()
            .unwrap();
        Self {
            cluster,
            data,
            now: 0.0,
        }
    }

    async fn status(&self) -> ObjectStatus {
        self.cluster
            .controller()
            .object(NAME)
            .await
            .unwrap()
            .unwrap()
    }

    async fn holders(&self) -> BTreeSet<String> {
        self.status().await.holders.into_iter().flatten().collect()
    }

    /// Replaces a node, and then lets a day pass, which is far longer than any repair clock runs.
    async fn replace(&mut self, holder: &str) {
        let node = self
            .cluster
            .nodes()
            .keys()
            .find(|id| id.to_string() == holder);
        self.cluster.depart(*node.unwrap()).await.unwrap();
        self.cluster.arrive().await.unwrap();
        let tomorrow = self.now + 86_400.0;
        while self.now < tomorrow {
            self.now = self.cluster.advance(tomorrow).await.unwrap();
        }
    }

    async fn read(&mut self) -> Vec<u8> {
        let chunks: Vec<_> = self
            .cluster
            .get(NAME)
            .await
            .unwrap()
            .try_collect()
            .await
            .unwrap();
        chunks.concat()
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_object_reads_back_when_no_original_fragment_is_left() {
    for scheme in Scheme::ALL {
        let mut lab = Lab::new(scheme, 2_500_001).await;
        let originals = lab.holders().await;
        for holder in &originals {
            lab.replace(holder).await;
        }
        assert!(lab.holders().await.is_disjoint(&originals), "{scheme}");
        assert!(lab.read().await == lab.data, "{scheme}");
        lab.cluster.close().await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn no_payload_moves_while_more_than_tau_fragments_are_live() {
    for scheme in [Scheme::DMbr, Scheme::CMsr, Scheme::DMbcr] {
        let mut lab = Lab::new(scheme, 1 << 20).await;
        let holders: Vec<_> = lab.holders().await.into_iter().collect();
        let before = lab.cluster.wire_bytes().await.unwrap();
        for (gone, holder) in (1..N - TAU).zip(&holders) {
            lab.replace(holder).await;
            let object = lab.status().await;
            assert_eq!(
                (object.live, object.state),
                (N - gone, ObjectState::Degraded)
            );
        }
        // The sockets are the witness that does not depend on the controller's own count.
        let quiet = lab.cluster.wire_bytes().await.unwrap() - before;
        let repair = lab.cluster.controller().status(false).await.unwrap().repair;
        assert_eq!(
            (repair.payload_bytes, repair.wasted_bytes),
            (0, 0),
            "{scheme}"
        );
        assert!(quiet < 10_000, "{scheme}: {quiet} bytes for two joins");

        lab.replace(&holders[N - TAU - 1]).await;
        let repair = lab.cluster.controller().status(false).await.unwrap().repair;
        assert_eq!(
            (lab.status().await.live, repair.finished),
            (N, 1),
            "{scheme}"
        );
        assert!(repair.payload_bytes > 1 << 20, "{scheme}");
        lab.cluster.close().await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn objects_of_no_bytes_and_of_one_are_repaired_too() {
    for size in [0, 1] {
        let mut lab = Lab::new(Scheme::DMbcr, size).await;
        for holder in lab.holders().await.iter().take(N - TAU) {
            lab.replace(holder).await;
        }
        assert_eq!(lab.status().await.state, ObjectState::Whole);
        assert_eq!(lab.read().await, lab.data);
        lab.cluster.close().await;
    }
}
