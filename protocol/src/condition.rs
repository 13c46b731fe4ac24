//! What a request demands of the version that a name stands for.

use planaria_coding::ObjectId;
use serde::{Deserialize, Serialize};

/// `If-Match` and `If-None-Match`, over version ids. The default demands nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Condition {
    /// The name must stand for one of these.
    pub if_match: Option<Versions>,
    /// The name must stand for none of these.
    pub if_none_match: Option<Versions>,
}

/// The versions that one half of a [`Condition`] names.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Versions {
    /// Every version, which HTTP writes as `*`.
    Any,
    /// These versions.
    Listed(Vec<ObjectId>),
}

impl Condition {
    /// A condition with these halves.
    pub fn new(if_match: Option<Versions>, if_none_match: Option<Versions>) -> Self {
        Self {
            if_match,
            if_none_match,
        }
    }

    /// Whether the condition is met by a name that stands for `current`, or for nothing.
    pub fn holds(&self, current: Option<ObjectId>) -> bool {
        let named = |versions: &Versions| current.is_some_and(|id| versions.contains(id));
        self.if_match.as_ref().is_none_or(named) && !self.if_none_match.as_ref().is_some_and(named)
    }

    /// Whether it demands nothing.
    pub fn is_unconditional(&self) -> bool {
        *self == Self::default()
    }
}

impl Versions {
    /// Whether this version is one of them.
    pub fn contains(&self, id: ObjectId) -> bool {
        match self {
            Self::Any => true,
            Self::Listed(ids) => ids.contains(&id),
        }
    }
}
