//! Grants, by which the controller lets somebody else read or write one fragment on one node.
//!
//! A get from twelve nodes needs twelve grants, and a public-key signature for each would cost more
//! than the rest of a small get. So the signature is a keyed BLAKE3 hash, under a key that only the
//! controller and that node have. The key is new in each session, and no grant outlives its session.

use std::time::Duration;

use planaria_coding::{FragmentIndex, ObjectId};
use serde::{Deserialize, Serialize};

use crate::{NodeId, Opening, Secret};

/// For how long a grant can start a transfer. One that has started goes on.
pub const GRANT_LIFETIME: Duration = Duration::from_secs(300);

/// What a grant allows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct GrantTerms {
    /// The peer that may use it.
    pub bearer: NodeId,
    /// The node that is to honour it.
    pub node: NodeId,
    /// The version whose fragment it is for.
    pub object: ObjectId,
    /// What may be done with that fragment.
    pub operation: Operation,
    /// The most bytes of blocks that a transfer may carry.
    pub bytes: u64,
    /// The controller's epoch, which is 0 where there is only one controller.
    pub epoch: u64,
    /// When it expires, on the clock that the controller tells its nodes of.
    pub expiry: Duration,
}

/// What may be done with a fragment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Operation {
    /// Read any of its blocks.
    Read,
    /// Write it, with this index.
    Write(FragmentIndex),
}

/// Terms that the controller has signed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Grant {
    /// What it allows.
    pub terms: GrantTerms,
    signature: Secret,
}

/// Signs and checks the grants of one session of one node.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GrantKey {
    secret: Secret,
    /// The epoch of the session's controller.
    pub epoch: u64,
}

/// Why a grant is not honoured.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "each message says what its variant means")]
pub enum BadGrant {
    #[error("the grant is for another node")]
    Node,
    #[error("the grant is of another epoch")]
    Epoch,
    #[error("the grant is altered, or from an earlier session")]
    Signature,
    #[error("the grant is for another bearer")]
    Bearer,
    #[error("the grant has expired")]
    Expired,
    #[error("the grant is for another object")]
    Object,
    #[error("the grant is for another operation")]
    Operation,
    #[error("the transfer is past the bytes of its grant")]
    Bytes,
}

/// How many more bytes of blocks a transfer may carry.
#[derive(Clone, Copy, Debug)]
pub struct Allowance(u64);

impl GrantKey {
    /// A new key.
    pub fn generate(epoch: u64) -> Self {
        let secret = Secret::generate();
        Self { secret, epoch }
    }

    /// A grant with these terms.
    pub fn sign(&self, terms: GrantTerms) -> Grant {
        let mut buffer = [0; 128];
        let text = postcard::to_slice(&terms, &mut buffer).expect("terms take at most 117 bytes");
        let signature = Secret(blake3::keyed_hash(&self.secret.0, text).into());
        Grant { terms, signature }
    }

    /// Checks that `grant` lets `bearer` send `opening` to `node`, at this time on the controller's clock.
    pub fn check(
        &self,
        grant: &Grant,
        opening: &Opening,
        (bearer, node): (NodeId, NodeId),
        now: Duration,
    ) -> Result<Allowance, BadGrant> {
        let (object, operation) = match *opening {
            Opening::Read(holding, _)
            | Opening::ReadPortion(holding, ..)
            | Opening::ReadExcerpts(holding, _) => (holding.object, Operation::Read),
            Opening::Write(object, index, _) | Opening::WriteSmall(object, index, _) => {
                (object, Operation::Write(index))
            }
            _ => return Err(BadGrant::Operation),
        };
        let terms = grant.terms;
        let is_signed = self.sign(terms).signature == grant.signature;
        let checks = [
            (terms.node == node, BadGrant::Node),
            (terms.epoch == self.epoch, BadGrant::Epoch),
            (is_signed, BadGrant::Signature),
            (terms.bearer == bearer, BadGrant::Bearer),
            (now < terms.expiry, BadGrant::Expired),
            (terms.object == object, BadGrant::Object),
            (terms.operation == operation, BadGrant::Operation),
        ];
        match checks.into_iter().find(|&(holds, _)| !holds) {
            Some((_, fault)) => Err(fault),
            None => Ok(Allowance(terms.bytes)),
        }
    }
}

impl Allowance {
    /// The allowance of the controller itself.
    pub const UNLIMITED: Self = Self(u64::MAX);

    /// Counts a block that is about to be sent or stored.
    pub fn spend(&mut self, bytes: usize) -> std::io::Result<()> {
        self.0 = self.0.checked_sub(bytes as u64).ok_or(BadGrant::Bytes)?;
        Ok(())
    }
}

impl From<BadGrant> for std::io::Error {
    fn from(fault: BadGrant) -> Self {
        Self::new(std::io::ErrorKind::PermissionDenied, fault)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Holding, Tag};

    #[test]
    fn no_bit_of_the_longest_grant_can_be_changed() {
        let (peer, object) = (NodeId::from_bytes([1; 32]), ObjectId::from_bytes([2; 16]));
        let (key, index) = (GrantKey::generate(u64::MAX), FragmentIndex::new(200));
        let mut terms = GrantTerms {
            bearer: peer,
            node: peer,
            object,
            operation: Operation::Write(index),
            bytes: u64::MAX,
            epoch: key.epoch,
            expiry: Duration::MAX,
        };
        key.sign(terms);
        terms.operation = Operation::Read;
        let holding = Holding {
            object,
            index,
            tag: Tag::UNKNOWN,
            copy: 0,
        };
        let is_honoured = |bytes: &[u8]| {
            let read = Opening::Read(holding, 0..1);
            let check = |grant| key.check(&grant, &read, (peer, peer), Duration::ZERO);
            postcard::from_bytes(bytes).is_ok_and(|grant| check(grant).is_ok())
        };
        let sound = postcard::to_stdvec(&key.sign(terms)).unwrap();
        assert!(is_honoured(&sound));
        for bit in 0..8 * sound.len() {
            let mut altered = sound.clone();
            altered[bit / 8] ^= 1 << (bit % 8);
            assert!(!is_honoured(&altered), "bit {bit}");
        }
    }
}
