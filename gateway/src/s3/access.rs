//! Which access key may do what.

use std::sync::Arc;

use async_trait::async_trait;
use axum::http::Method;
use s3s::access::{S3Access, S3AccessContext};
use s3s::auth::{S3Auth, SecretKey};
use s3s::dto::CopySource;
use s3s::{S3Result, s3_error};

use super::early::Progress;
use super::sent::Sent;
use super::store::Store;
use super::{signature, supported};
use crate::{AccessKey, AccessKeys};

#[derive(Clone)]
pub(super) struct Access {
    keys: AccessKeys,
    store: Store,
}

/// The one bucket that a request's key is held to. Only such a request has this extension.
#[derive(Clone)]
pub(super) struct OnlyBucket(pub(super) String);

impl Access {
    pub(super) fn new(keys: AccessKeys, store: Store) -> Self {
        Self { keys, store }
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
        if self.keys.get(access_key).is_none() {
            // A key that has just been made may still be on its way from the controller.
            self.store.gateway.controller.ping().await?;
        }
        Ok(self.key(access_key)?.secret_key.into())
    }
}

#[async_trait]
impl S3Access for Access {
    async fn check(&self, request: &mut S3AccessContext<'_>) -> S3Result {
        let extensions = request.extensions_mut();
        let progress = extensions.get::<Arc<Progress>>().cloned();
        let sent = extensions.get::<Arc<Sent>>().cloned();
        let (progress, sent) = progress.zip(sent).ok_or_else(signature::unsigned)?;
        let operation = (progress.operation).get_or_init(|| request.s3_op().name().into());
        let key = self.key(progress.signer.get().ok_or_else(signature::unsigned)?)?;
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
        if let Some(bucket) = request.s3_path().get_bucket_name() {
            self.store.check_is_set(operation, bucket).await?;
        }
        supported::check(operation, &sent, self.store.gateway.keys.is_some())
    }
}
