//! What the shell does for the machine: dialling a node, measuring it, and salvaging an object.

use planaria_coding::{FragmentHeader, FragmentIndex, Held};
use planaria_controller::machine::internal::Event;
use planaria_controller::machine::{Salvage, SalvageEnd};
use planaria_protocol::{Contact, Holding, NodeId, Notice};

use super::node::length;
use super::{Cluster, Number, Own, Step, number};

/// What a node that is not slow is measured at, in bytes a second.
const FULL_SPEED: f64 = 1e6;

impl Cluster {
    pub(super) fn probe(&self, at: Number) -> Result<(), String> {
        match self.nodes[&at].host.nat {
            Some(_) => Err("no answer".into()),
            None => Ok(()),
        }
    }

    /// Dials a node for its session, which hears of the outcome a little later.
    pub(super) fn start_probe(&mut self, at: Number) {
        if let Some(session) = self.sessions.get(&at) {
            let step = Step::Own(Own::Probe(at, session.number));
            self.schedule(self.now + self.weather.latency * 200.0, step);
        }
    }

    pub(super) fn end_probe(&mut self, at: Number, session: u64) {
        if self.session(at, session).is_some() && self.is_reachable(at) {
            let probed = self.probe(at);
            self.log(format_args!("n{at} is probed: {probed:?}"));
            self.handle(Event::Probed(self.nodes[&at].contact.id, probed));
        }
    }

    pub(super) fn measure(&mut self, at: Number) {
        if self.is_reachable(at) {
            let node = &self.nodes[&at];
            let speed = node.host.slow.map_or(FULL_SPEED, |(speed, _)| speed);
            self.tell_later(Event::Measured(node.contact.id, speed));
        }
    }

    pub(super) fn salvage(&mut self, salvage: &Salvage) {
        let id = salvage.manifest.id();
        let mut sources = self.machine().sources(id).into_iter();
        let all_answer = sources.all(|source| {
            let at = number(source.contact.id);
            self.is_reachable(at) && self.nodes[&at].readable(source.holding).is_some()
        });
        let end = match self.read_version(id) {
            Some(_) => SalvageEnd::Written(self.write_originals(salvage)),
            None if all_answer => SalvageEnd::Undecodable,
            None => SalvageEnd::Interrupted,
        };
        self.log(format_args!("the salvage of {id:.4} ends: {end:?}"));
        self.world.salvages += usize::from(matches!(end, SalvageEnd::Written(_)));
        self.tell_later(Event::Salvaged(salvage.job, end));
    }

    fn write_originals(&mut self, salvage: &Salvage) -> Vec<(NodeId, u64, Option<Holding>)> {
        let write = |&(index, contact): &(FragmentIndex, Contact)| {
            let (at, manifest) = (number(contact.id), salvage.manifest.clone());
            let blocks = self.world.truth.versions[&manifest.id()].originals[index.get()].clone();
            let (bytes, held) = (length(&blocks), Held::original(index));
            let header = FragmentHeader { manifest, held };
            let arrives = self.is_reachable(at);
            let stored = arrives.then(|| self.commit_blocks(at, header, blocks, false).ok());
            let stored = stored.flatten();
            stored.inspect(|&stored| self.notify(at, Notice::Stored(stored)));
            (contact.id, bytes, stored)
        };
        salvage.targets.iter().map(write).collect()
    }

    pub(super) fn tell_later(&mut self, event: Event) {
        let time = self.now + self.up_to(self.weather.latency * 5.0);
        let event = Own::Event(self.world.starts, Box::new(event));
        self.schedule(time, Step::Own(event));
    }
}
