//! What a small range moves, counted on the controller's sockets.

use std::future::ready;

use bytes::Bytes;
use futures::{TryStreamExt, stream};
use planaria_coding::Code;
use planaria_controller::{Config, Controller, Options};
use planaria_node::{ControllerAddress, Node};
use planaria_protocol::Keyring;
use planaria_scheme::Scheme;
use tempfile::TempDir;

use crate::cluster::content;

const N: usize = 11;
const K: usize = 6;
const SIZE: usize = 4_000_000;
const RANGE: usize = 4096;
const PIECE: usize = 64 << 10;

/// One object, on just the k nodes that hold it plainly. With no other node, a busy machine cannot
/// make a read hedge.
struct Stored {
    controller: Controller,
    code: Code,
    data: Bytes,
    nodes: Vec<Node>,
    _folder: TempDir,
}

impl Stored {
    async fn new(scheme: Scheme, keys: Option<Keyring>) -> Self {
        let (folder, mut config) = (TempDir::new().unwrap(), Config::default());
        config.settings.keys = keys;
        let (controller, mut nodes) = (Controller::start(config).await.unwrap(), Vec::new());
        for number in 0..N {
            let data = folder.path().join(number.to_string());
            let address = ControllerAddress::Fixed(controller.contact().address);
            let config = planaria_node::Config::new(data, address, controller.join_token().clone());
            nodes.push(Node::start(config).await.unwrap());
        }
        let handle = controller.handle();
        handle.until(|pulse| pulse.connected == N).await.unwrap();
        let (data, mut options) = (Bytes::from(content("ranges", SIZE)), Options::default());
        (options.scheme, options.n) = (Some(scheme), Some(N));
        (options.k, options.d) = (Some(K), Some(10));
        let input = stream::iter([Ok(data.clone())]);
        let put = handle.put("file", &options, Some(SIZE as u64), input);
        put.await.unwrap();
        let holders = handle.object("file").await.unwrap().unwrap().holders;
        let index = |node: &Node| {
            let id = Some(node.contact().id.to_string());
            holders.iter().position(|holder| *holder == id).unwrap()
        };
        nodes.sort_by_key(index);
        let (design, _) = options.resolve(&Options::default()).unwrap();
        let mut stored = Self {
            code: Code::new(design, None).unwrap(),
            controller,
            data,
            nodes,
            _folder: folder,
        };
        stored.keep_nodes(K).await;
        stored
    }

    async fn keep_nodes(&mut self, count: usize) {
        for node in self.nodes.drain(count..) {
            node.run_until(ready(())).await.unwrap();
        }
        let gone = (self.controller.handle()).until(|pulse| pulse.connected == count);
        gone.await.unwrap();
    }

    /// Reads the range that starts here, and returns the bytes that arrived for it.
    async fn moved_by(&self, start: usize) -> u64 {
        let handle = self.controller.handle();
        let before = handle.wire_bytes();
        let download = handle.get("file").await.unwrap();
        let read = download.read(start as u64..(start + RANGE) as u64);
        let parts: Vec<_> = read.try_collect().await.unwrap();
        assert!(parts.concat() == self.data[start..start + RANGE], "{start}");
        handle.wire_bytes() - before
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_small_range_moves_little_wherever_it_lies_and_then_needs_only_its_holder() {
    for scheme in [Scheme::DRs, Scheme::DMbr] {
        let mut stored = Stored::new(scheme, None).await;
        let (stripe, block) = (stored.code.stripe_bytes(), stored.code.max_block_bytes());
        // Each of these is the first in its stripes: across two stripes, across two blocks, and last.
        for start in [stripe - 2000, 2 * stripe + block - 2000, SIZE - RANGE] {
            let (first, again) = (stored.moved_by(start).await, stored.moved_by(start).await);
            println!("{scheme} at {start}: {first} bytes, and then {again}");
            assert!(first < 60_000 && again < 25_000);
        }
        stored.keep_nodes(1).await;
        assert!(stored.moved_by(50_000).await < 25_000);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_small_range_of_an_encrypted_object_moves_only_the_pieces_that_it_touches() {
    let stored = Stored::new(Scheme::DMbr, Some(Keyring::generate())).await;
    let stripe = stored.code.stripe_bytes();
    for (start, pieces) in [(0, 1), (stripe / PIECE * PIECE, 1), (3 * PIECE - 2000, 2)] {
        let moved = stored.moved_by(start).await;
        println!("at {start}: {moved} bytes");
        assert!((0..8000).contains(&(moved - (pieces * PIECE) as u64)));
    }
}
