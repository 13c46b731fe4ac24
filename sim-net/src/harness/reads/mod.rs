//! Getting a run's objects at random times, beside its churn.
//!
//! This stands between the runner and the cluster, and makes the gets that fall due while time
//! moves on. The runner sees neither those stops nor those bytes, so gets change no departure and
//! count as no repair.

mod tally;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use anyhow::{Result, ensure};
use futures::StreamExt;
use planaria_coding::{Code, FragmentIndex};
use planaria_controller::{Clock, Events, ObjectStatus, Options, PlacementStatus};
use planaria_report::experiment::Reads;
use tokio_util::task::AbortOnDropHandle;

pub(crate) use self::tally::End;
pub use self::tally::EndedGet;
use self::tally::Tally;
use super::{Chunks, Cluster, Trial};
use crate::churn::{Churn, Stays};

/// A get that finds so many under way is refused.
pub(crate) const MOST_GETS_IN_FLIGHT: usize = 256;
/// Gets would go on for ever while departures wait for a repair that never ends.
const MOST_GETS_IN_A_PAUSE: u64 = 1_000_000;

/// A cluster whose objects are read, if the trial asks for that.
pub(super) struct WithReads<'a, C> {
    cluster: &'a mut C,
    reader: Option<Reader>,
}

struct Reader {
    /// The gets a second of each object.
    frequency: f64,
    objects: usize,
    /// The gaps between the gets of all objects together, and the object that each is for.
    draws: Stays,
    now: f64,
    next_get: f64,
    /// The objects that have been stored and not removed. One that is lost stays, and its gets fail.
    names: Vec<String>,
    /// The time for which objects have been in `names`, summed over them.
    object_seconds: f64,
    /// What a get counts for in a simulation.
    simulated_bytes: u64,
    /// The gets under way in real time, each with its object.
    in_flight: Vec<(String, AbortOnDropHandle<EndedGet>)>,
    /// What gets have added to the cluster's wire bytes.
    wire_bytes: Arc<AtomicU64>,
    tally: Tally,
}

impl Trial {
    /// What a gateway asks of the fragments with these k indices, for a get of a whole object.
    pub(crate) fn get_sizes(&self, code: &Code, indices: &[FragmentIndex]) -> Vec<u64> {
        let fragment = code.fragment_bytes(self.content.size()) as usize;
        let portions = code.portions(indices).into_iter();
        portions.map(|it| it.bytes(fragment) as u64).collect()
    }
}

impl<'a, C: Cluster> WithReads<'a, C> {
    pub(super) fn new(trial: &Trial, cluster: &'a mut C) -> Result<Self> {
        let reader = trial.reads.map(|frequency| Reader::new(trial, frequency));
        let reader = reader.transpose()?;
        Ok(Self { cluster, reader })
    }

    /// What came of the gets that have ended.
    pub(super) fn reads(&self) -> Option<Reads> {
        let reader = self.reader.as_ref()?;
        let seconds = reader.object_seconds / reader.objects as f64;
        Some(reader.tally.reads(reader.frequency, seconds))
    }
}

impl Reader {
    fn new(trial: &Trial, frequency: f64) -> Result<Self> {
        let of_all = frequency * trial.objects as f64;
        ensure!(
            of_all > 0.0 && of_all.is_finite(),
            "the rate of gets must be greater than 0 and finite"
        );
        let code = Code::new(trial.design, Some(trial.content.size()))?;
        let first = Vec::from_iter(FragmentIndex::all(trial.design.params().k()));
        Ok(Self {
            frequency,
            objects: trial.objects,
            draws: Churn::EXP.stays(of_all, u64::from_le_bytes(trial.derive("reads", 0))),
            now: 0.0,
            next_get: 0.0,
            names: Vec::new(),
            object_seconds: 0.0,
            simulated_bytes: trial.get_sizes(&code, &first).iter().sum(),
            in_flight: Vec::new(),
            wire_bytes: Arc::default(),
            tally: Tally::default(),
        })
    }

    /// Does as [`Cluster::advance`] does, with the gets on the way.
    async fn advance<C: Cluster>(&mut self, cluster: &mut C, until: f64) -> Result<f64> {
        let mut gets = 0;
        loop {
            let has_get = !self.names.is_empty() && self.next_get < until;
            let limit = if has_get { self.next_get } else { until };
            let time = cluster.advance(limit).await?;
            self.object_seconds += (time - self.now) * self.names.len() as f64;
            self.now = time;
            self.count_ended(cluster).await?;
            if !has_get || time < self.next_get {
                return Ok(time);
            }
            // In real time several may be due.
            while self.next_get <= time.min(until) {
                self.get_one(cluster).await?;
                gets += u64::from(until.is_infinite());
                ensure!(
                    gets < MOST_GETS_IN_A_PAUSE,
                    "a repair did not end within {MOST_GETS_IN_A_PAUSE} gets: lower --reads"
                );
            }
            if C::CLOCK == Clock::Real {
                return Ok(time);
            }
        }
    }

    async fn count_ended(&mut self, cluster: &mut impl Cluster) -> Result<()> {
        let mut ended = cluster.take_ended_gets();
        for (_, task) in Vec::from_iter(self.in_flight.extract_if(.., |it| it.1.is_finished())) {
            ended.push(task.await?);
        }
        ended.into_iter().for_each(|get| self.tally.add(get));
        Ok(())
    }

    /// Makes the get that is due, unless the draw falls on an object that is not stored.
    async fn get_one<C: Cluster>(&mut self, cluster: &mut C) -> Result<()> {
        self.next_get += self.draws.fresh();
        let Some(name) = self.names.get(self.draws.pick(self.objects)).cloned() else {
            return Ok(());
        };
        match C::CLOCK {
            Clock::Real => self.start_in_real_time(cluster, name).await,
            Clock::Warp => self.get_at_once(cluster, &name).await,
        }
    }

    /// The clock stands still meanwhile, so all that the sockets receive is the get's.
    async fn get_at_once<C: Cluster>(&mut self, cluster: &mut C, name: &str) -> Result<()> {
        let before = cluster.wire_bytes().await?;
        let is_whole = match cluster.get(name).await {
            Ok(chunks) => drain(chunks, |_| ()).await,
            Err(_) => false,
        };
        let received = cluster.wire_bytes().await?.saturating_sub(before);
        self.wire_bytes.fetch_add(received, Ordering::Relaxed);
        let (bytes, end) = match (is_whole, C::HAS_BYTES) {
            (false, _) => (received, End::Failed),
            _ if cluster.start_flows_of_get(name).await? => return Ok(()),
            (true, true) => (received, End::Done(None)),
            (true, false) => (self.simulated_bytes, End::Done(None)),
        };
        self.tally.add(EndedGet { bytes, end });
        Ok(())
    }

    /// Sockets cannot tell a get's bytes from a repair's here, so it counts what it returns.
    async fn start_in_real_time(&mut self, cluster: &mut impl Cluster, name: String) -> Result<()> {
        if self.in_flight.len() >= MOST_GETS_IN_FLIGHT {
            let end = End::Refused;
            self.tally.add(EndedGet { bytes: 0, end });
            return Ok(());
        }
        let (started, wire_bytes) = (Instant::now(), self.wire_bytes.clone());
        let chunks = cluster.get(&name).await?;
        let task = tokio::spawn(async move {
            let mut bytes = 0;
            let count = |more| {
                bytes += more;
                wire_bytes.fetch_add(more, Ordering::Relaxed);
            };
            let end = match drain(chunks, count).await {
                true => End::Done(Some(started.elapsed().as_secs_f64())),
                false => End::Failed,
            };
            EndedGet { bytes, end }
        });
        self.in_flight.push((name, AbortOnDropHandle::new(task)));
        Ok(())
    }
}

/// Tells `count` the size of each chunk. True if all came, which the gateway has then checked
/// against the object's hashes.
async fn drain(mut chunks: Chunks, mut count: impl FnMut(u64)) -> bool {
    while let Some(chunk) = chunks.next().await {
        let Ok(chunk) = chunk else { return false };
        count(chunk.len() as u64);
    }
    true
}

impl<C: Cluster> Cluster for WithReads<'_, C> {
    type Node = C::Node;

    const CLOCK: Clock = C::CLOCK;
    const HAS_BYTES: bool = C::HAS_BYTES;

    async fn advance(&mut self, until: f64) -> Result<f64> {
        match &mut self.reader {
            Some(reader) => reader.advance(self.cluster, until).await,
            None => self.cluster.advance(until).await,
        }
    }

    async fn put(
        &mut self,
        name: &str,
        options: &Options,
        size: u64,
        content: Chunks,
    ) -> Result<Option<ObjectStatus>> {
        let stored = self.cluster.put(name, options, size, content).await?;
        if let Some(reader) = self.reader.as_mut().filter(|_| stored.is_some()) {
            if reader.names.is_empty() {
                reader.next_get = reader.now + reader.draws.fresh();
            }
            if !reader.names.iter().any(|it| it == name) {
                reader.names.push(name.into());
            }
        }
        Ok(stored)
    }

    /// The object's gets that are still under way are left out, since they might fail for this.
    async fn remove(&mut self, name: &str) -> Result<()> {
        if let Some(reader) = &mut self.reader {
            reader.count_ended(self.cluster).await?;
            reader.names.retain(|it| it != name);
            reader.in_flight.retain(|(it, _)| it != name);
        }
        self.cluster.remove(name).await
    }

    async fn wire_bytes(&mut self) -> Result<u64> {
        let all = self.cluster.wire_bytes().await?;
        let of_gets = (self.reader.as_ref()).map_or(0, |it| it.wire_bytes.load(Ordering::Relaxed));
        Ok(all.saturating_sub(of_gets))
    }

    async fn arrive(&mut self) -> Result<C::Node> {
        self.cluster.arrive().await
    }

    async fn depart(&mut self, node: C::Node) -> Result<()> {
        self.cluster.depart(node).await
    }

    async fn stop(&mut self, node: &C::Node) -> Result<()> {
        self.cluster.stop(node).await
    }

    async fn restart(&mut self, node: &C::Node) -> Result<()> {
        self.cluster.restart(node).await
    }

    async fn get(&mut self, name: &str) -> Result<Chunks> {
        self.cluster.get(name).await
    }

    async fn events(&mut self, from: u64) -> Result<Events> {
        self.cluster.events(from).await
    }

    async fn placement(&mut self) -> Result<Option<PlacementStatus>> {
        self.cluster.placement().await
    }
}
