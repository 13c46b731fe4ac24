//! The loop of a run.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use futures::TryStreamExt;
use planaria_files::Staging;
use planaria_report::experiment::Outcome;
use tokio_util::sync::CancellationToken;

use super::learned;
use super::ledger::Ledger;
use super::reads::WithReads;
use super::schedule::Schedule;
use super::summary::{self, Measured};
use super::{Cluster, Trial};

/// How long a pool of the right size may go on refusing a store.
const STORE_TIMEOUT: Duration = Duration::from_secs(180);
/// How long an interrupted run may take to read its objects back.
const LAST_READ_TIMEOUT: Duration = Duration::from_secs(5);

impl Trial {
    /// Runs the trial on a cluster that has no nodes yet, and calls `progress` with the cycles and
    /// the seconds so far. Once `interrupt` is cancelled, it returns the cycles that have ended.
    pub async fn measure<C: Cluster>(
        &self,
        cluster: &mut C,
        interrupt: &CancellationToken,
        progress: impl FnMut(usize, f64),
    ) -> Result<Outcome> {
        // This refuses bursts that the pool cannot have, before any node starts.
        self.model()?;
        let cluster = &mut WithReads::new(self, cluster)?;
        // A cluster that was running before may hold objects and history of its own.
        let tag = u32::from_le_bytes(self.derive("names", 0));
        // An interrupted run does not ask again, so it records the rule as it was at the start.
        let mut placement = cluster.placement().await?;
        let mut runner = Runner {
            trial: self,
            prefix: format!("experiment-{tag:08x}-"),
            next_entry: cluster.events(u64::MAX).await?.next,
            cluster,
            ledger: Ledger::new(self),
            stored: BTreeSet::new(),
            measured: Measured::default(),
            now: 0.0,
            paused: 0.0,
            wire_counted_to: None,
        };
        let ended = interrupt.run_until_cancelled(runner.run(progress)).await;

        if let Some(Ok(())) = ended {
            runner.measured.unfinished = runner.ledger.cut_off(runner.now, runner.paused);
            runner.measured.paused_share = runner.paused / runner.now;
            runner.count_wire().await?;
            placement = runner.cluster.placement().await?;
            runner.read_all().await?;
        } else if C::HAS_BYTES {
            let _ = tokio::time::timeout(LAST_READ_TIMEOUT, runner.read_all()).await;
        }
        ended.transpose()?;
        let mut outcome = summary::outcome::<C>(self, runner.ledger, runner.measured)?;
        outcome.run.reads = runner.cluster.reads();
        if let Some(placement) = placement {
            learned::record(&mut outcome.run, placement);
        }
        Ok(outcome)
    }
}

struct Runner<'a, C> {
    trial: &'a Trial,
    cluster: &'a mut C,
    /// What the names of this run's objects start with.
    prefix: String,
    ledger: Ledger,
    /// The first entry of the controller's history that has not been read.
    next_entry: u64,
    /// Objects that are in the cluster.
    stored: BTreeSet<usize>,
    measured: Measured,
    now: f64,
    /// For how long departures have been held back.
    paused: f64,
    /// The cluster's byte count at the last look. Counting starts when the first object is stored.
    wire_counted_to: Option<u64>,
}

impl<C: Cluster> Runner<'_, C> {
    async fn run(&mut self, mut progress: impl FnMut(usize, f64)) -> Result<()> {
        let mut schedule = Schedule::start(self.trial, self.cluster).await?;
        let (mut last_stored, is_replay) = (Instant::now(), self.trial.trace().is_some());
        loop {
            while self.observe(None).await? || self.store_one().await? || self.read_one().await? {
                progress(self.ledger.cycles.len(), self.now);
            }
            if self.ledger.count_hopeless_as_lost(self.now, self.paused) {
                continue;
            }
            progress(self.ledger.cycles.len(), self.now);
            if self.ledger.to_store.is_empty() || is_replay {
                last_stored = Instant::now();
            }
            ensure!(
                last_stored.elapsed() < STORE_TIMEOUT,
                "too few nodes joined to store the object"
            );
            let done = self.stored.is_empty() && self.ledger.to_store.is_empty();
            schedule.enter_cycle(self.ledger.cycles.len(), self.now - self.paused);
            let Some(due) = schedule.next_time().filter(|_| !done) else {
                return Ok(());
            };
            let starting = !is_replay && self.wire_counted_to.is_none();
            if starting || self.ledger.pauses_churn(self.trial.conditions.timing()) {
                let before = self.now;
                self.now = self.cluster.advance(f64::INFINITY).await?;
                self.paused += self.now - before;
            } else if self.now < due + self.paused {
                self.now = self.cluster.advance(due + self.paused).await?;
            } else {
                self.change_nodes(&mut schedule, due).await?;
            }
        }
    }

    /// Makes all the changes of one time. An object that was stored between two of them would find
    /// only some of the nodes that arrive together.
    async fn change_nodes(&mut self, schedule: &mut Schedule<C::Node>, due: f64) -> Result<()> {
        loop {
            let back = schedule.step(self.cluster).await?;
            if back.is_some() || schedule.is_midway() {
                self.observe(back).await?;
            }
            if !schedule.is_midway() {
                self.ledger.changed_until = due;
                return Ok(());
            }
        }
    }

    /// Reads what the controller has done since last time. True if a cycle has ended. Fragments
    /// that stopped being live meanwhile will be `back` at that time, or never.
    async fn observe(&mut self, back: Option<f64>) -> Result<bool> {
        let events = self.cluster.events(self.next_entry).await?;
        self.trial.policy.iter().try_for_each(|it| it.check())?;
        ensure!(
            events.missed == 0,
            "the controller's history overflowed: use fewer objects"
        );
        self.next_entry = events.next;
        let before = self.ledger.cycles.len();
        for entry in &events.entries {
            let number = entry.object.strip_prefix(&self.prefix);
            let number = number.and_then(|number| number.parse().ok());
            if let Some(object) = number.filter(|&object| object < self.trial.objects) {
                self.ledger.record(object, entry, self.paused, back)?;
            }
        }
        let ended = self.ledger.cycles.len() > before;
        if ended {
            self.count_wire().await?;
        }
        Ok(ended)
    }

    /// Stores an object that waits for it, if there are nodes enough.
    async fn store_one(&mut self) -> Result<bool> {
        let Some(&object) = self.ledger.to_store.last() else {
            return Ok(false);
        };
        let (trial, name) = (self.trial, self.name(object));
        self.count_wire().await?;
        let content = trial.content.chunks(trial.seed, object);
        let (options, size) = (trial.options(), trial.content.size());
        let put = self.cluster.put(&name, &options, size, content).await;
        let Some(status) = put.context("cannot store the object")? else {
            return Ok(false);
        };
        let (chosen, expected) = (status.tau, trial.design.tau());
        ensure!(
            chosen == expected,
            "the controller chose τ = {chosen} and not {expected}: {}",
            status.reason
        );
        self.ledger.to_store.pop();
        self.stored.insert(object);
        self.measured.coded_bytes = status.coded_bytes;
        self.skip_wire().await?;
        Ok(true)
    }

    /// Reads back an object that has run its last cycle.
    async fn read_one(&mut self) -> Result<bool> {
        let Some(object) = self.ledger.to_read.pop() else {
            return Ok(false);
        };
        self.read_and_remove(object).await?;
        self.skip_wire().await?;
        Ok(true)
    }

    async fn read_all(&mut self) -> Result<()> {
        while let Some(&object) = self.stored.first() {
            self.read_and_remove(object).await?;
        }
        Ok(())
    }

    async fn read_and_remove(&mut self, object: usize) -> Result<()> {
        if !self.ledger.to_store.contains(&object) {
            let copy_to = self.trial.recovered.as_deref().filter(|_| object == 0);
            match self.read_back(object, copy_to).await {
                Ok(()) => self.measured.verified += usize::from(C::HAS_BYTES),
                Err(error) => self.measured.failure = Some(format!("{error:#}")),
            }
        }
        self.stored.remove(&object);
        self.cluster.remove(&self.name(object)).await
    }

    /// Checks that the object reads back as it was stored. Only then does the copy get its name.
    async fn read_back(&mut self, object: usize, copy_to: Option<&Path>) -> Result<()> {
        let unwritable = || format!("cannot write {:?}", copy_to.unwrap_or(Path::new("")));
        let mut copy = copy_to
            .map(|path| Staging::single(path, self.trial.content.mode()))
            .transpose()
            .with_context(unwritable)?;
        let mut chunks = self.cluster.get(&self.name(object)).await?;
        if !C::HAS_BYTES {
            return Ok(());
        }
        let mut hasher = blake3::Hasher::new();
        while let Some(chunk) = chunks.try_next().await? {
            hasher.update(&chunk);
            if let Some((_, copy)) = &mut copy {
                copy.write_all(&chunk).with_context(unwritable)?;
            }
        }
        let stored = self.trial.content.hash(self.trial.seed, object).await?;
        ensure!(
            hasher.finalize() == stored,
            "its bytes differ from the original's"
        );
        if let Some((staging, _)) = copy {
            staging.commit(true).with_context(unwritable)?;
        }
        Ok(())
    }

    /// Adds the traffic since the last look to the run's.
    async fn count_wire(&mut self) -> Result<()> {
        if let Some(mark) = self.wire_counted_to {
            self.skip_wire().await?;
            self.measured.wire_bytes += self.wire_counted_to.unwrap_or(mark).saturating_sub(mark);
        }
        Ok(())
    }

    /// Leaves out the traffic since the last look: storing and reading are not repair.
    async fn skip_wire(&mut self) -> Result<()> {
        self.wire_counted_to = Some(self.cluster.wire_bytes().await?);
        Ok(())
    }

    fn name(&self, object: usize) -> String {
        format!("{}{object}", self.prefix)
    }
}
