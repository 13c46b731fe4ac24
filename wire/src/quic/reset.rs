//! Stateless resets that work across a restart (RFC 9000, section 10.3).
//!
//! A peer may still be sending on a connection to this daemon's last run. A reset tells it to dial
//! again, but only if the reset is signed with the key of that run.

use std::sync::Arc;
use std::time::Duration;

use quinn::crypto::{CryptoError, HmacKey};
use quinn::{ConnectionId, ConnectionIdGenerator, EndpointConfig};

use crate::Identity;

const CONNECTION_ID_BYTES: usize = 8;

/// The key depends on the port too, since two endpoints with one key could reset each other's
/// connections.
pub(super) fn config(identity: &Identity, port: u16) -> EndpointConfig {
    let purpose = format!("planaria stateless reset {port}");
    let key = identity.keypair.derive_secret(purpose.as_bytes());
    let mut config = EndpointConfig::new(Arc::new(ResetKey(key.expect("the key is Ed25519"))));
    config.cid_generator(|| Box::new(RandomIds));
    // After a restart every peer needs one at once. A reset is smaller than the packet it answers.
    config.min_reset_interval(Duration::ZERO);
    config
}

struct ResetKey([u8; 32]);

impl HmacKey for ResetKey {
    fn sign(&self, data: &[u8], signature: &mut [u8]) {
        signature.copy_from_slice(blake3::keyed_hash(&self.0, data).as_bytes());
    }

    fn signature_len(&self) -> usize {
        blake3::OUT_LEN
    }

    fn verify(&self, data: &[u8], signature: &[u8]) -> Result<(), CryptoError> {
        let genuine = blake3::keyed_hash(&self.0, data) == *signature;
        genuine.then_some(()).ok_or(CryptoError)
    }
}

/// quinn's own ids are signed with a key of one run, and it ignores the ids of any other.
struct RandomIds;

impl ConnectionIdGenerator for RandomIds {
    fn generate_cid(&mut self) -> ConnectionId {
        ConnectionId::new(&rand::random::<[u8; CONNECTION_ID_BYTES]>())
    }

    fn cid_len(&self) -> usize {
        CONNECTION_ID_BYTES
    }

    fn cid_lifetime(&self) -> Option<Duration> {
        None
    }
}
