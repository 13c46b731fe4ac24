//! A daemon's key.

use std::path::Path;

use libp2p::identity::Keypair;
use planaria_protocol::internal::read_or_create_seed;
use planaria_protocol::{NodeId, SecretError};

/// A daemon's private key.
#[derive(Clone)]
pub struct Identity {
    pub(crate) keypair: Keypair,
    id: NodeId,
}

impl Identity {
    /// The identity that follows from `seed`, which is as secret as the identity needs to be.
    pub fn from_seed(seed: [u8; 32]) -> Self {
        let keypair = Keypair::ed25519_from_bytes(seed).expect("any 32 bytes are an Ed25519 key");
        let id = NodeId::from_peer(keypair.public().to_peer_id()).expect("the key is Ed25519");
        Self { keypair, id }
    }

    /// Reads the key at `path`, making one there first if there is none.
    pub fn read_or_create(path: &Path) -> Result<Self, SecretError> {
        read_or_create_seed(path).map(Self::from_seed)
    }

    /// The public half.
    pub fn id(&self) -> NodeId {
        self.id
    }
}
