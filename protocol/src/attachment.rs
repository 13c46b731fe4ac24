//! The session that a gateway in another process keeps to the controller. A direct client is such a
//! gateway too. It opens with [`Opening::Attach`](crate::Opening::Attach), an [`Admission`] answers,
//! and then [`Upward`] and [`Downward`] messages follow.
//!
//! Every message from the gateway renews all of its leases. They expire together when it has been
//! silent for [`Welcome::lease_time`], and the session ends with them.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::grant::Grant;
use crate::request::{Rejection, Request, Response};
use crate::{Heartbeat, Keyring, MAX_MESSAGE_BYTES, NodeId};

/// The version of this module's messages, and of the requests in them. Both ends must have the same.
pub const ATTACHMENT_VERSION: u32 = 2;
/// The most requests that wait for their responses in one session, and the most leases.
pub const MAX_CALLS: usize = 8192;
/// The longest message of the session, which has the largest manifest and its sources.
pub const MAX_CALL_BYTES: usize = MAX_MESSAGE_BYTES + (4 << 20);

/// The controller's answer to a gateway that asks for a session.
#[derive(Serialize, Deserialize)]
pub enum Admission {
    /// It should stop, for this reason. This variant is first in every version.
    Refused(String),
    /// It should keep trying, for this reason.
    Deferred(String),
    /// The session has begun.
    Admitted(Welcome),
}

/// What a gateway must know before it serves anybody.
#[derive(Serialize, Deserialize)]
pub struct Welcome {
    /// How often both ends speak.
    pub heartbeat: Heartbeat,
    /// The [`fingerprints`] of the controller's encryption keys.
    pub fingerprints: Vec<[u8; 32]>,
    /// The text of the API token and of the file of access keys. A direct client gets neither.
    pub client_secrets: Option<(String, Vec<u8>)>,
}

impl Welcome {
    /// For how long the controller keeps the leases of a gateway that says nothing.
    pub fn lease_time(&self) -> Duration {
        self.heartbeat.silence.saturating_mul(3)
    }
}

/// What tells encryption keys apart and gives nothing of them away, the newest first.
pub fn fingerprints(keys: Option<&Keyring>) -> Vec<[u8; 32]> {
    let of = |keys: &Keyring| keys.derive("planaria 1 key fingerprint", &[]).collect();
    keys.map(of).unwrap_or_default()
}

/// What a gateway says.
#[derive(Serialize, Deserialize)]
pub enum Upward {
    /// It is still there.
    Heartbeat,
    /// A request, with the number that its response is to have. Responses come in any order.
    Ask(u64, Request),
    /// A request that has no response.
    Tell(Request),
}

/// What the controller says.
#[derive(Serialize, Deserialize)]
pub enum Downward {
    /// It is still there.
    Heartbeat,
    /// The response to the request of this number. Each node that it names for a write or a read has
    /// a pass, in the same order, unless its session has just ended.
    Answer(u64, Result<(Response, Vec<Option<Pass>>), Rejection>),
    /// This session of this node, which a pass has named, has ended.
    NodeLeft(NodeId, u64),
    /// The access keys have changed, and this is the text of their file.
    AccessKeys(Vec<u8>),
}

/// How a gateway gets at one fragment on one node.
#[derive(Serialize, Deserialize)]
pub struct Pass {
    /// The number of the node's session.
    pub session: u64,
    /// Whether the node knows no grants. The controller then checks the grant in its place, and
    /// forwards the transfer.
    pub is_forwarded: bool,
    /// What the gateway may do.
    pub grant: Grant,
}

/// An HTTP request that a gateway passes on, after [`Opening::Api`](crate::Opening::Api). An
/// [`ApiResponse`] answers.
#[derive(Serialize, Deserialize)]
#[allow(missing_docs, reason = "the fields are those of HTTP")]
pub struct ApiRequest {
    pub method: String,
    pub path_and_query: String,
    pub headers: Vec<(String, Vec<u8>)>,
    pub body: Vec<u8>,
}

/// The head of an HTTP response. Its body follows in frames, and an empty one ends it.
#[derive(Serialize, Deserialize)]
#[allow(missing_docs, reason = "the fields are those of HTTP")]
pub struct ApiResponse {
    pub status: u16,
    pub headers: Vec<(String, Vec<u8>)>,
}
