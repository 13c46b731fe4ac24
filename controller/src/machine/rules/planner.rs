//! Working out how a repair that is due would go: its helpers, its newcomers and its plan.

use planaria_coding::{FragmentIndex, Input, Method, Plan, Step};
use planaria_protocol::{Contact, NodeId, Role};

use super::Planner;
use super::orders::Sites;
use crate::Route;
use crate::machine::messages::PlanRequest;
use crate::machine::state::object::{Object, Standing};

/// After this many failures in a row, every other job is a salvage. It needs no link between nodes.
const FAILURES_BEFORE_SALVAGE: u32 = 8;
/// The gateway runs this many salvages at once.
const MAX_SALVAGES: usize = 4;

pub(super) enum Start {
    Plan(Plan, Sites),
    Salvage(Vec<(FragmentIndex, Contact)>),
}

/// Why a repair cannot start now.
pub(super) enum Obstacle {
    /// One of its nodes is in as many jobs as it may be.
    Busy,
    /// It cannot do without this slow node, which has work already.
    Slow(NodeId),
    /// No node can take a fragment.
    NoNewcomer,
    /// Its plan takes long to make, and has to be asked for.
    Unplanned(PlanRequest),
    /// The live fragments allow no plan.
    NoPlan(String),
}

impl Planner<'_> {
    pub(super) fn prepare(
        &self,
        object: &Object,
        is_busy: impl Fn(NodeId) -> bool,
    ) -> Result<Start, Obstacle> {
        let (id, k) = (object.id(), object.params().k());
        let repair = object.repair.as_deref();
        let repair = repair.ok_or_else(|| Obstacle::NoPlan("no repair is due".into()))?;
        // A put does not wait until a slow node has finished its other work.
        let is_put = object.standing == Standing::Staged;
        let available = |node| match node {
            _ if self.jobs.repairs_on(node) == 0 => Ok(()),
            _ if !is_put && self.chooser().is_overloaded(node, object.fragment_bytes()) => {
                Err(Obstacle::Slow(node))
            }
            _ if is_busy(node) => Err(Obstacle::Busy),
            _ => Ok(()),
        };
        let (helpers, method) = self.chooser().helpers(object, repair, &is_busy);
        let used = match method {
            Method::Reconstruct => helpers.len().min(k),
            _ => helpers.len(),
        };
        (helpers[..used].iter()).try_for_each(|slot| available(slot.node))?;

        let due = |&index: &FragmentIndex| self.clocks.due_at(id, index) <= self.now;
        let missing = object.vacancies().filter(due).collect();
        let newcomers = self.chooser().newcomers(object, repair, missing);
        if newcomers.is_empty() {
            return Err(Obstacle::NoNewcomer);
        }
        let mut nodes = newcomers.iter().map(|(_, node)| node.id);
        nodes.clone().try_for_each(available)?;
        let stuck = repair.failures >= FAILURES_BEFORE_SALVAGE
            && repair.failures % 2 == 0
            && !self.clocks.models_network()
            && nodes.all(|node| self.members.features(node).reports_damage);
        if object.live() < k || stuck {
            return self.salvage(newcomers);
        }

        let plan = self.plan(PlanRequest {
            object: id,
            job: object.next_job(self.settings),
            code: object.manifest.code.clone(),
            live: helpers.iter().map(|slot| slot.held()).collect(),
            missing: newcomers.iter().map(|&(index, _)| index).collect(),
            method,
        })?;
        let helping = helpers.iter().filter_map(|slot| {
            let role = Role::Helper(object.holding(slot)?);
            Some((slot.index, (self.members.contact(slot.node)?, role)))
        });
        let manifest = object.manifest.expand();
        let receive = |&(index, node): &(_, _)| (index, (node, Role::Newcomer(manifest.clone())));
        let sites: Sites = helping.chain(newcomers.iter().map(receive)).collect();
        // A functional reconstruction may read other fragments than the first k.
        plan.helpers()
            .try_for_each(|index| available(sites[&index].0.id))?;
        match self.has_every_way(&plan, &sites) {
            true => Ok(Start::Plan(plan, sites)),
            false => self.salvage(newcomers),
        }
    }

    fn salvage(&self, newcomers: Vec<(FragmentIndex, Contact)>) -> Result<Start, Obstacle> {
        match self.jobs.salvages() < MAX_SALVAGES {
            true => Ok(Start::Salvage(newcomers)),
            false => Err(Obstacle::Busy),
        }
    }

    /// Whether each node of the plan can reach all that it pulls from.
    fn has_every_way(&self, plan: &Plan, sites: &Sites) -> bool {
        let is_direct = |(node, _): &(Contact, _)| self.members.route(node.id) == Route::Direct;
        let node = |step: &Step| sites[&step.site].0.id;
        let has_ways = |step: &Step| {
            step.inputs.iter().all(|input| {
                let Input::Output(port) = input else {
                    return true;
                };
                let (here, there) = (node(step), node(&plan.steps()[usize::from(port.step)]));
                here == there || self.members.can_pull(here, there, self.settings.relays)
            })
        };
        sites.values().all(is_direct) || plan.steps().iter().all(has_ways)
    }

    fn plan(&self, request: PlanRequest) -> Result<Plan, Obstacle> {
        let plan = match self.settings.plans_apart && !request.code.is_exact() {
            true => (self.plans.get(&request).cloned()).ok_or(Obstacle::Unplanned(request))?,
            false => request.plan(),
        };
        plan.map_err(Obstacle::NoPlan)
    }
}
