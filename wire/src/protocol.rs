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
    /// `/planaria/2`, which adds [these messages](crate::message::v2).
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

/// The protocols that one end of a stream would speak, the newest first. An opener that offers
/// only one does not wait a round trip for the answer.
#[derive(Clone, Copy)]
pub(crate) struct Offer(&'static [Protocol]);

impl Offer {
    pub(crate) const ONLY_V2: Self = Self(&[Protocol::V2]);

    pub(crate) fn up_to(newest: Protocol) -> Self {
        match newest {
            Protocol::V1 => Self(&[Protocol::V1]),
            Protocol::V2 => Self(&[Protocol::V2, Protocol::V1]),
        }
    }
}

impl UpgradeInfo for Offer {
    type Info = Protocol;
    type InfoIter = Vec<Protocol>;

    fn protocol_info(&self) -> Vec<Protocol> {
        self.0.to_vec()
    }
}

impl<S> InboundUpgrade<S> for Offer {
    type Output = (S, Protocol);
    type Error = Infallible;
    type Future = Ready<Result<Self::Output, Infallible>>;

    fn upgrade_inbound(self, stream: S, agreed: Protocol) -> Self::Future {
        ready(Ok((stream, agreed)))
    }
}

impl<S> OutboundUpgrade<S> for Offer {
    type Output = (S, Protocol);
    type Error = Infallible;
    type Future = Ready<Result<Self::Output, Infallible>>;

    fn upgrade_outbound(self, stream: S, agreed: Protocol) -> Self::Future {
        ready(Ok((stream, agreed)))
    }
}
