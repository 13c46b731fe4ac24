//! The key and the tokens in a controller's data folder.

use std::fs;
use std::path::Path;

use planaria_files::{PRIVATE, write_whole};
use planaria_protocol::internal::GatewayToken;
use planaria_protocol::{ApiToken, JoinToken, SecretError};
use planaria_wire::Identity;
use tracing::warn;

use crate::catalog::folder::{ACCESS_KEYS, API_TOKEN, GATEWAY_TOKEN, JOIN_TOKEN, KEY};
use crate::{AccessKeys, ControllerError};

#[derive(Clone)]
pub(crate) struct Credentials {
    pub(crate) identity: Identity,
    /// Whether the key is known to have been made at this start.
    pub(super) is_new: bool,
    /// See [`Settings::mark`](crate::machine::Settings::mark).
    pub(super) mark: Option<[u8; 32]>,
    pub(crate) join_token: JoinToken,
    pub(crate) api_token: ApiToken,
    pub(crate) gateway_token: GatewayToken,
    pub(crate) access_keys: AccessKeys,
}

impl Credentials {
    /// Reads those that the folder has, and makes the rest.
    pub(crate) fn open(data: &Path) -> Result<Self, ControllerError> {
        let path = data.join(KEY);
        let identity = Identity::read_or_create(&path)?;
        let key = fs::read(&path).map_err(|error| SecretError::File {
            path,
            cause: error.to_string(),
        })?;
        let join_token = JoinToken::read_or_create(&data.join(JOIN_TOKEN), identity.id())?;
        if join_token.controller() != identity.id() {
            return Err(ControllerError::ForeignToken(data.join(JOIN_TOKEN)));
        }
        let api_token = ApiToken::read_or_create(&data.join(API_TOKEN))?;
        let gateway_token = GatewayToken::derive(identity.id(), key.trim_ascii(), &api_token);
        publish(&gateway_token, &data.join(GATEWAY_TOKEN));
        Ok(Self {
            identity,
            is_new: false,
            mark: Some(blake3::derive_key(
                "planaria 1 object mark",
                key.trim_ascii(),
            )),
            join_token,
            api_token,
            gateway_token,
            access_keys: AccessKeys::open(&data.join(ACCESS_KEYS))?,
        })
    }

    pub(super) fn fresh() -> Self {
        let (key, api_token): ([u8; 32], _) = (rand::random(), ApiToken::generate());
        let identity = Identity::from_seed(key);
        Self {
            join_token: JoinToken::generate(identity.id()),
            gateway_token: GatewayToken::derive(identity.id(), &key, &api_token),
            identity,
            api_token,
            access_keys: AccessKeys::default(),
            is_new: true,
            mark: None,
        }
    }
}

/// The controller never reads this file, so it can run where the tokens' folder is read-only.
fn publish(token: &GatewayToken, path: &Path) {
    if !GatewayToken::read(path).is_ok_and(|there| there.secret == token.secret)
        && let Err(error) = write_whole(path, PRIVATE, (token.reveal() + "\n").as_bytes())
    {
        warn!(
            "cannot write the gateway token to {}: {error}",
            path.display()
        );
    }
}
