//! Which nodes arrive or depart next.
//!
//! Times here are churn time: model time less the pauses in which, by the timing, nobody leaves.

use std::collections::BTreeMap;

use anyhow::Result;

use super::playback::Playback;
use super::strata::Strata;
use super::{Cluster, Departures, Trial};
use crate::churn::Stays;

pub(super) enum Schedule<N> {
    Random {
        stays: Box<Stays>,
        /// By the bits of the time of departure, which sort as the times do, and then by arrival.
        nodes: BTreeMap<(u64, u64), N>,
        arrivals: u64,
        /// The stratified waits, if there are any, and how many cycles have had theirs.
        strata: Option<(Box<Strata>, usize)>,
    },
    Bursts {
        size: usize,
        /// The times between bursts, and the choice of who departs.
        draws: Box<Stays>,
        due: f64,
        nodes: Vec<N>,
    },
    Trace(Playback<N>),
}

impl<N> Schedule<N> {
    /// Brings in the nodes that are there from the start.
    pub(super) async fn start<C: Cluster<Node = N>>(
        trial: &Trial,
        cluster: &mut C,
    ) -> Result<Self> {
        let churn = match &trial.departures {
            Departures::Random(churn) => churn,
            Departures::Trace(trace) => {
                return Ok(Self::Trace(Playback::new(trace.clone(), trial.returns)));
            }
        };
        let seed = u64::from_le_bytes(trial.derive("stays", 0));
        let lambda = trial.conditions.rates().lambda();
        if let Some(size) = churn.burst_size() {
            let mut draws = Box::new(churn.stays(lambda * trial.nodes as f64 / size as f64, seed));
            let mut nodes = Vec::new();
            for _ in 0..trial.nodes {
                nodes.push(cluster.arrive().await?);
            }
            return Ok(Self::Bursts {
                size,
                due: draws.fresh(),
                draws,
                nodes,
            });
        }
        let mut stays = Box::new(churn.stays(lambda, seed));
        let (mut nodes, arrivals) = (BTreeMap::new(), trial.nodes as u64);
        for arrival in 0..arrivals {
            let leaves = stays.residual();
            nodes.insert((leaves.to_bits(), arrival), cluster.arrive().await?);
        }
        Ok(Self::Random {
            stays,
            nodes,
            arrivals,
            strata: Strata::of_departures(trial, C::CLOCK).map(|it| (Box::new(it), 0)),
        })
    }

    /// Hears that the cycle of this `number` is under way at the time `now`. If it has just begun
    /// and its waits are stratified, every node gets the rest of its stay anew. Exponential stays
    /// have no memory, so that changes nothing in their distribution.
    ///
    /// Every node holds a fragment when a cycle begins. They depart in random order, the first
    /// after the cycle's waits and the others after further stays of their own.
    pub(super) fn enter_cycle(&mut self, number: usize, now: f64) {
        let Self::Random {
            stays,
            nodes,
            strata: Some((strata, begun)),
            ..
        } = self
        else {
            return;
        };
        if number < *begun {
            return;
        }
        *begun = number + 1;
        let mut holders = Vec::from_iter(std::mem::take(nodes));
        let (mut waits, mut time) = (strata.next_cycle().into_iter(), now.max(0.0));
        while !holders.is_empty() {
            let ((_, arrival), node) = holders.swap_remove(stays.pick(holders.len()));
            let leaves = match waits.next() {
                Some(wait) => {
                    time += wait;
                    time
                }
                None => time + stays.fresh(),
            };
            nodes.insert((leaves.to_bits(), arrival), node);
        }
    }

    /// When the next change is due. None at the end of a trace.
    pub(super) fn next_time(&self) -> Option<f64> {
        match self {
            Self::Random { nodes, .. } => {
                nodes.keys().next().map(|&(time, _)| f64::from_bits(time))
            }
            Self::Bursts { due, .. } => Some(*due),
            Self::Trace(playback) => playback.next_time(),
        }
    }

    /// Whether some of the changes of one time have been made, and others have not.
    pub(super) fn is_midway(&self) -> bool {
        matches!(self, Self::Trace(playback) if playback.is_midway())
    }

    /// Makes the next changes. If they stop a node that will return, it says when.
    pub(super) async fn step(
        &mut self,
        cluster: &mut impl Cluster<Node = N>,
    ) -> Result<Option<f64>> {
        match self {
            Self::Random {
                stays,
                nodes,
                arrivals,
                ..
            } => {
                let Some(((time, _), node)) = nodes.pop_first() else {
                    return Ok(None);
                };
                cluster.depart(node).await?;
                let leaves = f64::from_bits(time) + stays.fresh();
                nodes.insert((leaves.to_bits(), *arrivals), cluster.arrive().await?);
                *arrivals += 1;
            }
            Self::Bursts {
                size,
                draws,
                due,
                nodes,
            } => {
                for _ in 0..*size {
                    let node = nodes.swap_remove(draws.pick(nodes.len()));
                    cluster.depart(node).await?;
                }
                for _ in 0..*size {
                    nodes.push(cluster.arrive().await?);
                }
                *due += draws.fresh();
            }
            Self::Trace(playback) => return playback.step(cluster).await,
        }
        Ok(None)
    }
}
