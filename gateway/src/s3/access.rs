//! Which access key may do what.

use async_trait::async_trait;
use axum::http::Method;
use s3s::access::{S3Access, S3AccessContext};
use s3s::auth::{S3Auth, SecretKey};
use s3s::dto::CopySource;
use s3s::{S3Result, s3_error};

use super::door::Parameters;
use super::supported;
use crate::{AccessKey, AccessKeys};

#[derive(Clone)]
pub(super) struct Access {
    keys: AccessKeys,
    /// Whether all that is stored is encrypted.
    encrypts: bool,
}

/// The one bucket that a request's key is held to. Only such a request has this extension.
#[derive(Clone)]
pub(super) struct OnlyBucket(pub(super) String);

impl Access {
    pub(super) fn new(keys: AccessKeys, encrypts: bool) -> Self {
        Self { keys, encrypts }
    }

    fn key(&self, access_key: &str) -> S3Result<AccessKey> {
        let message =
            "the access key is unknown or revoked: make one with `planaria s3-key create`";
        (self.keys.get(access_key)).ok_or_else(|| s3_error!(InvalidAccessKeyId, "{message}"))
    }
}

#[async_trait]
impl S3Auth for Access {
    async fn get_secret_key(&self, access_key: &str) -> S3Result<SecretKey> {
        Ok(self.key(access_key)?.secret_key.into())
    }
}

#[async_trait]
impl S3Access for Access {
    async fn check(&self, request: &mut S3AccessContext<'_>) -> S3Result {
        let signer = request.credentials();
        let signer = signer.ok_or_else(|| s3_error!(AccessDenied, "the request is not signed"))?;
        let key = self.key(&signer.access_key)?;
        if key.read_only && !matches!(*request.method(), Method::GET | Method::HEAD) {
            return Err(s3_error!(AccessDenied, "the access key is read-only"));
        }
        if let Some(only) = key.bucket {
            let is_own = |source: CopySource| matches!(source, CopySource::Bucket { bucket, .. } if *bucket == only);
            let mut sources = request.headers().get_all("x-amz-copy-source").iter();
            let copies_own = sources.all(|source| {
                CopySource::parse(&String::from_utf8_lossy(source.as_bytes())).is_ok_and(is_own)
            });
            let target = request.s3_path().get_bucket_name();
            if !copies_own || target.is_some_and(|bucket| bucket != only) {
                return Err(s3_error!(
                    AccessDenied,
                    "the access key is held to the bucket {only}"
                ));
            }
            request.extensions_mut().insert(OnlyBucket(only));
        }
        let parameters = request.extensions_mut().get::<Parameters>().cloned();
        let parameters = parameters.map(|found| found.0).unwrap_or_default();
        let operation = request.s3_op().name();
        supported::check(operation, &parameters, request.headers(), self.encrypts)
    }
}
