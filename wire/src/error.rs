//! What can go wrong in listening and in dialling.

use std::error::Error;

use libp2p::swarm;
use planaria_protocol::Address;

/// Why an endpoint could not listen.
#[derive(Debug, thiserror::Error)]
#[error("cannot listen on {address}: {cause}")]
pub struct ListenError {
    pub(crate) address: Address,
    pub(crate) cause: String,
}

/// Why no stream could be opened.
#[derive(Clone, Debug, thiserror::Error)]
pub enum DialError {
    /// Someone answered, with another key than the one expected.
    #[error("another daemon than the expected one answered")]
    WrongPeer,
    /// Nobody answered, or the connection broke.
    #[error("{0}")]
    Unreachable(String),
}

pub(crate) fn dial_error(error: &swarm::DialError) -> DialError {
    match error {
        swarm::DialError::WrongPeerId { .. } => DialError::WrongPeer,
        swarm::DialError::Transport(errors) if let Some((_, error)) = errors.last() => {
            unreachable(error)
        }
        other => unreachable(other),
    }
}

pub(crate) fn closed<E>(_: E) -> DialError {
    DialError::Unreachable("the connection closed".into())
}

pub(crate) fn unreachable(error: &dyn Error) -> DialError {
    DialError::Unreachable(root_cause(error))
}

/// libp2p wraps an error several times over, and only the innermost says anything.
pub(crate) fn root_cause(error: &dyn Error) -> String {
    let mut error = error;
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string()
}
