//! Links and a channel that all repairs and gets share, for the back ends under the warp clock.
//!
//! This stands for the network between the nodes. The controller's orders for a repair are held
//! back while their bytes cross it as flows, which takes model time. Then the nodes get the orders,
//! and carry them out in no time. If the controller cancels the repair first, it is told how much
//! each node had received. So the controller still decides everything, and the network only when.

mod flows;
mod gets;
mod job;
mod network;

use std::collections::HashMap;
use std::num::NonZeroU64;

use anyhow::{Result, ensure};
use planaria_coding::{Code, FragmentIndex};
use planaria_controller::machine::internal::HeldBack;
use planaria_controller::machine::{RepairDelay, Settings};
use planaria_controller::{Clock, Events, ObjectStatus, Options, PlacementStatus};
use planaria_protocol::{NodeId, Notice, Order};
use planaria_report::experiment::Outcome;
use tokio_util::sync::CancellationToken;

use self::gets::Holders;
use self::network::Network;
use crate::harness::{Chunks, Cluster, EndedGet, Trial};

/// A cluster whose repairs can be held back on their way from the controller to the nodes.
pub(crate) trait Intercepted: Cluster {
    fn id_of(&self, node: &Self::Node) -> NodeId;

    /// What the controller knows of an object, with its holders.
    async fn object(&mut self, name: &str) -> Result<Option<ObjectStatus>>;

    /// Gives what has been held back since the last call. Holding back starts with the first.
    async fn take_held(&mut self) -> Result<HeldBack>;

    /// Gives the nodes their orders for one repair, and waits until it has ended.
    async fn release(&mut self, orders: Vec<(NodeId, Order)>) -> Result<()>;

    /// Gives the controller notices as if from these nodes.
    async fn report(&mut self, notices: Vec<(NodeId, Notice)>) -> Result<()>;
}

/// The settings of the controller that [`measure`] needs.
pub(super) fn settings(trial: &Trial) -> Result<Settings> {
    let mut settings = trial.warp_settings()?;
    if trial.conditions.link().is_some() {
        settings.delay = Some(Box::new(NextInstant));
    }
    Ok(settings)
}

/// Measures a trial as [`Trial::measure`] does, on its links and its channel if it has any.
pub(crate) async fn measure<C: Intercepted>(
    trial: &Trial,
    cluster: &mut C,
    interrupt: &CancellationToken,
    progress: impl FnMut(usize, f64),
) -> Result<Outcome> {
    let Some(link) = trial.conditions.link() else {
        return trial.measure(cluster, interrupt, progress).await;
    };
    let mut shared = Shared {
        trial,
        cluster,
        network: Network::new(link.channel()),
        code: Code::new(trial.design, Some(trial.content.size()))?,
        arrivals: 0,
        rates: HashMap::new(),
        next_deadline: None,
    };
    shared.follow().await?;
    let mut outcome = trial.measure(&mut shared, interrupt, progress).await?;
    outcome.run.channel_loads = link.channel().map(|_| shared.network.loads().clone());
    Ok(outcome)
}

/// Has a repair wait for the other changes of its instant. One of those is the arrival of the node
/// that replaces the last to depart, and a repair without it would have to be done in two.
struct NextInstant;

impl RepairDelay for NextInstant {
    fn per_fragment(&self) -> bool {
        false
    }

    fn draw(&mut self, _: &str) -> f64 {
        f64::MIN_POSITIVE
    }
}

struct Shared<'a, C> {
    trial: &'a Trial,
    cluster: &'a mut C,
    network: Network,
    code: Code,
    arrivals: u64,
    /// The link of each node that has one, and is present or will return.
    rates: HashMap<NodeId, f64>,
    /// When the controller next means to act of its own accord.
    next_deadline: Option<f64>,
}

impl<C: Intercepted> Shared<'_, C> {
    /// Has the network follow what the controller has said. This comes after every change.
    async fn follow(&mut self) -> Result<()> {
        let held = self.cluster.take_held().await?;
        self.network.follow(held.instructions)?;
        self.next_deadline = held.next_deadline;
        ensure!(
            held.repairs_in_flight <= self.network.jobs(),
            "a repair did not end: PLANARIA_LOG=info shows why"
        );
        Ok(())
    }

    /// Tells the controller of the end of the repairs that it has cancelled. True if there were any.
    /// This too waits for the other changes of the instant, since the controller starts again at once.
    async fn answer_cancellations(&mut self) -> Result<bool> {
        let answers = self.network.take_answers();
        if answers.is_empty() {
            return Ok(false);
        }
        self.cluster.report(answers).await?;
        self.follow().await.map(|()| true)
    }

    /// Only in a mix can a node be slow, so only there does the controller need to know the links.
    fn is_mix(&self) -> bool {
        let rates = self.trial.conditions.link().and_then(|link| link.rates());
        rates.is_some_and(|rates| rates.single().is_none())
    }

    async fn connect(&mut self, id: NodeId) -> Result<()> {
        let rate = self.rates.get(&id).copied();
        self.network.join(id, rate);
        let declared = rate.and_then(|rate| NonZeroU64::new(rate as u64));
        if let Some(rate) = declared.filter(|_| self.is_mix()) {
            self.cluster.report(vec![(id, Notice::Link(rate))]).await?;
        }
        self.follow().await
    }

    async fn holders(&mut self, name: &str) -> Result<Holders> {
        let listed = self.cluster.object(name).await?.map(|it| it.holders);
        let present = |(index, holder): (_, Option<String>)| {
            let node = NodeId::from_peer(holder?.parse().ok()?)?;
            self.network.has(node).then_some((index, node))
        };
        let indices = FragmentIndex::all(self.trial.design.params().n());
        let all = indices.zip(listed.unwrap_or_default());
        let mut holders = Vec::from_iter(all.filter_map(present));
        let rate = |(_, node): &(_, NodeId)| self.rates.get(node).copied().unwrap_or_default();
        holders.sort_by(|a, b| rate(b).total_cmp(&rate(a)));
        Ok(holders)
    }

    async fn disconnect(&mut self, id: NodeId) -> Result<()> {
        for (number, object) in self.network.gets().0.waiting_for(id) {
            let holders = self.holders(&object).await?;
            let (gets, paths) = self.network.gets();
            gets.replace(number, id, holders, paths);
        }
        let reports = self.network.leave(id).into_iter();
        let reports = reports.map(|notice| (id, notice)).collect();
        self.cluster.report(reports).await
    }

    /// A controller judges which nodes are slow at each tick, and a real one also ticks in real
    /// time. With a tick after each departure those find nothing new, and a seed repeats its run.
    async fn follow_departure(&mut self) -> Result<()> {
        if self.is_mix() {
            self.cluster.advance(self.network.now()).await?;
        }
        self.follow().await
    }
}

impl<C: Intercepted> Cluster for Shared<'_, C> {
    type Node = C::Node;

    const CLOCK: Clock = C::CLOCK;
    const HAS_BYTES: bool = C::HAS_BYTES;

    async fn arrive(&mut self) -> Result<C::Node> {
        let node = self.cluster.arrive().await?;
        let id = self.cluster.id_of(&node);
        self.arrivals += 1;
        let rate = self.trial.link_rate(self.arrivals);
        self.rates.extend(rate.map(|rate| (id, rate)));
        self.connect(id).await.map(|()| node)
    }

    async fn depart(&mut self, node: C::Node) -> Result<()> {
        let id = self.cluster.id_of(&node);
        self.rates.remove(&id);
        self.disconnect(id).await?;
        self.cluster.depart(node).await?;
        self.follow_departure().await
    }

    async fn stop(&mut self, node: &C::Node) -> Result<()> {
        self.disconnect(self.cluster.id_of(node)).await?;
        self.cluster.stop(node).await?;
        self.follow_departure().await
    }

    async fn restart(&mut self, node: &C::Node) -> Result<()> {
        self.cluster.restart(node).await?;
        self.connect(self.cluster.id_of(node)).await
    }

    async fn advance(&mut self, until: f64) -> Result<f64> {
        if self.answer_cancellations().await? {
            return Ok(self.network.now());
        }
        let limit = self.next_deadline.map_or(until, |it| it.min(until));
        self.network.advance(limit)?;
        let time = self.cluster.advance(self.network.now()).await?;
        self.follow().await?;
        // The end of one repair may start others, so they end one at a time and in a fixed order.
        while let Some(orders) = self.network.take_arrived() {
            self.cluster.release(orders).await?;
            self.follow().await?;
        }
        Ok(time)
    }

    /// Storing and reading back are not repair, and take no time.
    async fn put(
        &mut self,
        name: &str,
        options: &Options,
        size: u64,
        content: Chunks,
    ) -> Result<Option<ObjectStatus>> {
        // What a lost object's last repair wasted must be noted before a new version has its name.
        self.answer_cancellations().await?;
        let stored = self.cluster.put(name, options, size, content).await?;
        self.follow().await.map(|()| stored)
    }

    async fn get(&mut self, name: &str) -> Result<Chunks> {
        self.cluster.get(name).await
    }

    async fn start_flows_of_get(&mut self, name: &str) -> Result<bool> {
        let holders = self.holders(name).await?;
        let chosen = holders.get(..self.trial.design.params().k());
        let (indices, nodes): (Vec<_>, Vec<_>) = chosen.unwrap_or_default().iter().copied().unzip();
        let sizes = self.trial.get_sizes(&self.code, &indices);
        let (gets, paths) = self.network.gets();
        gets.start(name, nodes.into_iter().zip(sizes).collect(), paths);
        Ok(true)
    }

    fn take_ended_gets(&mut self) -> Vec<EndedGet> {
        std::mem::take(&mut self.network.gets().0.ended)
    }

    async fn remove(&mut self, name: &str) -> Result<()> {
        let (gets, paths) = self.network.gets();
        gets.abandon(name, paths);
        self.cluster.remove(name).await?;
        self.follow().await
    }

    async fn events(&mut self, from: u64) -> Result<Events> {
        self.cluster.events(from).await
    }

    async fn placement(&mut self) -> Result<Option<PlacementStatus>> {
        self.cluster.placement().await
    }

    async fn wire_bytes(&mut self) -> Result<u64> {
        self.cluster.wire_bytes().await
    }
}
