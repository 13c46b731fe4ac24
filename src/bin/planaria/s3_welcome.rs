//! The lines that point S3 clients at a new cluster.

use anyhow::Result;
use planaria_controller::{AccessKey, Controller};

pub(crate) struct S3Welcome {
    /// The cluster's first key, unless it is revoked or the user has made their own.
    pub key: Option<AccessKey>,
    pub text: String,
}

impl S3Welcome {
    /// Makes the first key, if there has been none. `url` is where users reach the S3 port.
    pub(crate) fn new(controller: &Controller, url: &str, region: &str) -> Result<Self> {
        let key = controller.handle().access_keys().starter()?;
        let credentials = match &key {
            Some(key) => exports(key),
            None => "eval \"$(planaria s3-key create)\"".into(),
        };
        let text = format!(
            "With the AWS CLI or rclone:\n\n  {credentials}\n  \
             export AWS_ENDPOINT_URL={url} AWS_DEFAULT_REGION={region}\n  \
             aws s3 mb s3://files --endpoint-url $AWS_ENDPOINT_URL\n  \
             aws s3 sync DIR s3://files --endpoint-url $AWS_ENDPOINT_URL\n  \
             rclone sync DIR :s3,env_auth,provider=Other,region={region}:files \
             --s3-endpoint $AWS_ENDPOINT_URL\n"
        );
        Ok(Self { key, text })
    }
}

/// A line of shell that gives a key to the usual clients.
pub(crate) fn exports(key: &AccessKey) -> String {
    format!(
        "export AWS_ACCESS_KEY_ID={} AWS_SECRET_ACCESS_KEY={}",
        key.access_key, key.secret_key
    )
}
