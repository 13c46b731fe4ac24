//! Sessions between nodes and the controller, and what becomes of their messages.

use std::num::NonZeroU64;

use planaria_controller::machine::{Event, Greeting};
use planaria_wire::message::v2::{Instruction, Notice};
use planaria_wire::message::{Command, Holding, Report, Role};
use planaria_wire::{NodeId, Protocol};

use super::{Cluster, Number, SILENCE, Step};

/// How the network treats messages.
#[derive(Clone, Copy)]
pub(crate) struct Weather {
    /// The longest that a message usually takes.
    pub(crate) latency: f64,
    /// The chance of each mishap: that a message is lost, late, repeated, or overtaken. A real
    /// session only ever delays or breaks, so this asks more of the controller than nodes do.
    pub(crate) disorder: f64,
    /// The chance that a put stalls for some seconds after its last fragment is written.
    pub(crate) stalls: f64,
}

impl Weather {
    pub(crate) const CALM: Self = Self {
        latency: 0.01,
        disorder: 0.0,
        stalls: 0.0,
    };
    pub(crate) const INSTANT: Self = Self {
        latency: 0.0,
        disorder: 0.0,
        stalls: 0.0,
    };
}

/// The controller's end of a session.
pub(super) struct Session {
    node: NodeId,
    pub(super) number: u64,
    /// Nothing more gets through, and the controller will find that out by the silence.
    pub(super) silent: bool,
    /// It has lost a message or an end, and will be closed.
    pub(super) failing: bool,
    in_flight: usize,
    /// When the last report, and the last command, arrive.
    last: [f64; 2],
}

impl Session {
    /// Whether each end has heard all that the other has said.
    pub(super) fn is_settled(&self) -> bool {
        !self.failing && self.in_flight == 0
    }
}

impl Cluster {
    /// Has a node ask for a session, after its backoff.
    pub(super) fn redial(&mut self, node: Number) {
        let backoff = self.up_to((self.weather.latency * 200.0).min(4.0));
        self.schedule(self.now + backoff, Step::Dial(node));
    }

    /// A dial that fails is not repeated: whatever mends its cause has the node dial again.
    pub(super) fn dial(&mut self, at: Number) {
        let number = self.serial();
        let able = |node: &&mut super::Node| node.running && !node.cut && node.session.is_none();
        let (Some(node), Some(_)) = (self.nodes.get_mut(&at).filter(able), &self.machine) else {
            return;
        };
        node.session = Some(number);
        for file in node.store.values_mut() {
            (file.reported_at, file.in_inventory) = (self.now, true);
        }
        let mut greeting = Greeting::new(node.contact, Protocol::V2);
        greeting.inventory = node.store.values().map(|file| file.fragment).collect();
        greeting.free = node.free();
        greeting.notices.push(node.store_fault());
        if let Some((speed, true)) = node.slow {
            greeting
                .notices
                .extend(NonZeroU64::new(speed as u64).map(Notice::Link));
        }
        greeting.probed = self.probe(at);
        let session = Session {
            node: greeting.contact.id,
            number,
            silent: false,
            failing: false,
            in_flight: 0,
            last: [0.0; 2],
        };
        self.sessions.insert(at, session);
        if self.trail.is_some() {
            let files: Vec<_> = greeting
                .inventory
                .iter()
                .map(|f| format!("{} {:?} {}", file(&f.holding), f.integrity, f.listed))
                .collect();
            self.log(format_args!("n{at} joins with [{}]", files.join(", ")));
        }
        self.handle(Event::Greeted(greeting));
    }

    pub(super) fn report(&mut self, node: Number, report: Report) {
        self.notify(node, Notice::Report(report));
    }

    pub(super) fn notify(&mut self, node: Number, notice: Notice) {
        if let Some(session) = self.nodes[&node].session {
            self.transmit(node, session, Step::Notice(node, session, notice));
        }
    }

    pub(super) fn command(&mut self, node: Number, command: Command) {
        self.instruct(node, Instruction::Command(command));
    }

    pub(super) fn instruct(&mut self, node: Number, instruction: Instruction) {
        if let Some(&Session { number, .. }) = self.sessions.get(&node) {
            self.transmit(node, number, Step::Instruction(node, number, instruction));
        }
    }

    fn transmit(&mut self, node: Number, number: u64, step: Step) {
        if self.session(node, number).is_none_or(|open| open.silent) {
            return;
        }
        let (latency, disorder) = (self.weather.latency, self.weather.disorder);
        let [lost, late, repeated, overtaken] = [(); 4].map(|()| self.chance(disorder));
        if lost {
            self.log(format_args!("n{node} has a message lost"));
            let waits = [(); 2].map(|()| self.up_to(2.0 * SILENCE));
            return self.break_session(node, waits);
        }
        self.disordered |= repeated || overtaken;
        let arrival = self.now + self.up_to(if late { SILENCE } else { latency });
        let straggles = [(); 2].map(|()| arrival + self.up_to(latency * 20.0));
        let session = self.session(node, number).unwrap();
        session.in_flight += 1 + usize::from(repeated);
        let last = &mut session.last[usize::from(matches!(step, Step::Instruction(..)))];
        *last = last.max(arrival);
        let arrival = if overtaken { straggles[0] } else { *last };
        if repeated {
            self.schedule(straggles[1], step.clone());
        }
        self.schedule(arrival, step);
    }

    pub(super) fn deliver_notice(&mut self, node: Number, number: u64, notice: Notice) {
        let Some(session) = self.session(node, number) else {
            return;
        };
        session.in_flight -= 1;
        let id = session.node;
        if self.trail.is_some() {
            self.log(format_args!("n{node} reports {}", said(&notice)));
        }
        self.handle(Event::Notice(id, notice));
    }

    pub(super) fn deliver_instruction(&mut self, at: Number, number: u64, command: Instruction) {
        if let Some(session) = self.session(at, number) {
            session.in_flight -= 1;
        }
        if self.nodes.get(&at).and_then(|node| node.session) == Some(number) {
            if self.trail.is_some() {
                self.log(format_args!("n{at} is told to {}", told(&command)));
            }
            self.obey(at, command);
        }
    }

    /// Dooms a node's session. The controller and the node find out after these many seconds.
    pub(super) fn break_session(&mut self, at: Number, [controller, node]: [f64; 2]) {
        if let Some(session) = self.sessions.get_mut(&at) {
            session.failing = true;
            let step = Step::ControllerHangsUp(at, session.number);
            self.schedule(self.now + controller, step);
        }
        if let Some(session) = self.nodes.get(&at).and_then(|node| node.session) {
            self.schedule(self.now + node, Step::NodeHangsUp(at, session));
        }
    }

    /// Lets nothing more through a node's session, with no word to either end.
    pub(super) fn silence(&mut self, node: Number) {
        if let Some(session) = self.sessions.get_mut(&node) {
            session.silent = true;
        }
        let early = self.up_to(SILENCE / 5.0);
        self.break_session(node, [SILENCE - early, 2.0 * SILENCE - early]);
    }

    pub(super) fn controller_hangs_up(&mut self, node: Number, number: u64) {
        if self.session(node, number).is_none() {
            return;
        }
        self.log(format_args!("n{node} is missed"));
        let (id, sessions) = (self.sessions[&node].node, &self.sessions);
        // The shell's rule: when most fall silent together, it is the controller that is cut off.
        let cut_off = sessions.values().filter(|open| open.silent).count() * 2 > sessions.len();
        self.sessions.remove(&node);
        self.drive(|machine, now| {
            if cut_off {
                machine.handle(now, Event::Interrupted);
            }
            machine.handle(now, Event::Disconnected(id));
        });
    }

    pub(super) fn node_hangs_up(&mut self, at: Number, number: u64) {
        if self.nodes.get(&at).and_then(|node| node.session) == Some(number) {
            self.log(format_args!("n{at} ends its session"));
            self.end_session(at, true);
            self.redial(at);
        }
    }

    pub(super) fn session(&mut self, node: Number, number: u64) -> Option<&mut Session> {
        let session = self.sessions.get_mut(&node);
        session.filter(|session| session.number == number)
    }
}

/// A fragment file in a trail: object, index and copy.
pub(super) fn file(holding: &Holding) -> String {
    format!("{:.4}/{}#{}", holding.object, holding.index, holding.copy)
}

fn said(notice: &Notice) -> String {
    let report = match notice {
        Notice::Report(report) => report,
        Notice::Changed { after, .. } => {
            return format!("{} {:?}", file(&after.holding), after.integrity);
        }
        Notice::Marked(holding, listed) => return format!("{} marked {listed}", file(holding)),
        Notice::Verified(holding) => return format!("{} verified", file(holding)),
        other => return format!("{other:?}"),
    };
    match report {
        Report::Finished { job, result, .. } => match result {
            Ok(Some(holding)) => format!("job {:04x} stored {}", job.0 as u16, file(holding)),
            Ok(None) => format!("job {:04x} helped", job.0 as u16),
            Err(failure) => format!("job {:04x} failed: {failure}", job.0 as u16),
        },
        Report::Stored(holding) => format!("{} stored", file(holding)),
        Report::Gone(holding) => format!("{} gone", file(holding)),
        Report::Header(holding, _) => format!("the header of {}", file(holding)),
        other => format!("{other:?}"),
    }
}

fn told(instruction: &Instruction) -> String {
    let command = match instruction {
        Instruction::Command(command) => command,
        Instruction::RunUnlisted(order) => &Command::Run(order.clone()),
        Instruction::Mark(holding, listed) => return format!("mark {} {listed}", file(holding)),
        Instruction::Identify { holding, .. } => return format!("identify {}", file(holding)),
        other => return format!("{other:?}"),
    };
    match command {
        Command::Run(order) => match &order.role {
            Role::Helper(own) => format!("help job {:04x} with {}", order.job.0 as u16, file(own)),
            Role::Newcomer(manifest) => {
                format!(
                    "take {:.4} in job {:04x}",
                    manifest.id(),
                    order.job.0 as u16
                )
            }
        },
        Command::Cancel(job) => format!("cancel job {:04x}", job.0 as u16),
        Command::Delete(holding) => format!("delete {}", file(holding)),
        Command::Check(object) => format!("check {object:.4}"),
        Command::Describe(object) => format!("describe {object:.4}"),
        Command::Heartbeat => "stay".into(),
    }
}
