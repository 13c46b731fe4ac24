//! What the controller knows. Each type here keeps its own invariants, and decides nothing.

pub(super) mod clocks;
pub(super) mod evidence;
pub(super) mod history;
mod holders;
pub(super) mod jobs;
mod knowledge;
pub(super) mod membership;
pub(super) mod multipart;
pub(super) mod namespace;
pub(super) mod object;
pub(super) mod outline;
pub(super) mod packed;
pub(super) mod placements;
pub(super) mod plans;
pub(super) mod quarantine;
pub(super) mod question;
pub(super) mod queue;
pub(super) mod slow_nodes;
pub(super) mod spares;
pub(super) mod sweeps;
pub(super) mod table;
pub(super) mod tallies;
pub(super) mod thresholds;
pub(super) mod timers;
mod tombstones;
pub(super) mod uploads;
pub(super) mod wear;
pub(super) mod zones;

use super::messages::Action;
use super::settings::Settings;
use crate::BadOptions;

/// The controller's state.
pub struct Machine {
    pub(super) settings: Settings,
    pub(super) now: f64,
    pub(super) actions: Vec<Action>,
    pub(super) timers: timers::Timers,
    pub(super) members: membership::Membership,
    pub(super) namespace: namespace::Namespace,
    pub(super) multiparts: multipart::Multiparts,
    pub(super) placements: placements::Placements,
    pub(super) packer: packed::Packer,
    pub(super) plans: plans::Plans,
    pub(super) sweeps: sweeps::Sweeps,
    pub(super) quarantine: quarantine::Quarantine,
    pub(super) slow_nodes: slow_nodes::SlowNodes,
    pub(super) uploads: uploads::Uploads,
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
        Ok(Self {
            thresholds: thresholds::Thresholds::new(knowledge, settings.learns),
            namespace: namespace::Namespace::new(settings.mark),
            clocks: clocks::ExperimentClocks::new(settings.delay.take()),
            settings,
            now,
            actions: Vec::new(),
            timers: Default::default(),
            members: Default::default(),
            multiparts: Default::default(),
            placements: Default::default(),
            packer: Default::default(),
            plans: Default::default(),
            sweeps: Default::default(),
            quarantine: Default::default(),
            slow_nodes: Default::default(),
            uploads: Default::default(),
            queue: Default::default(),
            jobs: Default::default(),
        })
    }
}
