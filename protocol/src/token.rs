//! The tokens that a controller hands out.

use std::path::Path;
use std::str::FromStr;

use crate::NodeId;
use crate::secret::{self, Secret, SecretError};

const JOIN: &str = "join";
const GATEWAY: &str = "gateway";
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
        label_pinned(JOIN, self.controller, &self.secret)
    }
}

impl FromStr for JoinToken {
    type Err = SecretError;

    fn from_str(text: &str) -> Result<Self, SecretError> {
        let (controller, secret) = parse_pinned(JOIN, text)?;
        Ok(Self { controller, secret })
    }
}

/// Admits a gateway, and tells it which controller to trust.
#[derive(Clone, Debug)]
pub struct GatewayToken {
    /// The only peer that the gateway attaches to.
    pub controller: NodeId,
    /// What the gateway shows.
    pub secret: Secret,
}

impl GatewayToken {
    /// The token of the controllers that have this private key and this API token. A gateway learns
    /// the API token, so the two must change together.
    pub fn derive(controller: NodeId, key: &[u8], api: &ApiToken) -> Self {
        let mut hasher = blake3::Hasher::new_derive_key("planaria 1 gateway token");
        let secret = Secret(hasher.update(&api.0.0).update(key).finalize().into());
        Self { controller, secret }
    }

    /// Reads the token in a file.
    pub fn read(path: &Path) -> Result<Self, SecretError> {
        let (controller, secret) = secret::read(path, |text| parse_pinned(GATEWAY, text))?;
        Ok(Self { controller, secret })
    }

    /// The token's text, for its file.
    pub fn reveal(&self) -> String {
        label_pinned(GATEWAY, self.controller, &self.secret)
    }
}

/// The text of a token that names its controller.
fn label_pinned(kind: &str, controller: NodeId, secret: &Secret) -> String {
    secret::label(kind, &format!("{controller}-{}", secret.to_hex()))
}

fn parse_pinned(kind: &'static str, text: &str) -> Result<(NodeId, Secret), SecretError> {
    let malformed = || SecretError::Malformed { kind };
    let body = secret::unlabel(kind, text)?;
    let (peer, secret) = body.split_once('-').ok_or_else(malformed)?;
    let controller = peer.parse().ok().and_then(NodeId::from_peer);
    let controller = controller.ok_or_else(malformed)?;
    Ok((controller, Secret::from_hex(kind, secret)?))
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

    #[doc(hidden)]
    pub fn secret(&self) -> &Secret {
        &self.0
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

    #[test]
    fn a_token_is_made_once_and_only_its_owner_reads_it() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("tokens/join");
        let controller = NodeId::from_bytes([1; 32]);
        let first = JoinToken::read_or_create(&path, controller).unwrap();
        let second = JoinToken::read_or_create(&path, controller).unwrap();
        assert_eq!(first.secret(), second.secret());
        assert_eq!(second.controller(), controller);
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }

    #[test]
    fn tokens_of_format_1_keep_opening() {
        let secret = "0f".repeat(32);
        let peer = NodeId::from_bytes([2; 32]);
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
