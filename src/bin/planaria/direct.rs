//! `--direct`, which `put` and `get` have in common.

use std::env;
use std::path::PathBuf;

use anyhow::Result;
use planaria::Client;

use crate::flags::ClientFlags;

#[derive(clap::Args, Debug)]
pub(crate) struct DirectFlags {
    /// Move the data between this machine and the nodes, and ask the controller only where to
    #[arg(long)]
    direct: bool,
    /// With --direct: the cluster's key, if it encrypts. Or put its path in PLANARIA_ENCRYPTION_KEY
    #[arg(long, value_name = "PATH", requires = "direct")]
    encryption_key: Option<PathBuf>,
}

impl DirectFlags {
    pub(crate) fn client(&self, flags: &ClientFlags) -> Result<Client> {
        let client = flags.client()?;
        if !self.direct {
            return Ok(client);
        }
        // The variable is read here, since clap would have it require --direct too.
        let variable = env::var_os("PLANARIA_ENCRYPTION_KEY").filter(|path| !path.is_empty());
        let key = self.encryption_key.clone().or(variable.map(PathBuf::from));
        Ok(client.direct(key.as_deref())?)
    }
}
