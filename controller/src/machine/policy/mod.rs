//! The two decisions that a user may take over: when a repair starts, and how nodes rank as
//! newcomers. `built_in.rs` has the controller's own answers, and `supervisor.rs` guards against a
//! user's. The machine asks in `rules/trigger.rs` and `rules/ranking.rs`.

mod built_in;
mod supervisor;

use std::any::type_name;
use std::fmt;

use planaria_protocol::NodeId;
use serde::{Serialize, Serializer};

pub(super) use self::built_in::AtThreshold;
pub use self::built_in::Periodic;
pub use self::supervisor::{PolicyFailure, Supervisor};

/// Any error of a [`Policy`]. It ends the run, and comes back in a [`PolicyFailure`].
pub type PolicyError = Box<dyn std::error::Error + Send + Sync>;

/// Decides when an object's repair starts, and how nodes rank as newcomers. A method that is left
/// out leaves its decision to the controller.
///
/// Whatever a policy says, fragments go to distinct fit nodes with room, and are spread over zones.
/// A repair that has started goes on until the object is whole, and a put's own is never held back.
pub trait Policy: Send + Sync {
    /// What tables, saved results and plots call it. The default is the name of its type.
    fn name(&self) -> String {
        let path = type_name::<Self>().split('<').next().unwrap_or_default();
        path.rsplit("::").next().unwrap_or_default().into()
    }

    /// Decides for an object that lacks a fragment and can still be repaired. It is called once for
    /// each change in the object's fragments, and when a [`Decision::WaitUntil`] runs out.
    fn should_repair(&self, _object: &ObjectView) -> Result<Decision, PolicyError> {
        Ok(Decision::Default)
    }

    /// Sorts the nodes that could take a fragment of a put or a repair, with the best first. They
    /// come in the order of the placement rule. A repair that has to wait may ask several times.
    fn rank(&self, _candidates: &mut [NodeView]) -> Result<(), PolicyError> {
        Ok(())
    }
}

impl fmt::Debug for dyn Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name())
    }
}

/// Whether a repair starts now.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Decision {
    /// It starts if the object is down to its threshold, [`ObjectView::tau`].
    #[default]
    Default,
    /// It starts.
    Repair,
    /// The policy is asked again when the object changes.
    Wait,
    /// The policy is asked again when the object changes, or else at this time. A time that has
    /// passed stands for the next instant.
    WaitUntil(f64),
}

/// What a policy sees of an object. Times are in seconds.
#[derive(Clone, Copy, Serialize)]
#[non_exhaustive]
pub struct ObjectView<'a> {
    /// Its name.
    pub name: &'a str,
    /// The controller's time.
    pub now: f64,
    /// How many of its fragments count, with those of nodes that are away and within their grace.
    pub live: usize,
    /// How many of those are on nodes that are away.
    pub suspect: usize,
    /// The fragments of a whole object.
    pub n: usize,
    /// How many give the object back.
    pub k: usize,
    /// The helpers in a regeneration.
    pub d: usize,
    /// The threshold that was set, chosen by the model, or drawn from a mix for this cycle.
    pub tau: usize,
    /// Its size in bytes.
    pub size: u64,
    /// The time since it last lost a fragment.
    pub since_loss: f64,
    /// The time since its last repair ended, or else since it was stored.
    pub since_repair: f64,
    /// Whether the time has come that the policy last asked to wait until.
    pub woken: bool,
    #[serde(skip)]
    pub(super) holder: &'a dyn Fn(usize) -> Option<NodeView<'a>>,
}

impl<'a> ObjectView<'a> {
    /// The nodes of the fragments that count.
    pub fn holders(&self) -> impl Iterator<Item = NodeView<'a>> + use<'a> {
        (0..self.live).filter_map(self.holder)
    }
}

/// What a policy sees of a node. Times are in seconds.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct NodeView<'a> {
    /// Its id.
    #[serde(serialize_with = "as_text")]
    pub id: NodeId,
    /// How long it is known to have been present.
    pub age: f64,
    /// How much longer it is expected to stay, if the history tells nodes apart.
    pub expected_stay: Option<f64>,
    /// The name of its zone.
    pub zone: &'a str,
    /// The bytes a second of its link, if that has a known limit.
    pub link: Option<f64>,
    /// How many fragments it holds.
    pub fragments: usize,
    /// That number as a multiple of the mean over all nodes.
    pub load: f64,
    /// Where it stood among the nodes before any policy sorted them.
    #[serde(skip)]
    pub(super) place: usize,
}

fn as_text<S: Serializer>(id: &NodeId, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(id)
}
