//! How much of an object reaches the controller's sockets. It can send no data that has not.

use std::fs;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use planaria_controller::{Config, Controller};
use planaria_node::{ControllerAddress, Node};
use tempfile::TempDir;
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;
use tokio_util::io::InspectReader;

use crate::binary::{Outcome, planaria};
use crate::cluster::{Daemon, content, transport};

const NODES: usize = 4;
const SIZE: usize = 12 << 20;

/// Listens on loopback, forwards to `target`, and counts the bytes of both directions.
async fn counting_proxy(target: SocketAddr, count: Arc<AtomicU64>) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(async move {
        while let Ok((near, _)) = listener.accept().await {
            let far = TcpStream::connect(target).await.unwrap();
            let [mut near, mut far] = [near, far].map(|socket| {
                let count = count.clone();
                InspectReader::new(socket, move |it| {
                    _ = count.fetch_add(it.len() as u64, Relaxed)
                })
            });
            tokio::spawn(async move { tokio::io::copy_bidirectional(&mut near, &mut far).await });
        }
    });
    address
}

#[test]
fn under_a_hundredth_of_a_large_object_passes_the_controller() {
    let (folder, runtime) = (TempDir::new().unwrap(), Runtime::new().unwrap());
    let (data, http_bytes) = (
        folder.path().join("controller"),
        Arc::<AtomicU64>::default(),
    );
    let (controller, proxy, _nodes) = runtime.block_on(async {
        let mut config = Config::default();
        (config.data, config.listen) = (Some(data.clone()), transport().loopback());
        config.http = "127.0.0.1:0".parse().ok();
        let (controller, mut nodes) = (Controller::start(config).await.unwrap(), Vec::new());
        for number in 0..NODES {
            let address = ControllerAddress::Fixed(controller.contact().address);
            let (data, token) = (
                folder.path().join(number.to_string()),
                controller.join_token(),
            );
            let config = planaria_node::Config::new(data, address, token.clone());
            nodes.push(Node::start(config).await.unwrap());
        }
        let joined = controller.handle().until(|pulse| pulse.connected == NODES);
        joined.await.unwrap();
        let proxy = counting_proxy(controller.http_address().unwrap(), http_bytes.clone()).await;
        (controller, proxy, nodes)
    });
    let (listen, token) = (controller.contact().address, data.join("tokens/gateway"));
    let words = format!(
        "gateway --controller {listen} --token-file {} --http 127.0.0.1:0",
        token.display()
    );
    let gateway = Daemon::spawn(&folder.path().join("gateway"), &words);
    gateway.wait_for_readiness(true);
    let object = content("large", SIZE);
    fs::write(folder.path().join("large"), &object).unwrap();

    let carried = || http_bytes.load(Relaxed) + controller.handle().wire_bytes();
    for (way, expected) in [
        (format!("--url {}", gateway.url()), 0.0..0.01),
        (format!("--url {proxy} --direct"), 0.0..0.01),
        (format!("--url {proxy}"), 1.0..9.0),
    ] {
        for words in [
            "put large --scheme d-rs -n 4 -k 3 -d 3",
            "get large -f -o copy",
        ] {
            let (mut command, before) = (planaria(&format!("{words} {way}")), carried());
            command.current_dir(&folder).env("PLANARIA_DATA", &data);
            command.succeeds();
            let share = (carried() - before) as f64 / SIZE as f64;
            println!("{words} {way}: {:.3}%", 100.0 * share);
            assert!(expected.contains(&share), "{words} {way}: {share}");
        }
        assert!(fs::read(folder.path().join("copy")).unwrap() == object);
    }
}
