//! The name that follows from a daemon's key.

use std::cmp::Ordering;
use std::fmt;

use multiaddr::PeerId;
use serde::{Deserialize, Serialize};

/// A libp2p peer id holds an Ed25519 key inline, after these multihash and protobuf tags.
const PEER_ID_PREFIX: [u8; 6] = [0x00, 0x24, 0x08, 0x01, 0x12, 0x20];

/// A daemon's public key. It prints as its libp2p peer id, in under half the memory.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct NodeId([u8; 32]);

/// The order of the bytes, found without a call to `memcmp`.
impl Ord for NodeId {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        let halves = |id: &Self| {
            let (halves, _) = id.0.as_chunks();
            (
                u128::from_be_bytes(halves[0]),
                u128::from_be_bytes(halves[1]),
            )
        };
        halves(self).cmp(&halves(other))
    }
}

impl PartialOrd for NodeId {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl NodeId {
    /// The id with these bytes, for a simulation that needs no keys.
    pub fn from_bytes(bytes: [u8; 32]) -> Self {
        Self(bytes)
    }

    /// The key's bytes.
    pub fn as_bytes(&self) -> &[u8; 32] {
        &self.0
    }

    #[doc(hidden)]
    pub fn from_peer(peer: PeerId) -> Option<Self> {
        let bytes = peer.to_bytes();
        Some(Self(bytes.strip_prefix(&PEER_ID_PREFIX)?.try_into().ok()?))
    }

    #[doc(hidden)]
    pub fn to_peer(self) -> PeerId {
        PeerId::from_bytes(&[&PEER_ID_PREFIX[..], &self.0].concat())
            .expect("an inline multihash of 36 bytes is a peer id, whatever the bytes")
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.to_peer().to_base58())
    }
}

impl fmt::Debug for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn node_ids_are_in_the_order_of_their_bytes() {
        let with_one_at = |place| std::array::from_fn(|at| u8::from(at == place));
        let all: Vec<[u8; 32]> = (0..=32).map(with_one_at).collect();
        for a in &all {
            for b in &all {
                assert_eq!(NodeId(*a).cmp(&NodeId(*b)), a.cmp(b));
            }
        }
    }
}
