//! The error of every call.

use std::fmt::{self, Debug, Display};

use crate::{ClientError, Measurements, PolicyFailure};

/// Why a call failed. `Debug` gives the message too, so that `main` can return it.
#[derive(thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The caller can put it right by changing the options.
    #[error("{0}")]
    BadOptions(String),
    /// The call's [`Monitor`](crate::Monitor) was cancelled.
    #[error("interrupted")]
    Cancelled,
    /// An experiment was cancelled or failed on the way. This has the reason, and what it measured.
    #[error("{0}")]
    Unfinished(String, Box<Measurements>),
    /// An experiment's policy failed. This has its error, and the runs that had ended by then.
    #[error("{0}")]
    Policy(PolicyFailure, Box<Measurements>),
    /// A cluster could not be reached, or refused a request.
    #[error(transparent)]
    Cluster(ClientError),
    /// The reader that a put was given failed, so nothing was stored.
    #[error(transparent)]
    Input(std::io::Error),
    /// Anything else.
    #[error("{0}")]
    Failed(String),
}

impl Debug for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        Display::fmt(self, formatter)
    }
}

#[doc(hidden)]
impl From<anyhow::Error> for Error {
    fn from(error: anyhow::Error) -> Self {
        match error.downcast_ref() {
            Some(Self::BadOptions(_)) => Self::BadOptions(format!("{error:#}")),
            Some(Self::Cancelled) => Self::Cancelled,
            _ => Self::Failed(format!("{error:#}")),
        }
    }
}

/// An error that stays [`Error::BadOptions`], whatever context is added to it later.
pub fn bad_arguments(cause: impl Display) -> anyhow::Error {
    Error::BadOptions(format!("{cause:#}")).into()
}
