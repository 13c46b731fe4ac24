//! The macro behind the table of rules.

/// Declares structs that borrow parts of the machine, and gives each caller of one a method that
/// lends it those. So a caller must itself hold all that the rule reads, and mutably all that
/// it changes. Every rule also has the time, as `now`.
macro_rules! rules {
    ($($(#[$doc:meta])* $Rule:ident as $lend:ident() in [$($Caller:ident),+] $parts:tt)+) => {$(
        rules!(@struct $(#[$doc])* $Rule $parts);
        $(rules!(@impl $Caller { rules!(@lend $lend $Rule $parts); });)+
    )+};
    (@impl Machine $methods:tt) => { impl Machine $methods };
    (@impl $Caller:ident $methods:tt) => { impl $Caller<'_> $methods };
    (@struct $(#[$doc:meta])* $Rule:ident {
        reads: $($read:ident),+; $(changes: $($changed:ident),+;)?
    }) => {
        $(#[$doc])*
        pub(super) struct $Rule<'a> {
            #[allow(dead_code, reason = "some rules do not look at the time")]
            now: f64,
            $($read: &'a borrow::part::$read,)+
            $($($changed: &'a mut borrow::part::$changed,)+)?
        }
    };
    (@lend $lend:ident $Rule:ident { reads: $($read:ident),+; }) => {
        pub(super) fn $lend(&self) -> $Rule<'_> {
            $Rule { now: self.now, $($read: &self.$read),+ }
        }
    };
    (@lend $lend:ident $Rule:ident { reads: $($read:ident),+; changes: $($changed:ident),+; }) => {
        pub(super) fn $lend(&mut self) -> $Rule<'_> {
            $Rule { now: self.now, $($read: &self.$read,)+ $($changed: &mut self.$changed),+ }
        }
    };
}
pub(super) use rules;

/// The type of each part, under the name of its field in the machine.
pub(super) mod part {
    pub(crate) use crate::machine::Settings as settings;
    pub(crate) use crate::machine::state::{
        actions::Actions as actions, catch_up::CatchUp as catch_up,
        clocks::ExperimentClocks as clocks, jobs::Jobs as jobs, lifetimes::Lifetimes as lifetimes,
        membership::Membership as members, merges::Merges as merges,
        multipart::Multiparts as multiparts, namespace::Namespace as namespace,
        pending_puts::PendingPuts as pending_puts, placements::Placements as placements,
        plans::Plans as plans, quarantine::Quarantine as quarantine, queue::RepairQueue as queue,
        slow_nodes::SlowNodes as slow_nodes, stale::Stale as stale, sweeps::Sweeps as sweeps,
        thresholds::Thresholds as thresholds, timers::Timers as timers,
        uncommitted::Uncommitted as uncommitted,
    };
}
