//! What is timed on our side: the embedded cluster, with every daemon in this process.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use planaria_model::{Conditions, Rates, Timing};
use planaria_protocol::Transport;
use planaria_report::experiment::Run;
use planaria_scheme::Design;
use planaria_sim_net::backend::Embedded;
use planaria_sim_net::harness::{Cluster, Content, Length, Trial};
use tokio_util::sync::CancellationToken;

const NAME: &str = "object";
const CHUNK: usize = 256 << 10;

/// How long something took, and what the sockets received meanwhile.
#[derive(Clone, Copy)]
pub(crate) struct Timed {
    pub(crate) time: Duration,
    pub(crate) wire_bytes: u64,
}

pub(crate) fn trial(design: Design, size: u64) -> Result<Trial> {
    let conditions = Conditions::new(Rates::new(1e-4, 1.0)?, Timing::Fixed);
    Ok(Trial::new(design, conditions, Content::random(size)?, 1))
}

/// One put, one repair at the threshold, and one get of the repaired object.
pub(crate) async fn put_repair_get(design: Design, size: u64) -> Result<[Timed; 3]> {
    let trial = trial(design, size)?;
    let mut cluster = Embedded::start(&trial, Transport::Tcp).await?;
    let mut nodes = Vec::new();
    for _ in 0..trial.nodes {
        nodes.push(cluster.arrive().await?);
    }
    // One chunk over and over, so that making the data costs neither time nor memory.
    let chunk = Bytes::from_iter((0..CHUNK).map(|i| (i * 31 % 251) as u8));
    let content = stream::repeat(chunk)
        .take(size as usize / CHUNK)
        .map(Ok)
        .boxed();
    let put = timed(&mut cluster, async |cluster| {
        cluster
            .put(NAME, &trial.options(), size, content)
            .await?
            .map(drop)
            .context("too few nodes")
    });
    let put = put.await?;

    for node in nodes.drain(..design.newcomers()) {
        cluster.depart(node).await?;
        cluster.arrive().await?;
    }
    let repair = timed(&mut cluster, async |cluster| {
        cluster.advance(f64::INFINITY).await.map(drop)
    })
    .await?;
    let status = cluster.controller().status(false).await?;
    ensure!(
        (status.repair.finished, status.repair.failed) == (1, 0),
        "the repair failed"
    );

    let get = timed(&mut cluster, async |cluster| {
        let count = async |sum, chunk: Bytes| Ok(sum + chunk.len() as u64);
        ensure!(
            cluster.get(NAME).await?.try_fold(0, count).await? == size,
            "the get fell short"
        );
        Ok(())
    });
    let get = get.await?;
    cluster.close().await;
    Ok([put, repair, get])
}

/// An experiment's run, and the mean time of its cycles after the first.
pub(crate) async fn cycles(
    mut trial: Trial,
    transport: Transport,
    cycles: usize,
) -> Result<(Run, Duration)> {
    trial.length = Length::Cycles(cycles);
    let mut cluster = Embedded::start(&trial, transport).await?;
    let mut ends = vec![None; cycles + 1];
    let note = |cycles: usize, _| ends[cycles] = ends[cycles].or(Some(Instant::now()));
    let never = CancellationToken::new();
    let outcome = trial.measure(&mut cluster, &never, note).await?;
    cluster.close().await;
    let (first, last) = ends[1].zip(ends[cycles]).context("the run ended early")?;
    Ok((outcome.run, (last - first) / (cycles as u32 - 1)))
}

async fn timed(
    cluster: &mut Embedded,
    work: impl AsyncFnOnce(&mut Embedded) -> Result<()>,
) -> Result<Timed> {
    let (before, start) = (cluster.wire_bytes().await?, Instant::now());
    work(cluster).await?;
    Ok(Timed {
        time: start.elapsed(),
        wire_bytes: cluster.wire_bytes().await? - before,
    })
}
