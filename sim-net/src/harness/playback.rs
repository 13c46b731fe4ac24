//! Making the arrivals and departures of a trace.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::Result;

use super::Cluster;
use crate::trace::{Change, Trace};

pub(super) struct Playback<N> {
    trace: Arc<Trace>,
    next: usize,
    /// Whether the trace's end, which may lie after its last event, has been reached.
    ended: bool,
    /// The nodes that are present, and those that will return with their data.
    nodes: HashMap<usize, N>,
    /// For each departure whose node returns with its data, when it does.
    returns: HashMap<usize, f64>,
}

impl<N> Playback<N> {
    pub(super) fn new(trace: Arc<Trace>, keeps_data: bool) -> Self {
        let (mut departures, mut returns) = (HashMap::new(), HashMap::new());
        for (number, event) in trace.events().iter().enumerate().filter(|_| keeps_data) {
            match event.change {
                Change::Remove => _ = departures.insert(event.node, number),
                Change::Add => {
                    let departure = departures.remove(&event.node);
                    returns.extend(departure.map(|departure| (departure, event.time)));
                }
            }
        }
        Self {
            trace,
            next: 0,
            ended: false,
            nodes: HashMap::new(),
            returns,
        }
    }

    pub(super) fn next_time(&self) -> Option<f64> {
        let next = self.trace.events().get(self.next);
        (!self.ended).then(|| next.map_or(self.trace.duration(), |event| event.time))
    }

    pub(super) fn is_midway(&self) -> bool {
        let around = self.next.checked_sub(1).map(|last| last..=self.next);
        let around = around.and_then(|around| self.trace.events().get(around));
        around.is_some_and(|events| events[0].time == events[1].time)
    }

    /// Makes all the changes of the next time, or else stops one node and says when it returns. That
    /// is a step by itself, so that what follows from it can be told from the rest.
    pub(super) async fn step(
        &mut self,
        cluster: &mut impl Cluster<Node = N>,
    ) -> Result<Option<f64>> {
        while let Some(&event) = self.trace.events().get(self.next) {
            let back = self.returns.get(&self.next).copied();
            match (event.change, self.nodes.get(&event.node)) {
                (Change::Add, Some(node)) => cluster.restart(node).await?,
                (Change::Add, None) => _ = self.nodes.insert(event.node, cluster.arrive().await?),
                (Change::Remove, Some(node)) if back.is_some() => cluster.stop(node).await?,
                (Change::Remove, _) => {
                    if let Some(node) = self.nodes.remove(&event.node) {
                        cluster.depart(node).await?;
                    }
                }
            }
            self.next += 1;
            if back.is_some() || self.returns.contains_key(&self.next) || !self.is_midway() {
                return Ok(back);
            }
        }
        self.ended = true;
        Ok(None)
    }
}
