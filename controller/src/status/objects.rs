//! The status of objects, and of the versions that are set aside.

use std::fmt;

use planaria_scheme::Scheme;
use serde::{Deserialize, Serialize};

/// One object.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ObjectStatus {
    /// Its name.
    pub name: String,
    /// Its size in bytes.
    pub size: u64,
    /// Its scheme.
    pub scheme: Scheme,
    /// The number of fragments when it is whole.
    pub n: usize,
    /// The number of fragments that give it back.
    pub k: usize,
    /// The number of helpers in a regeneration.
    pub d: usize,
    /// Its threshold now.
    pub tau: usize,
    /// How many of its fragments are on live nodes.
    pub live: usize,
    /// What the controller is doing about it.
    pub state: ObjectState,
    /// Why τ is what it is, in words.
    pub reason: String,
    /// Its size with padding.
    pub coded_bytes: u64,
    /// The id of this version, which names its fragment files.
    pub id: String,
    /// The id of the live node that holds each fragment, if one does.
    pub holders: Vec<Option<String>>,
    /// How many damaged fragments are kept beside the live ones, until they are replaced.
    #[serde(default)]
    pub damaged: usize,
    /// How many parts a multipart upload gave it. Its design, state and holders are then those of
    /// the part that is worst off.
    #[serde(default)]
    pub parts: usize,
    /// How many zones can be lost, whichever they are, with k live fragments left.
    #[serde(default)]
    pub can_lose_zones: usize,
    /// The id of the pack that it is in, if any. Its design, state and holders are then the pack's,
    /// whose id names the fragment files.
    #[serde(default)]
    pub pack: Option<String>,
}

/// What the controller is doing about an object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ObjectState {
    /// All n fragments are live.
    Whole,
    /// Some are not, and no repair is due.
    Degraded,
    /// A repair has begun, and goes on until n are back.
    Repairing,
    /// A repair is due, and no node can take a fragment or too few can help.
    Waiting,
    /// Fewer than k fragments are left. It recovers if enough nodes return.
    Lost,
}

impl ObjectState {
    pub(crate) const ALL: [Self; 5] = [
        Self::Whole,
        Self::Degraded,
        Self::Repairing,
        Self::Waiting,
        Self::Lost,
    ];
}

impl fmt::Display for ObjectState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// A version that is set aside. It is not repaired, and can be brought back until its time is up.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct QuarantinedVersion {
    /// Its id.
    pub id: String,
    /// The name that it was stored under.
    pub name: String,
    /// Its size in bytes.
    pub size: u64,
    /// Why it is set aside.
    pub reason: QuarantineReason,
    /// How many of its fragments can be read now.
    pub fragments: usize,
    /// The number of fragments that give it back.
    pub k: usize,
    /// For how much more of the controller's running time it is kept.
    pub seconds_left: f64,
}

/// Why a version is set aside. The catalog stores the number of the variant, so new ones go last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum QuarantineReason {
    /// Neither the catalog nor any node says that a name stood for it, as after a put that a crash
    /// cut short. It is listed by itself if a node that knows better returns.
    Unacknowledged,
    /// Its name has gone to another version or has been deleted, by a catalog that lacked one of them.
    Superseded,
    /// It belongs to a multipart upload that nobody completed or aborted in time.
    Abandoned,
    /// It may have been removed so long ago that the catalog no longer has a record of that. It is
    /// erased only on request, or once its name has gone to a newer version.
    Forgotten,
}

impl fmt::Display for QuarantineReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Unacknowledged => "nothing shows that its put was acknowledged",
            Self::Superseded => "its name has gone to another version, or has been deleted",
            Self::Abandoned => "its multipart upload was not completed in time",
            Self::Forgotten => "it may have been deleted long ago",
        })
    }
}
