//! The key and the tokens in a controller's data folder.

use std::fs;
use std::path::Path;

use planaria_wire::{ApiToken, Identity, JoinToken, SecretError};

use crate::catalog::folder::{ACCESS_KEYS, API_TOKEN, JOIN_TOKEN, KEY};
use crate::{AccessKeys, ControllerError};

#[derive(Clone)]
pub(crate) struct Credentials {
    pub(crate) identity: Identity,
    /// See [`Settings::mark`](crate::machine::Settings::mark).
    pub(super) mark: Option<[u8; 32]>,
    pub(crate) join_token: JoinToken,
    pub(crate) api_token: ApiToken,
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
        Ok(Self {
            identity,
            mark: Some(blake3::derive_key(
                "planaria 1 object mark",
                key.trim_ascii(),
            )),
            join_token,
            api_token: ApiToken::read_or_create(&data.join(API_TOKEN))?,
            access_keys: AccessKeys::open(&data.join(ACCESS_KEYS))?,
        })
    }

    pub(super) fn fresh() -> Self {
        let identity = Identity::from_seed(rand::random());
        Self {
            join_token: JoinToken::generate(identity.id()),
            identity,
            api_token: ApiToken::generate(),
            access_keys: AccessKeys::default(),
            mark: None,
        }
    }
}
