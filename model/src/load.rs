//! The course of a cycle when many objects share the links.
//!
//! Other repairs delay one in two ways. Those that the same departure sets off share the bandwidth
//! with it from the start, and the rest take their mean share of it, as in a processor-sharing
//! queue. A repair restores nothing until it ends, and starts again if one of its nodes departs.
//! `docs/reference/model.md` has the formulas.

use planaria_scheme::{Design, Scheme, Strategy};

use crate::cycle::MeanCycle;
use crate::model::Solver;
use crate::{Link, Model, Timing, burst_cycle, repair_cost};

/// The most repairs that a controller runs at once by default, in all and on one node.
const AT_ONCE: f64 = 64.0;
const AT_ONCE_ON_A_NODE: f64 = 8.0;
/// Repairs queue as if links had this share of their rate, since some are busy while others idle.
/// It is fitted to the flow simulation. A channel has no such waste.
const LINK_EFFICIENCY: f64 = 0.5;
/// More departures than this in one attempt are as hopeless, and would overflow.
const MOST_ABORTS: f64 = 50.0;
/// A repair time is raised by this factor until it fits its own load, at most so many times.
const STEP: f64 = 1.5;
const STEPS: usize = 100;
/// The interval that holds it is then halved so often, which leaves 0.05%.
const HALVINGS: usize = 10;
/// A repair that takes this share of a stay is as good as instant.
const INSTANT: f64 = 1e-9;

/// The objects that share the links, each of the size that the [`Link`] gives.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Load {
    /// How many there are. It need not be whole.
    pub objects: f64,
    /// The nodes that they are spread over.
    pub nodes: usize,
    /// What each moves, as a multiple of what the model says. A replay may know that it is not 1.
    pub traffic: f64,
}

impl Load {
    /// So many `objects` on a pool of so many `nodes`.
    pub fn new(objects: f64, nodes: usize) -> Self {
        Self {
            objects,
            nodes,
            traffic: 1.0,
        }
    }
}

impl Link {
    /// The bytes a second that can move if so many `transfers` have two links each to themselves.
    fn carries(self, transfers: f64) -> f64 {
        let links = (self.rates()).map_or(f64::INFINITY, |rates| rates.slowest() * transfers);
        links.min(self.channel().unwrap_or(f64::INFINITY))
    }

    /// The most bytes a second that can move among so many `nodes`. Every byte crosses two links,
    /// and slow nodes have as much to move as fast ones.
    pub fn capacity(self, nodes: usize) -> f64 {
        self.carries(nodes.max(2) as f64 / 2.0)
    }
}

impl Model {
    /// The share of the links' capacity that all objects would need if no repair ever waited. At 1
    /// or more, the links cannot carry them. There is none without a link and a load.
    pub fn offered_load(&self, design: Design) -> Option<f64> {
        let shared = self.conditions().link().zip(self.conditions().load())?;
        Some(
            self.solver(design.params().n())
                .offered_load(design, shared),
        )
    }
}

impl Solver {
    pub(crate) fn offered_load(&self, design: Design, (link, load): (Link, Load)) -> f64 {
        let instant = INSTANT / self.conditions.rates().lambda();
        let cycle = self.cycle_of_jobs(design, Timing::Continuing, instant);
        let bytes = load.objects * load.traffic * link.object_bytes() as f64;
        bytes * cycle.cost(design) / cycle.time / link.capacity(load.nodes)
    }

    /// The cycle in which a repair from τ takes so many `seconds`, after any grace.
    pub(crate) fn cycle_of_jobs(&self, design: Design, timing: Timing, seconds: f64) -> MeanCycle {
        match (timing, &self.burst_rates) {
            (Timing::Continuing, Some(bursts)) => {
                burst_cycle::solve_as_jobs(design, bursts, seconds, self.conditions.grace())
            }
            _ => self.cycle_at(
                design,
                self.conditions.rates_taking(design, timing, seconds),
                timing,
            ),
        }
    }

    /// The seconds that a repair from τ takes among the load, with its restarts. Slower repairs make
    /// longer cycles and so less traffic, so some time fits even a load that the links cannot carry.
    pub(crate) fn loaded_time(&self, design: Design, timing: Timing, shared: (Link, Load)) -> f64 {
        let queue = Queue::new(self, design, timing, shared);
        let (mut short, mut long) = (queue.alone, queue.alone);
        for _ in 0..STEPS {
            if !queue.is_too_short(long) {
                break;
            }
            (short, long) = (long, STEP * long);
        }
        for _ in 0..HALVINGS {
            let middle = (short + long) / 2.0;
            match queue.is_too_short(middle) {
                true => short = middle,
                false => long = middle,
            }
        }
        long * queue.attempts(long)
    }
}

/// The repairs of one design on shared links. Times are in seconds.
struct Queue<'a> {
    solver: &'a Solver,
    design: Design,
    timing: Timing,
    nodes: f64,
    /// The other objects, weighed by their traffic.
    others: f64,
    /// The time of a repair that has the links to itself.
    alone: f64,
    /// What one more repair that comes due with it adds to that.
    delay: f64,
    /// The time for which one file's bytes take up all of the capacity.
    one_file: f64,
    /// The nodes that take part in a repair, and how many repairs run at once.
    participants: f64,
    at_once: f64,
}

impl<'a> Queue<'a> {
    fn new(solver: &'a Solver, design: Design, timing: Timing, (link, load): (Link, Load)) -> Self {
        let (size, nodes) = (
            link.object_bytes() as f64,
            load.nodes.max(design.params().n()) as f64,
        );
        // Only the nodes that hold none of an object's fragments can be its newcomers.
        let receivers = (nodes - design.tau() as f64).min(nodes / 2.0);
        let participants = participants(design) as f64;
        Self {
            solver,
            design,
            timing,
            nodes,
            others: (load.objects - 1.0).max(0.0) * load.traffic,
            alone: link.repair_time(design),
            delay: repair_cost(design) * size / link.carries(LINK_EFFICIENCY * receivers),
            one_file: size / link.carries(LINK_EFFICIENCY * nodes / 2.0),
            participants,
            at_once: AT_ONCE.min(AT_ONCE_ON_A_NODE * nodes / participants),
        }
    }

    /// The time and the bytes of a repair with its restarts, over those of an attempt that takes so
    /// many `seconds`. It is at no risk while it waits for its turn.
    fn attempts(&self, seconds: f64) -> f64 {
        let running = seconds.min(self.alone + (self.at_once - 1.0) * self.delay);
        let aborts = self.participants * self.solver.conditions.rates().lambda() * running;
        let aborts = aborts.clamp(f64::MIN_POSITIVE, MOST_ABORTS);
        match self.timing {
            Timing::Continuing => aborts.exp_m1() / aborts,
            _ => 1.0,
        }
    }

    /// Whether an attempt would take longer than so many `seconds` if all the others took that long.
    fn is_too_short(&self, seconds: f64) -> bool {
        let (solver, attempts) = (self.solver, self.attempts(seconds));
        let cycle = solver.cycle_of_jobs(self.design, self.timing, seconds * attempts);
        let share_of_one = attempts * cycle.cost(self.design) * self.one_file / cycle.time;
        // Objects that are all on the same nodes always come due together.
        let departures = self.nodes * solver.conditions.rates().lambda() * cycle.time;
        let together = match self.nodes > self.design.params().n() as f64 {
            true => self.others * (solver.mean_burst / departures).min(1.0),
            false => self.others,
        };
        let ahead = (together + together.min(self.at_once - 1.0)) / 2.0;
        let free = 1.0 - (self.others - together) * share_of_one;
        let is_overfull = self.others > 0.0 && (self.others + 1.0) * share_of_one >= 1.0;
        is_overfull || seconds * free < self.alone + ahead * self.delay
    }
}

/// The helpers and newcomers of a repair from τ.
fn participants(design: Design) -> usize {
    let (params, newcomers) = (design.params(), design.newcomers());
    let helpers = match design.scheme() {
        Scheme::DRs | Scheme::CRs | Scheme::CMsr | Scheme::CMbr => params.k(),
        _ => params.d(),
    };
    let downloaders = match design.scheme().strategy() {
        Strategy::Centralized => 1,
        _ => newcomers,
    };
    (newcomers + downloaders * helpers).min(params.n())
}
