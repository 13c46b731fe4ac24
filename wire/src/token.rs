//! The two tokens that a controller hands out.

use std::path::Path;
use std::str::FromStr;

use crate::NodeId;
use crate::secret::{self, Secret, SecretError};

const JOIN: &str = "join";
const API: &str = "api";

/// Admits a node to a cluster, and tells the node which controller to trust.
#[derive(Clone, Debug)]
pub struct JoinToken {
    controller: NodeId,
    secret: Secret,
}

impl JoinToken {
    /// A new token for the cluster of `controller`.
    pub fn generate(controller: NodeId) -> Self {
        Self {
            controller,
            secret: Secret::generate(),
        }
    }

    /// Reads the token in a file.
    pub fn read(path: &Path) -> Result<Self, SecretError> {
        secret::read(path, str::parse)
    }

    /// Reads the token at `path`, making one there first if there is none.
    pub fn read_or_create(path: &Path, controller: NodeId) -> Result<Self, SecretError> {
        secret::read_or_create(path, || Self::generate(controller).reveal(), str::parse)
    }

    /// The only peer that a node with this token takes orders from.
    pub fn controller(&self) -> NodeId {
        self.controller
    }

    /// What a node shows to be admitted.
    pub fn secret(&self) -> &Secret {
        &self.secret
    }

    fn reveal(&self) -> String {
        secret::label(
            JOIN,
            &format!("{}-{}", self.controller, self.secret.to_hex()),
        )
    }
}

impl FromStr for JoinToken {
    type Err = SecretError;

    fn from_str(text: &str) -> Result<Self, SecretError> {
        let malformed = || SecretError::Malformed { kind: JOIN };
        let (peer, secret) = secret::unlabel(JOIN, text)?
            .split_once('-')
            .ok_or_else(malformed)?;
        Ok(Self {
            controller: peer
                .parse()
                .ok()
                .and_then(NodeId::from_peer)
                .ok_or_else(malformed)?,
            secret: Secret::from_hex(JOIN, secret)?,
        })
    }
}

/// Opens the controller's `/v1` routes. Tokens compare in constant time.
#[derive(Clone, Debug, PartialEq)]
pub struct ApiToken(Secret);

impl ApiToken {
    /// A new token.
    pub fn generate() -> Self {
        Self(Secret::generate())
    }

    /// Reads the token in a file.
    pub fn read(path: &Path) -> Result<Self, SecretError> {
        secret::read(path, str::parse)
    }

    /// Reads the token at `path`, making one there first if there is none.
    pub fn read_or_create(path: &Path) -> Result<Self, SecretError> {
        secret::read_or_create(path, || Self::generate().reveal(), str::parse)
    }

    /// The token's text, for an `Authorization` header. It is not `Display`, to keep it out of logs.
    pub fn reveal(&self) -> String {
        secret::label(API, &self.0.to_hex())
    }
}

impl FromStr for ApiToken {
    type Err = SecretError;

    fn from_str(text: &str) -> Result<Self, SecretError> {
        Secret::from_hex(API, secret::unlabel(API, text)?).map(Self)
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;
    use crate::Identity;

    #[test]
    fn a_token_is_made_once_and_only_its_owner_reads_it() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("tokens/join");
        let controller = Identity::from_seed([1; 32]).id();
        let first = JoinToken::read_or_create(&path, controller).unwrap();
        let second = JoinToken::read_or_create(&path, controller).unwrap();
        assert_eq!(first.secret(), second.secret());
        assert_eq!(second.controller(), controller);
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }

    #[test]
    fn tokens_of_format_1_keep_opening() {
        let secret = "0f".repeat(32);
        let peer = Identity::from_seed([2; 32]).id();
        let join: JoinToken = format!("planaria-join-1-{peer}-{secret}\r\n")
            .parse()
            .unwrap();
        assert_eq!((join.controller(), join.secret().0), (peer, [15; 32]));
        let api = format!("planaria-api-1-{secret}");
        assert_eq!(api.parse::<ApiToken>().unwrap().reveal(), api);
    }

    #[test]
    fn the_other_token_and_a_newer_format_are_refused_without_being_repeated() {
        let api = ApiToken::generate();
        let wrong = api.reveal().parse::<JoinToken>().unwrap_err().to_string();
        assert!(wrong.contains("not a planaria join token"), "{wrong}");
        let newer = api.reveal().replace("api-1", "api-2").parse::<ApiToken>();
        let newer = newer.unwrap_err().to_string();
        assert!(newer.contains("format 2"), "{newer}");
        assert!(!format!("{wrong}{newer}{api:?}").contains(&api.0.to_hex()));
    }
}
