//! What a get moves, counted on the controller's sockets.

use std::future::ready;

use bytes::Bytes;
use futures::{TryStreamExt, stream};
use planaria_controller::{Config, Controller, Options};
use planaria_node::{ControllerAddress, Node};
use planaria_scheme::Scheme;
use planaria_wire::Identity;
use tempfile::TempDir;

use crate::cluster::content;

const N: usize = 12;
const K: usize = 6;
const SIZE: usize = 4_000_000;

#[tokio::test(flavor = "multi_thread")]
async fn a_get_of_a_minimum_bandwidth_object_moves_little_more_than_the_object() {
    let folder = TempDir::new().unwrap();
    let controller = Controller::start(Config::default()).await.unwrap();
    let (handle, mut nodes) = (controller.handle(), Vec::new());
    for number in 0..N {
        let data = folder.path().join(number.to_string());
        let address = ControllerAddress::Fixed(controller.contact().address);
        let mut config = planaria_node::Config::new(data, address, controller.join_token().clone());
        config.identity = Some(Identity::from_seed([number as u8; 32]));
        nodes.push(Node::start(config).await.unwrap());
    }
    handle.until(|pulse| pulse.connected == N).await.unwrap();
    let (data, schemes) = (
        Bytes::from(content("get", SIZE)),
        [Scheme::DMbr, Scheme::DMbcr],
    );
    for scheme in schemes {
        let mut options = Options::default();
        (options.scheme, options.n) = (Some(scheme), Some(N));
        (options.k, options.d) = (Some(K), Some(10));
        let (name, input) = (scheme.to_string(), stream::iter([Ok(data.clone())]));
        handle
            .put(&name, &options, Some(SIZE as u64), input)
            .await
            .unwrap();
    }

    // With only k nodes, a busy machine cannot make a get hedge.
    for node in nodes.drain(K..) {
        node.run_until(ready(())).await.unwrap();
    }
    handle.until(|pulse| pulse.connected == K).await.unwrap();
    for scheme in schemes {
        let before = handle.wire_bytes();
        let download = handle.get(&scheme.to_string()).await.unwrap();
        let stripes: Vec<_> = download.read(0..u64::MAX).try_collect().await.unwrap();
        assert!(stripes.concat() == data);
        let moved = (handle.wire_bytes() - before) as f64 / SIZE as f64;
        assert!((1.0..=1.05).contains(&moved), "{scheme}: {moved}");
    }
}
