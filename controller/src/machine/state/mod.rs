//! What the controller knows. Each type here keeps its own invariants, and decides nothing.

pub(super) mod actions;
pub(super) mod catch_up;
pub(super) mod clocks;
pub(super) mod compact_manifest;
pub(super) mod consultation;
pub(super) mod evidence;
pub(super) mod history;
mod holders;
pub(super) mod jobs;
mod knowledge;
pub(super) mod lifetimes;
pub(super) mod location;
pub(super) mod membership;
pub(super) mod merges;
pub(super) mod multipart;
pub(super) mod namespace;
pub(super) mod object;
pub(super) mod outline;
pub(super) mod pack;
pub(super) mod packs;
pub(super) mod pending_puts;
pub(super) mod placements;
pub(super) mod plans;
pub(super) mod quarantine;
pub(super) mod question;
pub(super) mod queue;
pub(super) mod routes;
pub(super) mod slow_nodes;
pub(super) mod spares;
pub(super) mod stale;
mod survival;
pub(super) mod sweeps;
pub(super) mod table;
pub(super) mod tallies;
pub(super) mod thresholds;
pub(super) mod timers;
mod tombstones;
pub(super) mod uncommitted;
pub(super) mod wear;
pub(super) mod zones;

use planaria_protocol::{BadOptions, Options};

use super::settings::Settings;

/// The controller's state. It lends each rule the parts that the rule needs.
pub struct Machine {
    pub(super) settings: Settings,
    pub(super) now: f64,
    pub(super) actions: actions::Actions,
    pub(super) timers: timers::Timers,
    pub(super) members: membership::Membership,
    pub(super) lifetimes: lifetimes::Lifetimes,
    pub(super) namespace: namespace::Namespace,
    pub(super) catch_up: catch_up::CatchUp,
    pub(super) uncommitted: uncommitted::Uncommitted,
    pub(super) multiparts: multipart::Multiparts,
    pub(super) placements: placements::Placements,
    pub(super) stale: stale::Stale,
    pub(super) merges: merges::Merges,
    pub(super) plans: plans::Plans,
    pub(super) sweeps: sweeps::Sweeps,
    pub(super) quarantine: quarantine::Quarantine,
    pub(super) slow_nodes: slow_nodes::SlowNodes,
    pub(super) pending_puts: pending_puts::PendingPuts,
    pub(super) thresholds: thresholds::Thresholds,
    pub(super) queue: queue::RepairQueue,
    pub(super) jobs: jobs::Jobs,
    pub(super) clocks: clocks::ExperimentClocks,
}

impl Machine {
    pub(super) fn empty(mut settings: Settings, now: f64) -> Result<Self, BadOptions> {
        settings.defaults.check()?;
        let (given, window) = (settings.defaults.rates()?, settings.silence());
        let knowledge = knowledge::Knowledge::new(given, settings.store_floor, window);
        let (usual, defaults) = (Options::default(), &settings.defaults);
        let fewest_holders = usual.least_stored(defaults, usual.resolve(defaults)?.0.params())?;
        Ok(Self {
            catch_up: catch_up::CatchUp::new(fewest_holders),
            thresholds: thresholds::Thresholds::new(knowledge, settings.learns),
            lifetimes: lifetimes::Lifetimes::new(now, settings.grace, settings.return_time()),
            namespace: namespace::Namespace::new(settings.mark),
            clocks: clocks::ExperimentClocks::new(settings.delay.take()),
            settings,
            now,
            actions: Default::default(),
            timers: Default::default(),
            members: Default::default(),
            uncommitted: Default::default(),
            multiparts: Default::default(),
            placements: Default::default(),
            stale: Default::default(),
            merges: Default::default(),
            plans: Default::default(),
            sweeps: Default::default(),
            quarantine: Default::default(),
            slow_nodes: Default::default(),
            pending_puts: Default::default(),
            queue: Default::default(),
            jobs: Default::default(),
        })
    }
}
