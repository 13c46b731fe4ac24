//! Gets from a cluster with one slow holder, beside gets from a healthy one.

use std::future::ready;
use std::num::NonZeroU64;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use bytes::Bytes;
use futures::{TryStreamExt, stream};
use planaria_controller::{Config, Controller, Options};
use planaria_node::{ControllerAddress, Node};
use planaria_scheme::{Design, Scheme};
use planaria_wire::Identity;
use tempfile::TempDir;

/// Each node's link, in bytes a second. The slow node has 1% of it.
const LINK: u64 = 20_000_000;
const OBJECTS: usize = 12;
/// The size of the objects, and how many gets each cluster serves. Only the last has several stripes.
const WORK: [(usize, usize); 3] = [(20_000, 1000), (1_000_000, 1000), (8_000_000, 200)];

pub(crate) async fn run() -> Result<()> {
    println!(
        "\nGets at (12,6,10), d-mbr, on links of 20 MB/s, with one holder at 1% of that and without \
         (target: p99 3 times or less, and a healthy cluster's bytes under 1.05)"
    );
    let design = crate::cluster_design(Scheme::DMbr)?;
    for (size, gets) in WORK {
        let data = Bytes::from_iter((0..size).map(|i| (i * 31 % 251) as u8));
        let (healthy, slow) = tokio::try_join!(
            Cluster::start(design, &data, LINK),
            Cluster::start(design, &data, LINK / 100)
        )?;
        let clusters = [healthy, slow];
        let before = clusters.each_ref().map(Cluster::wire_bytes);
        let mut times = [Vec::new(), Vec::new()];
        for number in 0..gets {
            for (cluster, times) in clusters.iter().zip(&mut times) {
                times.push(cluster.get(number % OBJECTS, &data).await?);
            }
        }
        let minimum = (gets * size) as f64;
        let mut p99 = [0.0; 2];
        for (side, cluster) in clusters.into_iter().enumerate() {
            times[side].sort();
            let ms = |percent: usize| {
                times[side][(gets * percent).div_ceil(100) - 1].as_secs_f64() * 1e3
            };
            p99[side] = ms(99);
            println!(
                "{gets:4} gets of {:4} kB, {:8}  p50 {:6.1} ms  p99 {:6.1} ms  longest {:6.1} ms  wire bytes over the object {:.4}",
                size / 1000,
                ["healthy", "one slow"][side],
                ms(50),
                ms(99),
                ms(100),
                (cluster.wire_bytes() - before[side]) as f64 / minimum,
            );
            cluster.close().await?;
        }
        println!("p99 {:.1} / {:.1} = {:.2}", p99[1], p99[0], p99[1] / p99[0]);
    }
    Ok(())
}

/// A controller and n nodes on real time, so that every node holds a fragment of every object.
struct Cluster {
    controller: Controller,
    nodes: Vec<Node>,
    folder: TempDir,
}

impl Cluster {
    /// Stores the objects at full speed, and then restarts the nodes on their links.
    async fn start(design: Design, data: &Bytes, slowest_link: u64) -> Result<Self> {
        let mut cluster = Self {
            controller: Controller::start(Config::default()).await?,
            nodes: Vec::new(),
            folder: TempDir::new()?,
        };
        let n = design.params().n();
        cluster.restart_nodes(vec![0; n]).await?;
        let mut options = Options::default();
        (options.scheme, options.n) = (Some(design.scheme()), Some(n));
        (options.k, options.d) = (Some(design.params().k()), Some(design.params().d()));
        for object in 0..OBJECTS {
            let (name, input) = (object.to_string(), stream::iter([Ok(data.clone())]));
            let size = Some(data.len() as u64);
            cluster
                .controller
                .handle()
                .put(&name, &options, size, input)
                .await?;
        }
        // The slow node has the first fragment of the first object, so a get is sure to choose it.
        let first = cluster.controller.handle().object("0").await?;
        let slow = first.and_then(|object| object.holders.into_iter().next()?);
        let link = |node| match Some(identity(node).id().to_string()) == slow {
            true => slowest_link,
            false => LINK,
        };
        let links: Vec<_> = (0..n).map(link).collect();
        ensure!(
            links.contains(&slowest_link),
            "the first fragment has no holder"
        );
        cluster.restart_nodes(links).await?;
        Ok(cluster)
    }

    /// Runs one node for each link. A link of zero has no limit.
    async fn restart_nodes(&mut self, links: Vec<u64>) -> Result<()> {
        self.stop_nodes().await?;
        let handle = self.controller.handle();
        handle.until(|pulse| pulse.connected == 0).await?;
        for (node, &link) in links.iter().enumerate() {
            let data = self.folder.path().join(node.to_string());
            let address = ControllerAddress::Fixed(self.controller.contact().address);
            let mut config =
                planaria_node::Config::new(data, address, self.controller.join_token().clone());
            (config.identity, config.link, config.sync) =
                (Some(identity(node)), NonZeroU64::new(link), false);
            self.nodes.push(Node::start(config).await?);
        }
        handle.until(|pulse| pulse.connected == links.len()).await?;
        Ok(())
    }

    async fn get(&self, object: usize, expected: &Bytes) -> Result<Duration> {
        let start = Instant::now();
        let download = self.controller.handle().get(&object.to_string()).await?;
        let stripes: Vec<_> = download.read(0..u64::MAX).try_collect().await?;
        let time = start.elapsed();
        ensure!(stripes.concat() == *expected, "a get gave other bytes");
        Ok(time)
    }

    fn wire_bytes(&self) -> u64 {
        self.controller.handle().wire_bytes()
    }

    async fn stop_nodes(&mut self) -> Result<()> {
        for node in self.nodes.drain(..) {
            node.run_until(ready(())).await?;
        }
        Ok(())
    }

    async fn close(mut self) -> Result<()> {
        self.stop_nodes().await?;
        Ok(self.controller.run_until(ready(())).await?)
    }
}

fn identity(node: usize) -> Identity {
    Identity::from_seed([node as u8; 32])
}
