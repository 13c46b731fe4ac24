//! The repairs and gets whose bytes are on their way, and the links of the nodes.

use std::collections::{BTreeMap, HashMap, VecDeque};

use anyhow::{Context, Result};
use planaria_protocol::{Failure, Instruction, JobId, NodeId, Notice, Order};
use planaria_report::experiment::LoadSeries;

use super::flows::{Flows, LinkId};
use super::gets::{Gets, Paths};
use super::job::Job;

/// What a flow is for.
#[derive(Clone, Copy)]
pub(super) enum Carries {
    /// A job, and the number of its transfer.
    Repair(JobId, usize),
    /// The number of a get, and the node that sends.
    Get(u64, NodeId),
}

pub(super) struct Network {
    flows: Flows<Carries>,
    links: HashMap<NodeId, LinkId>,
    jobs: BTreeMap<JobId, Job>,
    /// The jobs that have been cancelled, and the nodes that have yet to answer that.
    cancelled: Vec<(JobId, NodeId)>,
    /// The jobs whose bytes have all arrived.
    arrived: VecDeque<JobId>,
    gets: Gets,
    /// The link of whoever makes the gets.
    reader: LinkId,
}

impl Network {
    pub(super) fn new(channel: Option<f64>) -> Self {
        let mut flows = Flows::new(channel.unwrap_or(f64::INFINITY));
        Self {
            reader: flows.add_link(f64::INFINITY),
            gets: Gets::default(),
            flows,
            links: HashMap::new(),
            jobs: BTreeMap::new(),
            cancelled: Vec::new(),
            arrived: VecDeque::new(),
        }
    }

    pub(super) fn now(&self) -> f64 {
        self.flows.now()
    }

    pub(super) fn loads(&self) -> &LoadSeries {
        self.flows.loads()
    }

    /// How many jobs the controller must take to be under way.
    pub(super) fn jobs(&self) -> usize {
        self.jobs.len()
    }

    /// The gets, and what they travel over.
    pub(super) fn gets(&mut self) -> (&mut Gets, Paths<'_>) {
        let paths = Paths {
            flows: &mut self.flows,
            links: &self.links,
            reader: self.reader,
        };
        (&mut self.gets, paths)
    }

    pub(super) fn has(&self, node: NodeId) -> bool {
        self.links.contains_key(&node)
    }

    pub(super) fn join(&mut self, node: NodeId, rate: Option<f64>) {
        let link = self.flows.add_link(rate.unwrap_or(f64::INFINITY));
        self.links.insert(node, link);
    }

    /// Stops the jobs of a node, which the controller is about to cancel. Gives the node's last
    /// reports of what it has received in them. No get may be waiting for it.
    pub(super) fn leave(&mut self, node: NodeId) -> Vec<Notice> {
        let jobs = self.jobs.iter().filter(|(_, job)| job.includes(node));
        let jobs = Vec::from_iter(jobs.map(|(&id, _)| id));
        jobs.iter().for_each(|&id| self.stop(id));
        if let Some(link) = self.links.remove(&node) {
            self.flows.remove_link(link);
        }
        let report = |job| Notice::Progress {
            job,
            received: self.jobs[&job].received_by(node),
        };
        jobs.into_iter().map(report).collect()
    }

    /// Follows what the controller has told its nodes. A job's orders must all come at once.
    pub(super) fn follow(&mut self, instructions: Vec<(NodeId, Instruction)>) -> Result<()> {
        let mut new = Vec::new();
        for (node, instruction) in instructions {
            match instruction {
                Instruction::Run(order) => {
                    let job = self.jobs.entry(order.job).or_default();
                    new.extend(job.orders.is_empty().then_some(order.job));
                    job.orders.push((node, *order));
                }
                Instruction::Cancel(id) if self.jobs.contains_key(&id) => {
                    if self.cancelled.last().is_none_or(|&(last, _)| last != id) {
                        new.retain(|&it| it != id);
                        self.stop(id);
                    }
                    self.cancelled.push((id, node));
                }
                _ => {}
            }
        }
        for id in new {
            self.jobs.get_mut(&id).map(Job::prepare).transpose()?;
            self.carry_on(id)?;
        }
        Ok(())
    }

    /// Moves time on until all the bytes of some job have arrived, or else to `limit`.
    pub(super) fn advance(&mut self, limit: f64) -> Result<()> {
        while self.arrived.is_empty() {
            let ended = self.flows.advance(limit);
            if ended.is_empty() {
                break;
            }
            let mut changed = Vec::new();
            for flow in ended {
                let (id, transfer) = match flow {
                    Carries::Repair(id, transfer) => (id, transfer),
                    Carries::Get(number, node) => {
                        self.gets.end_flow(number, node, self.flows.now());
                        continue;
                    }
                };
                let job = self.jobs.get_mut(&id).context("a flow has no job")?;
                job.end_part(transfer);
                if (job.has_stages() || job.is_done()) && !changed.contains(&id) {
                    changed.push(id);
                }
            }
            changed.into_iter().try_for_each(|id| self.carry_on(id))?;
        }
        Ok(())
    }

    /// Ends the jobs that were cancelled, and gives their nodes' answers.
    pub(super) fn take_answers(&mut self) -> Vec<(NodeId, Notice)> {
        let answer = |&(job, node): &(JobId, NodeId)| {
            let finished = Notice::Finished {
                job,
                received: self.jobs[&job].received_by(node),
                result: Err(Failure::Cancelled),
            };
            (node, finished)
        };
        let answers = self.cancelled.iter().map(answer).collect();
        for (id, _) in self.cancelled.drain(..) {
            self.jobs.remove(&id);
        }
        answers
    }

    /// Gives up the orders of a job whose bytes have all arrived, if there is one.
    pub(super) fn take_arrived(&mut self) -> Option<Vec<(NodeId, Order)>> {
        Some(self.jobs.remove(&self.arrived.pop_front()?)?.orders)
    }

    /// Starts the flows that a job can start now, or notes that it needs no more.
    fn carry_on(&mut self, id: JobId) -> Result<()> {
        let job = self.jobs.get_mut(&id).context("there is no such job")?;
        if job.is_done() {
            self.arrived.push_back(id);
        }
        let link = |(node, _): &(NodeId, _)| self.links.get(node).copied();
        let links: Option<Vec<_>> = job.orders.iter().map(link).collect();
        let links = links.context("a repair goes on without one of its nodes")?;
        for part in job.start_parts() {
            let ends = part.ends.map(|end| links[end]);
            self.flows
                .start(Carries::Repair(id, part.transfer), ends, part.bytes);
        }
        Ok(())
    }

    fn stop(&mut self, id: JobId) {
        self.arrived.retain(|&it| it != id);
        if let Some(job) = self.jobs.get_mut(&id) {
            let is_of_job = |tag: &Carries| matches!(tag, Carries::Repair(of, _) if *of == id);
            for (tag, bytes) in self.flows.stop(is_of_job) {
                if let Carries::Repair(_, transfer) = tag {
                    job.cut_part(transfer, bytes);
                }
            }
        }
    }
}
