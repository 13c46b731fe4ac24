//! The protocols that daemons speak, and how a new stream agrees on one.

use std::convert::Infallible;
use std::future::{Ready, ready};

use libp2p::core::upgrade::{InboundUpgrade, OutboundUpgrade, UpgradeInfo};

/// What is spoken on a stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Protocol {
    /// `/planaria/1`, which every version speaks.
    V1,
    /// `/planaria/2`, which adds [these messages](crate::message::v2) to a session.
    V2,
}

impl AsRef<str> for Protocol {
    fn as_ref(&self) -> &str {
        match self {
            Self::V1 => "/planaria/1",
            Self::V2 => "/planaria/2",
        }
    }
}

/// Offers this protocol and every older one, the newest first.
pub(crate) struct UpTo(pub(crate) Protocol);

impl UpgradeInfo for UpTo {
    type Info = Protocol;
    type InfoIter = Vec<Protocol>;

    fn protocol_info(&self) -> Vec<Protocol> {
        match self.0 {
            Protocol::V1 => vec![Protocol::V1],
            Protocol::V2 => vec![Protocol::V2, Protocol::V1],
        }
    }
}

impl<S> InboundUpgrade<S> for UpTo {
    type Output = (S, Protocol);
    type Error = Infallible;
    type Future = Ready<Result<Self::Output, Infallible>>;

    fn upgrade_inbound(self, stream: S, agreed: Protocol) -> Self::Future {
        ready(Ok((stream, agreed)))
    }
}

impl<S> OutboundUpgrade<S> for UpTo {
    type Output = (S, Protocol);
    type Error = Infallible;
    type Future = Ready<Result<Self::Output, Infallible>>;

    fn upgrade_outbound(self, stream: S, agreed: Protocol) -> Self::Future {
        ready(Ok((stream, agreed)))
    }
}
