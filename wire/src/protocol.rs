//! The protocols that daemons speak, and how a new stream agrees on one.

use std::convert::Infallible;
use std::future::{Ready, ready};
use std::iter::Copied;
use std::slice;

use libp2p::core::upgrade::{InboundUpgrade, OutboundUpgrade, UpgradeInfo};
use planaria_protocol::{Features, Opening};

const V1: &str = "/planaria/1";
const V2: &str = "/planaria/2";
/// Streams of this protocol stay inside the endpoint. See `nat/messages.rs`.
pub(crate) const ROUTES: &str = "/planaria/routes/1";

/// What is spoken on a stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Protocol {
    /// `/planaria/1`, which every version speaks.
    V1,
    /// `/planaria/2`, which adds all the [`Features`], and skips messages that it does not know.
    V2,
}

impl Protocol {
    pub(crate) fn named(name: &str) -> Self {
        if name == V1 { Self::V1 } else { Self::V2 }
    }

    /// What a peer that speaks this protocol can do.
    pub fn features(self) -> Features {
        match self {
            Self::V1 => Features::NONE,
            Self::V2 => Features::ALL,
        }
    }
}

impl AsRef<str> for Protocol {
    fn as_ref(&self) -> &str {
        match self {
            Self::V1 => V1,
            Self::V2 => V2,
        }
    }
}

/// The protocols that one end of a stream would speak, the newest first. An opener that offers
/// only one does not wait a round trip for the answer.
#[derive(Clone, Copy)]
pub(crate) struct Offer(&'static [&'static str]);

impl Offer {
    pub(crate) const ONLY_V2: Self = Self(&[V2]);
    pub(crate) const ROUTES: Self = Self(&[ROUTES]);

    /// A session is in the newest protocol that both ends speak. Any other stream is in the
    /// protocol that has its opening.
    pub(crate) fn for_opening(opening: &Opening, newest: Protocol) -> Self {
        match opening {
            Opening::Join { .. } => Self::up_to(newest),
            _ if opening.reuses_stream() => Self::ONLY_V2,
            _ => Self::up_to(Protocol::V1),
        }
    }

    pub(crate) fn up_to(newest: Protocol) -> Self {
        match newest {
            Protocol::V1 => Self(&[V1]),
            Protocol::V2 => Self(&[V2, V1]),
        }
    }

    /// What an inbound stream may be in.
    pub(crate) fn accepted(newest: Protocol) -> Self {
        match newest {
            Protocol::V1 => Self(&[V1]),
            Protocol::V2 => Self(&[V2, V1, ROUTES]),
        }
    }
}

impl UpgradeInfo for Offer {
    type Info = &'static str;
    type InfoIter = Copied<slice::Iter<'static, &'static str>>;

    fn protocol_info(&self) -> Self::InfoIter {
        self.0.iter().copied()
    }
}

impl<S> InboundUpgrade<S> for Offer {
    type Output = (S, &'static str);
    type Error = Infallible;
    type Future = Ready<Result<Self::Output, Infallible>>;

    fn upgrade_inbound(self, stream: S, agreed: &'static str) -> Self::Future {
        ready(Ok((stream, agreed)))
    }
}

impl<S> OutboundUpgrade<S> for Offer {
    type Output = (S, &'static str);
    type Error = Infallible;
    type Future = Ready<Result<Self::Output, Infallible>>;

    fn upgrade_outbound(self, stream: S, agreed: &'static str) -> Self::Future {
        ready(Ok((stream, agreed)))
    }
}
