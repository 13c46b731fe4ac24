//! Turning who downloads from whom into steps and ports.

use std::collections::BTreeMap;

use super::op::{Role, Task};
use super::{Input, Op, Plan, Port, Step, Store};
use crate::{FragmentIndex, Held};

/// One newcomer's download, and the fragments that come of it.
pub(super) struct Download {
    pub(super) helpers: Vec<FragmentIndex>,
    /// The newcomer that downloads, and then any that it leads.
    pub(super) newcomers: Vec<FragmentIndex>,
}

/// The downloads of a repair. Reconstructions come first, so their newcomers may help with the rest.
#[derive(Default)]
pub(super) struct Outline {
    pub(super) reconstructions: Vec<Download>,
    pub(super) regenerations: Vec<Download>,
    /// If set, each run of this many regenerations cooperates.
    pub(super) group: Option<usize>,
}

impl Outline {
    /// The plan, with no coefficients yet. A functional code's steps get seeds from `seed` on.
    pub(super) fn plan(&self, seed: Option<u64>) -> Plan {
        let mut graph = Graph {
            seed,
            ..Graph::default()
        };
        let mut helpers = self.duties();
        let restores =
            |site: &FragmentIndex| self.reconstructions.iter().any(|d| d.newcomers[0] == *site);
        for (helper, duty) in helpers.extract_if(.., |helper, _| !restores(helper)) {
            graph.help(helper, Input::Fragment, duty);
        }
        for download in &self.reconstructions {
            let inputs = download
                .helpers
                .iter()
                .map(|helper| graph.wholes[helper])
                .collect();
            let block = graph.restore(Role::Reconstruct, download, inputs);
            if let Some(duty) = helpers.remove(&download.newcomers[0]) {
                graph.help(download.newcomers[0], block, duty);
            }
        }
        match self.group {
            Some(size) => self
                .regenerations
                .chunks(size)
                .for_each(|group| graph.cooperate(group)),
            None => {
                for download in &self.regenerations {
                    graph.restore(Role::Regenerate, download, graph.parts_for(download));
                }
            }
        }
        let newcomers = |downloads: &[Download]| downloads.iter().map(|d| d.newcomers.len()).sum();
        Plan {
            steps: graph.steps,
            regenerations: newcomers(&self.regenerations),
            reconstructions: newcomers(&self.reconstructions),
            falls_back: false,
        }
    }

    fn duties(&self) -> BTreeMap<FragmentIndex, Duty> {
        let mut duties = BTreeMap::<_, Duty>::new();
        for &helper in self
            .reconstructions
            .iter()
            .flat_map(|download| &download.helpers)
        {
            duties.entry(helper).or_default().whole = true;
        }
        for (position, download) in self.regenerations.iter().enumerate() {
            for &helper in &download.helpers {
                let duty = duties.entry(helper).or_default();
                duty.newcomers.push(download.newcomers[0]);
                duty.seats
                    .extend(self.group.map(|size| (position % size) as u8));
            }
        }
        duties
    }
}

/// What one helper sends: a part to each of `newcomers`, and perhaps its whole block to others.
#[derive(Default)]
struct Duty {
    newcomers: Vec<FragmentIndex>,
    /// Each newcomer's position in its group, if they cooperate.
    seats: Vec<u8>,
    whole: bool,
}

#[derive(Default)]
struct Graph {
    steps: Vec<Step>,
    seed: Option<u64>,
    /// The port from each helper to each newcomer.
    parts: BTreeMap<(FragmentIndex, FragmentIndex), Input>,
    /// The port with each helper's whole block.
    wholes: BTreeMap<FragmentIndex, Input>,
}

impl Graph {
    fn op(&self, role: Role, helpers: &[FragmentIndex], newcomers: &[FragmentIndex]) -> Op {
        let seed = self
            .seed
            .map_or(0, |seed| seed.wrapping_add(self.steps.len() as u64));
        Op(Some(Task {
            role,
            helpers: helpers.to_vec(),
            newcomers: newcomers.to_vec(),
            seed,
        }))
    }

    /// Adds a step and returns its position. A step that stores keeps its first port.
    fn push(&mut self, site: FragmentIndex, inputs: Vec<Input>, op: Op, stores: bool) -> usize {
        let store = stores.then(|| Store {
            port: 0,
            held: Held::original(site),
        });
        self.steps.push(Step {
            site,
            inputs,
            op,
            store,
        });
        self.steps.len() - 1
    }

    fn help(&mut self, helper: FragmentIndex, block: Input, duty: Duty) {
        let (newcomers, seats, whole) = (duty.newcomers, duty.seats, duty.whole);
        let op = if newcomers.is_empty() {
            Op::pass()
        } else {
            self.op(Role::Help { whole, seats }, &[helper], &newcomers)
        };
        let step = self.push(helper, vec![block], op, false);
        for (port, &newcomer) in newcomers.iter().enumerate() {
            self.parts.insert((helper, newcomer), output(step, port));
        }
        if whole {
            self.wholes.insert(helper, output(step, newcomers.len()));
        }
    }

    fn parts_for(&self, download: &Download) -> Vec<Input> {
        let part = |&helper| self.parts[&(helper, download.newcomers[0])];
        download.helpers.iter().map(part).collect()
    }

    /// The first newcomer computes every block and passes the others on. Returns its own.
    fn restore(&mut self, role: Role, download: &Download, inputs: Vec<Input>) -> Input {
        let op = self.op(role, &download.helpers, &download.newcomers);
        let leader = self.push(download.newcomers[0], inputs, op, true);
        for (port, &follower) in download.newcomers.iter().enumerate().skip(1) {
            self.push(follower, vec![output(leader, port)], Op::pass(), true);
        }
        output(leader, 0)
    }

    fn cooperate(&mut self, group: &[Download]) {
        let fellows: Vec<_> = group.iter().map(|download| download.newcomers[0]).collect();
        let exchanges = self.steps.len()..self.steps.len() + group.len();
        for (own, download) in (0..).zip(group) {
            let op = self.op(Role::Exchange { own }, &download.helpers, &fellows);
            self.push(download.newcomers[0], self.parts_for(download), op, false);
        }
        for (own, download) in (0..).zip(group) {
            let op = self.op(Role::Combine { own }, &download.helpers, &fellows);
            let inputs = exchanges
                .clone()
                .map(|step| output(step, own.into()))
                .collect();
            self.push(download.newcomers[0], inputs, op, true);
        }
    }
}

/// A plan has at most two steps for each of 255 fragments, so both numbers fit.
fn output(step: usize, port: usize) -> Input {
    Input::Output(Port {
        step: step as u16,
        port: port as u16,
    })
}
