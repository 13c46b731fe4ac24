//! What the controller does about what it knows.
//!
//! Each rule is a struct that borrows the parts of the state that it needs, and has its methods in a
//! file with a name like its own. The table below says what each rule reads and changes, and in which
//! others it can be called, as in `self.slots().fill(..)`. The compiler allows nothing else.
//!
//! A rule calls only those before it. It asks for the work of a later one through `queue`, `stale`,
//! `sweeps` or `timers`, and the loop in `events.rs` does all that is due before the machine returns.

mod answers;
mod balance;
mod batches;
mod borrow;
mod candidates;
mod choice;
mod copies;
mod fitness;
mod fragments;
mod helpers;
mod indexes;
mod intake;
mod jobs;
mod launch;
mod marks;
mod merges;
mod moves;
mod multipart;
mod node_health;
mod notes;
mod object_health;
mod orders;
mod packs;
mod parts;
mod placement;
mod planner;
mod puts;
mod quarantine;
mod ranking;
mod refresh;
mod review;
mod schedule;
mod sessions;
mod slots;
mod sources;
mod speeds;
mod start;
mod tally;
mod trigger;
mod versions;

use self::borrow::rules;
pub(super) use self::launch::LOOKAHEAD;
pub(super) use self::sources::sources;
use super::state::Machine;

// These only answer questions.
rules! {
    /// Its files are `choice`, `ranking`, `placement`, `helpers` and `balance`.
    Chooser as chooser() in [Planner, Moves, Puts, Reviews] {
        reads: settings, members, slow_nodes, lifetimes, placements, jobs, timers;
    }
    Planner as planner() in [Launcher] {
        reads: settings, members, slow_nodes, lifetimes, placements, jobs, timers, plans, clocks;
    }
    /// Its file is `answers`.
    Names as names() in [Versions, Puts, Machine] {
        reads: namespace, uncommitted, placements, quarantine;
    }
    Parts as parts() in [Versions, Puts] {
        reads: namespace, multiparts, placements;
    }
    ObjectHealth as object_health() in [Tally, Machine] {
        reads: placements, thresholds, jobs, queue;
    }
    /// Its file is `notes`.
    PackHealth as pack_health() in [Marks, Fragments, Versions] {
        reads: members, placements;
    }
    NodeHealth as node_health() in [Speeds, Fitness, Sessions, Machine] {
        reads: settings, members, slow_nodes, placements, jobs, sweeps, pending_puts;
    }
}

// These make one kind of change each.
rules! {
    Quarantining as quarantining() in [Fragments, Versions, Machine] {
        reads: settings, placements;
        changes: actions, timers, queue, quarantine;
    }
    Marks as marks() in [Notes, Fragments, Sessions, Versions, Machine] {
        reads: settings, members, placements;
        changes: actions, timers, pending_puts;
    }
    Notes as notes() in [Fragments, Sessions, Versions, Machine] {
        reads: settings, namespace;
        changes: actions, timers, queue, placements, members, pending_puts;
    }
    Indexes as indexes() in [Versions] {
        reads: settings, namespace;
        changes: actions, timers, placements, catch_up;
    }
    Orders as orders() in [Speeds, Moves, JobTracker, Fitness, Versions, Reviews, Launcher] {
        reads: settings, members;
        changes: actions, timers, jobs;
    }
    Slots as slots() in [Refresh, Fragments, JobTracker, Puts, Reviews] {
        reads: members;
        changes: actions, queue, sweeps, placements, clocks;
    }
    Refresh as refresh() in [Sessions, Machine] {
        reads: settings, members;
        changes: actions, timers, queue, sweeps, placements, stale, clocks, thresholds;
    }
    Intake as intake() in [Versions, Puts, Machine] {
        reads: settings;
        changes: queue, placements, thresholds, catch_up, namespace, multiparts;
    }
    Candidates as candidates() in [Tally] {
        reads: settings;
        changes: timers, placements, merges;
    }
    Tally as tally() in [Sessions, Reviews, Launcher, Machine] {
        reads: settings, queue, jobs, quarantine;
        changes: timers, placements, thresholds, multiparts, merges;
    }
    Schedule as schedule() in [Versions, Reviews] {
        reads: settings, members;
        changes: actions, timers, queue, placements, clocks, thresholds, plans;
    }
    Speeds as speeds() in [Sessions, Machine] {
        reads: settings, members, placements, sweeps, pending_puts;
        changes: actions, timers, jobs, slow_nodes;
    }
    Moves as moves() in [Machine] {
        reads: settings, members, slow_nodes, lifetimes, queue, stale;
        changes: actions, timers, sweeps, placements, jobs;
    }
}

// These follow what nodes say and do. None of them can change what a name stands for.
rules! {
    Fragments as fragments() in [JobTracker, Fitness, Sessions, Versions, Puts, Reviews, Machine] {
        reads: settings, namespace;
        changes: actions, timers, queue, sweeps, placements, clocks, thresholds, members, catch_up,
            quarantine, pending_puts;
    }
    JobTracker as job_tracker() in [Sessions, Machine] {
        reads: settings, namespace;
        changes: actions, timers, queue, sweeps, placements, clocks, thresholds, members, catch_up,
            quarantine, pending_puts, jobs;
    }
    Fitness as fitness() in [Sessions, Machine] {
        reads: settings, namespace, slow_nodes;
        changes: actions, timers, queue, sweeps, placements, clocks, thresholds, members, catch_up,
            quarantine, pending_puts, jobs, stale;
    }
    Sessions as sessions() in [Machine] {
        reads: settings, namespace;
        changes: actions, timers, queue, sweeps, placements, clocks, thresholds, members, catch_up,
            quarantine, pending_puts, jobs, stale, slow_nodes, multiparts, merges, lifetimes;
    }
}

// These can end a version, which reaches nearly every part.
rules! {
    /// Its files are `versions`, `multipart`, `packs` and `copies`.
    Versions as versions() in [Puts, Packing, Reviews, Machine] {
        reads: settings;
        changes: actions, timers, queue, sweeps, placements, clocks, thresholds, members, catch_up,
            quarantine, pending_puts, jobs, plans, namespace, uncommitted, multiparts;
    }
    /// Its files are `puts` and `batches`.
    Puts as puts() in [Packing, Reviews, Launcher, Machine] {
        reads: settings, slow_nodes, lifetimes;
        changes: actions, timers, queue, sweeps, placements, clocks, thresholds, members, catch_up,
            quarantine, pending_puts, jobs, plans, namespace, uncommitted, multiparts;
    }
    /// Its file is `merges`.
    Packing as packing() in [Reviews, Machine] {
        reads: settings, slow_nodes, lifetimes;
        changes: actions, timers, queue, sweeps, placements, clocks, thresholds, members, catch_up,
            quarantine, pending_puts, jobs, plans, namespace, uncommitted, multiparts, merges;
    }
    /// Its files are `review` and `trigger`.
    Reviews as reviews() in [Machine] {
        reads: settings, slow_nodes, lifetimes;
        changes: actions, timers, queue, sweeps, placements, clocks, thresholds, members, catch_up,
            quarantine, pending_puts, jobs, plans, namespace, uncommitted, multiparts, merges;
    }
    Launcher as launcher() in [Machine] {
        reads: settings, slow_nodes, lifetimes, stale;
        changes: actions, timers, queue, sweeps, placements, clocks, thresholds, members, catch_up,
            quarantine, pending_puts, jobs, plans, namespace, uncommitted, multiparts, merges;
    }
}
