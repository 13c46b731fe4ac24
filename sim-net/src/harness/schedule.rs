//! Which node arrives or departs next.
//!
//! Times here are churn time: model time less the pauses in which, by the timing, nobody leaves.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use anyhow::Result;

use super::{Cluster, Departures, Trial};
use crate::churn::Stays;
use crate::trace::{Change, Trace};

pub(super) enum Schedule<N> {
    Random {
        stays: Box<Stays>,
        /// By the bits of the time of departure, which sort as the times do, and then by arrival.
        nodes: BTreeMap<(u64, u64), N>,
        arrivals: u64,
    },
    Trace {
        trace: Arc<Trace>,
        next: usize,
        nodes: HashMap<usize, N>,
    },
}

impl<N> Schedule<N> {
    /// Brings in the nodes that are there from the start.
    pub(super) async fn start(trial: &Trial, cluster: &mut impl Cluster<Node = N>) -> Result<Self> {
        let churn = match &trial.departures {
            Departures::Random(churn) => churn,
            Departures::Trace(trace) => {
                return Ok(Self::Trace {
                    trace: trace.clone(),
                    next: 0,
                    nodes: HashMap::new(),
                });
            }
        };
        let seed = u64::from_le_bytes(trial.derive("stays", 0));
        let mut stays = Box::new(churn.stays(trial.conditions.rates().lambda(), seed));
        let (mut nodes, arrivals) = (BTreeMap::new(), trial.nodes as u64);
        for arrival in 0..arrivals {
            nodes.insert(
                (stays.residual().to_bits(), arrival),
                cluster.arrive().await?,
            );
        }
        Ok(Self::Random {
            stays,
            nodes,
            arrivals,
        })
    }

    /// When the next change is due. None at the end of a trace.
    pub(super) fn next_time(&self) -> Option<f64> {
        match self {
            Self::Random { nodes, .. } => {
                nodes.keys().next().map(|&(time, _)| f64::from_bits(time))
            }
            Self::Trace { trace, next, .. } => trace.events().get(*next).map(|event| event.time),
        }
    }

    /// Makes the next change.
    pub(super) async fn step(&mut self, cluster: &mut impl Cluster<Node = N>) -> Result<()> {
        match self {
            Self::Random {
                stays,
                nodes,
                arrivals,
            } => {
                let Some(((time, _), node)) = nodes.pop_first() else {
                    return Ok(());
                };
                cluster.depart(node).await?;
                let leaves = f64::from_bits(time) + stays.fresh();
                nodes.insert((leaves.to_bits(), *arrivals), cluster.arrive().await?);
                *arrivals += 1;
            }
            Self::Trace { trace, next, nodes } => {
                let Some(event) = trace.events().get(*next) else {
                    return Ok(());
                };
                *next += 1;
                if event.change == Change::Add {
                    nodes.insert(event.node, cluster.arrive().await?);
                } else if let Some(node) = nodes.remove(&event.node) {
                    cluster.depart(node).await?;
                }
            }
        }
        Ok(())
    }
}
