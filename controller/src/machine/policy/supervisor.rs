//! Keeping a policy's errors, panics and wrong answers away from the machine.

use std::any::Any;
use std::panic::{AssertUnwindSafe, RefUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use planaria_protocol::NodeId;

use super::{Decision, NodeView, ObjectView, Policy, PolicyError};

/// A policy fails if it is woken more often than this for an object that has not changed.
const MOST_WAKE_UPS: u32 = 100_000;

/// A policy returned an error, panicked, or gave an answer that cannot be followed.
#[derive(Debug, thiserror::Error)]
#[error("the policy {policy} failed: {cause}")]
#[non_exhaustive]
pub struct PolicyFailure {
    /// The policy's name.
    pub policy: String,
    /// The very error that it returned, or else what was wrong, in words.
    pub cause: PolicyError,
}

/// A policy, and how it has failed if it has. After a failure it is not called again, and the machine
/// goes by its own rules. Whoever gave the machine the policy keeps a handle, and looks for the failure.
#[derive(Debug)]
pub struct Supervisor {
    policy: Arc<dyn Policy>,
    name: String,
    /// The link that is shown for a node that declares none.
    pub(crate) usual_link: Option<f64>,
    has_failed: AtomicBool,
    cause: Mutex<Option<PolicyError>>,
}

// A policy that has panicked is not called again, so nobody sees its broken state.
impl RefUnwindSafe for Supervisor {}

impl Supervisor {
    /// Supervises `policy`, in a cluster whose nodes have the `usual_link` unless they say otherwise.
    pub fn new(policy: Arc<dyn Policy>, usual_link: Option<f64>) -> Arc<Self> {
        Arc::new(Self {
            name: policy.name(),
            policy,
            usual_link,
            has_failed: AtomicBool::new(false),
            cause: Mutex::new(None),
        })
    }

    /// The policy's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Gives the policy's failure, if it has one. Only the first call gets the policy's own error.
    pub fn check(&self) -> Result<(), PolicyFailure> {
        if !self.has_failed() {
            return Ok(());
        }
        let cause = self.cause.lock().take();
        Err(PolicyFailure {
            policy: self.name.clone(),
            cause: cause.unwrap_or_else(|| "it failed in an earlier run".into()),
        })
    }

    pub(crate) fn has_failed(&self) -> bool {
        self.has_failed.load(Ordering::Acquire)
    }

    /// The policy's decision for an object about which it has had so many `wake_ups`. Any time to
    /// wait until is finite, and after this instant.
    pub(crate) fn should_repair(&self, object: &ObjectView, wake_ups: u32) -> Decision {
        let decision = self.call(|policy| match policy.should_repair(object)? {
            Decision::WaitUntil(time) if time.is_nan() => {
                Err("it asked to wait until NaN, which is no time".into())
            }
            Decision::WaitUntil(f64::INFINITY) => Ok(Decision::Wait),
            Decision::WaitUntil(_) if wake_ups >= MOST_WAKE_UPS => Err(format!(
                "it was woken {MOST_WAKE_UPS} times for an object that did not change, and asked \
                 again: wait until a later time, counted as `now` is"
            )
            .into()),
            Decision::WaitUntil(time) => Ok(Decision::WaitUntil(time.max(object.now.next_up()))),
            decision => Ok(decision),
        });
        decision.unwrap_or_default()
    }

    /// Has the policy sort the candidates. If it fails, they are left as they were.
    pub(crate) fn rank(&self, candidates: &mut [NodeView]) {
        let mut sorted = candidates.to_vec();
        let ranked = self.call(|policy| {
            policy.rank(&mut sorted)?;
            check_same_nodes(candidates, &sorted)
        });
        if ranked.is_some() {
            candidates.copy_from_slice(&sorted);
        }
    }

    fn call<T>(&self, ask: impl FnOnce(&dyn Policy) -> Result<T, PolicyError>) -> Option<T> {
        if self.has_failed() {
            return None;
        }
        let answer = catch_unwind(AssertUnwindSafe(|| ask(&*self.policy)));
        let answer = answer.unwrap_or_else(|panic| Err(describe_panic(&*panic).into()));
        let fail = |cause| {
            *self.cause.lock() = Some(cause);
            self.has_failed.store(true, Ordering::Release);
        };
        answer.map_err(fail).ok()
    }
}

/// Refuses a ranking that is not the candidates in some order.
fn check_same_nodes(candidates: &[NodeView], ranked: &[NodeView]) -> Result<(), PolicyError> {
    let mut unranked: Vec<Option<NodeId>> = vec![None; candidates.len()];
    for node in candidates {
        unranked[node.place] = Some(node.id);
    }
    for node @ NodeView { id, .. } in ranked {
        if unranked.get_mut(node.place).and_then(Option::take) != Some(*id) {
            let fault = match candidates.iter().any(|candidate| candidate.id == *id) {
                true => "twice, or in another's place",
                false => "though it is not among the candidates",
            };
            return Err(format!("it ranked the node {id} {fault}: only change their order").into());
        }
    }
    Ok(())
}

fn describe_panic(panic: &(dyn Any + Send)) -> String {
    let formatted = panic.downcast_ref::<String>().map(String::as_str);
    match formatted.or_else(|| panic.downcast_ref::<&str>().copied()) {
        Some(message) => format!("it panicked: {message}"),
        None => "it panicked".into(),
    }
}
