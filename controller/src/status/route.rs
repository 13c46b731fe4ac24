//! How a node is reached.

use std::fmt;

use serde::{Deserialize, Serialize};

/// How other nodes reach a node. The controller always uses the node's own connection to it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Route {
    /// They dial it at its address.
    #[default]
    Direct,
    /// It cannot be dialled, and so dials them when it is asked to. It has yet to meet a node that
    /// cannot be dialled either.
    DialBack,
    /// It cannot be dialled, and holes can be punched to it.
    Punched,
    /// It cannot be dialled, and has needed a relay for its data.
    Relayed,
}

impl fmt::Display for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
