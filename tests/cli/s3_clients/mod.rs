//! S3 clients that people use, with their default settings apart from the endpoint.

mod boto3;
mod restic;
#[cfg(target_os = "linux")]
mod trees;

use std::env;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::cluster::PATIENCE;

/// What a client is told: an endpoint on loopback, and a key.
struct Endpoint<'a> {
    url: String,
    /// As `planaria s3-key create --json` prints it.
    key: Value,
    home: &'a Path,
}

impl Endpoint<'_> {
    /// A client that sees none of this machine's settings, and so asks no other host for anything.
    fn command(&self, program: &str) -> Command {
        let key = |field: &str| self.key[field].as_str().unwrap();
        let mut command = Command::new(program);
        command
            .env_clear()
            .envs(env::var_os("PATH").map(|path| ("PATH", path)))
            .env("HOME", self.home)
            .env("AWS_EC2_METADATA_DISABLED", "true")
            .env("AWS_ENDPOINT_URL", &self.url)
            .env("AWS_ACCESS_KEY_ID", key("access_key"))
            .env("AWS_SECRET_ACCESS_KEY", key("secret_key"))
            .current_dir(self.home);
        command
    }
}

fn with_deadline(command: Command) -> assert_cmd::Command {
    let mut command = assert_cmd::Command::from_std(command);
    command.timeout(2 * PATIENCE);
    command
}
