//! What becomes of the messages between nodes and the controller.

use std::num::NonZeroU64;

use planaria_controller::machine::internal::{Event, Greeting};
use planaria_protocol::{Fragment, Holding, Instruction, JobId, Notice, Role};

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
        ..Self::CALM
    };
}

/// The state of the connection under a session.
#[derive(Default)]
pub(crate) struct Link {
    /// Nothing more gets through, and the controller will find that out by the silence.
    pub(super) silent: bool,
    /// It has lost a message or an end, and will be closed.
    pub(super) failing: bool,
    in_flight: usize,
    /// When the last notice, and the last instruction, arrive.
    last: [f64; 2],
}

impl Link {
    /// Whether each end has heard all that the other has said.
    pub(super) fn is_settled(&self) -> bool {
        !self.failing && self.in_flight == 0
    }
}

impl Cluster {
    pub(super) fn add_to_greeting(&mut self, at: Number, greeting: &mut Greeting) {
        let now = self.now;
        let node = self.node(at);
        for file in node.store.values_mut() {
            (file.body.reported_at, file.body.in_inventory) = (now, true);
        }
        greeting.free = node.free();
        greeting.notices.push(node.store_fault());
        let zone = node.host.zone.map(|zone| format!("zone-{zone}"));
        greeting.notices.extend(zone.map(Notice::Zone));
        if let Some((speed, true)) = node.host.slow {
            let link = NonZeroU64::new(speed as u64);
            greeting.notices.extend(link.map(Notice::Link));
        }
        greeting.notices.extend(self.routes_notice(at));
        self.add_notes_to_greeting(at, greeting);
        greeting.probed = self.probe(at);
        if self.trail.is_some() {
            let show =
                |f: &Fragment| format!("{} {:?} {}", file(&f.holding), f.integrity, f.listed);
            let files = Vec::from_iter(greeting.inventory.iter().map(show));
            self.log(format_args!("n{at} joins with [{}]", files.join(", ")));
        }
    }

    pub(super) fn link(&mut self, at: Number) -> Option<&mut Link> {
        Some(&mut self.sessions.get_mut(&at)?.link)
    }

    pub(super) fn send_through_weather(&mut self, node: Number, step: Step) {
        if self.sessions[&node].link.silent {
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
        let link = self.link(node).unwrap();
        link.in_flight += 1 + usize::from(repeated);
        let last = &mut link.last[usize::from(matches!(step, Step::Instruction(..)))];
        *last = last.max(arrival);
        let arrival = if overtaken { straggles[0] } else { *last };
        if repeated {
            let again = match &step {
                Step::Notice(at, session, said) => Step::Notice(*at, *session, said.clone()),
                Step::Instruction(at, session, told) => {
                    Step::Instruction(*at, *session, told.clone())
                }
                _ => unreachable!("only messages are sent"),
            };
            self.schedule(straggles[1], again);
        }
        self.schedule(arrival, step);
    }

    /// Keeps the links and the trail up with a step that is about to be taken.
    pub(super) fn follow_session(&mut self, step: &Step) {
        if let Step::Notice(at, number, _) | Step::Instruction(at, number, _) = *step
            && self.session(at, number).is_some()
        {
            self.link(at).unwrap().in_flight -= 1;
        }
        let logs = self.trail.is_some();
        match *step {
            Step::Notice(at, number, ref notice) if logs && self.session(at, number).is_some() => {
                self.log(format_args!("n{at} reports {}", said(notice)));
            }
            Step::Instruction(at, number, ref what) if logs && self.is_in_session(at, number) => {
                self.log(format_args!("n{at} is told to {}", told(what)));
            }
            Step::NodeHangsUp(at, number) if self.is_in_session(at, number) => {
                self.log(format_args!("n{at} ends its session"));
            }
            Step::ControllerHangsUp(at, number) if self.session(at, number).is_some() => {
                self.log(format_args!("n{at} is missed"));
                // The shell's rule: when most fall silent together, it is itself cut off.
                let silent = self.sessions.values().filter(|open| open.link.silent);
                if silent.count() * 2 > self.sessions.len() {
                    self.handle(Event::Interrupted);
                }
            }
            _ => {}
        }
    }

    /// Dooms a node's session. The controller and the node find out after these many seconds.
    pub(super) fn break_session(&mut self, at: Number, waits: [f64; 2]) {
        self.link(at).into_iter().for_each(|it| it.failing = true);
        self.close_session(at, waits);
    }

    /// Lets nothing more through a node's session, with no word to either end.
    pub(super) fn silence(&mut self, at: Number) {
        self.link(at).into_iter().for_each(|it| it.silent = true);
        let early = self.up_to(SILENCE / 5.0);
        self.break_session(at, [SILENCE - early, 2.0 * SILENCE - early]);
    }
}

/// A fragment file in a trail: object, index and copy.
pub(super) fn file(holding: &Holding) -> String {
    format!("{:.4}/{}#{}", holding.object, holding.index, holding.copy)
}

fn short(job: JobId) -> String {
    format!("job {:04x}", job.0 as u16)
}

fn said(notice: &Notice) -> String {
    match notice {
        Notice::Changed { after, .. } => format!("{} {:?}", file(&after.holding), after.integrity),
        Notice::Marked(holding, listed) => format!("{} marked {listed}", file(holding)),
        Notice::Verified(holding) => format!("{} verified", file(holding)),
        Notice::Finished { job, result, .. } => match result {
            Ok(Some(holding)) => format!("{} stored {}", short(*job), file(holding)),
            Ok(None) => format!("{} helped", short(*job)),
            Err(failure) => format!("{} failed: {failure}", short(*job)),
        },
        Notice::Noted { pack, serial, kept } => format!("note {serial} of {pack:.4} kept: {kept}"),
        Notice::Stored(holding) => format!("{} stored", file(holding)),
        Notice::Gone(holding) => format!("{} gone", file(holding)),
        Notice::Header(holding, _) => format!("the header of {}", file(holding)),
        other => format!("{other:?}"),
    }
}

fn told(instruction: &Instruction) -> String {
    match instruction {
        Instruction::Mark(holding, listed) => format!("mark {} {listed}", file(holding)),
        Instruction::Identify { holding, .. } => format!("identify {}", file(holding)),
        Instruction::Run(order) | Instruction::RunUnlisted(order) => match &order.role {
            Role::Helper(own) => format!("help {} with {}", short(order.job), file(own)),
            Role::Newcomer(of) => format!("take {:.4} in {}", of.id(), short(order.job)),
        },
        Instruction::Note { pack, serial, note } => {
            let (deleted, aside) = note.unverified().unwrap_or_default();
            let [deleted, aside] = [deleted, aside].map(|set| Vec::from_iter(set.iter()));
            format!("keep note {serial} of {pack:.4}: {deleted:?} deleted, {aside:?} aside")
        }
        Instruction::Cancel(job) => format!("cancel {}", short(*job)),
        Instruction::Delete(holding) => format!("delete {}", file(holding)),
        Instruction::Check(object) => format!("check {object:.4}"),
        Instruction::Describe(object) => format!("describe {object:.4}"),
        other => format!("{other:?}"),
    }
}
