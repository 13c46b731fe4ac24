//! What all S3 operations share: finding buckets and objects, and saying how S3 shows them.

use planaria_protocol::internal::Checksum;
use planaria_protocol::{Name, Options};
use s3s::dto::{ETag, Owner, Timestamp};
use s3s::{S3Result, s3_error};

use crate::gateway::Version;
use crate::{Bucket, Download, Gateway, GatewayError};

/// Every object has one version, and this is S3's id for it.
pub(super) const VERSION_ID: &str = "null";
pub(super) const STORAGE_CLASS: &str = "STANDARD";
/// The id and the name of the store's one owner, whom all access keys stand for.
pub(super) const OWNER: &str = "planaria";
/// The most entries in any page, and the most keys in one delete.
pub(super) const MAX_PAGE: usize = 1000;

#[derive(Clone)]
pub(super) struct Store {
    pub(super) gateway: Gateway,
    pub(super) region: String,
}

impl Store {
    pub(super) async fn bucket(&self, name: &str) -> S3Result<Bucket> {
        let missing = || s3_error!(NoSuchBucket, "there is no bucket named {name}");
        self.gateway.bucket(name).await?.ok_or_else(missing)
    }

    /// How new objects in a bucket are kept.
    pub(super) async fn options(&self, bucket: &str) -> S3Result<Options> {
        let bucket = self.bucket(bucket).await?;
        Ok(bucket.options_for(&Options::default())?)
    }

    pub(super) async fn open(
        &self,
        bucket: &str,
        key: &str,
        version: Option<&str>,
    ) -> S3Result<Download> {
        check_version(version)?;
        match self.gateway.get(&Name::of_key(bucket, key).text).await {
            Err(missing @ GatewayError::NotFound(_)) => {
                self.bucket(bucket).await?;
                Err(missing.into())
            }
            found => Ok(found?),
        }
    }
}

impl Version {
    /// An object that was not put through S3 has no MD5. Its ETag has the form of a multipart
    /// object's, which tells clients not to take it for one.
    pub(super) fn etag(&self) -> String {
        let stored = self.label.details.etag.clone();
        stored.unwrap_or_else(|| format!("{}-1", self.entry.id()))
    }

    pub(super) fn checksum(&self) -> Option<&Checksum> {
        self.label.details.checksum.as_ref()
    }

    pub(super) fn e_tag(&self) -> Option<ETag> {
        Some(ETag::Strong(self.etag()))
    }

    pub(super) fn timestamp(&self) -> Option<Timestamp> {
        Some(self.modified().into())
    }

    pub(super) fn length(&self) -> Option<i64> {
        self.label.size.try_into().ok()
    }
}

pub(super) fn owner() -> Option<Owner> {
    Some(Owner {
        display_name: Some(OWNER.into()),
        id: Some(OWNER.into()),
    })
}

pub(super) fn check_version(id: Option<&str>) -> S3Result {
    match id {
        None | Some(VERSION_ID) => Ok(()),
        Some(_) => Err(s3_error!(
            NotImplemented,
            "objects have one version, whose id is {VERSION_ID}"
        )),
    }
}

/// How many entries a page gets, of those that were asked for.
pub(super) fn page_size(asked: Option<i32>) -> S3Result<usize> {
    let asked = asked.map_or(Ok(MAX_PAGE), usize::try_from);
    let asked =
        asked.map_err(|_| s3_error!(InvalidArgument, "a page's size cannot be negative"))?;
    Ok(asked.min(MAX_PAGE))
}
