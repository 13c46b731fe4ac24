//! Making, listing and deleting buckets.

use s3s::dto::{self, CreateBucketInput, CreateBucketOutput, ListBucketsInput, ListBucketsOutput};
use s3s::{S3Request, S3Result, s3_error};

use super::access::OnlyBucket;
use super::store::{Store, owner};
use crate::{Condition, GatewayError, Name, Options, PutError, Space, Versions};

/// The most buckets in a page, as in S3.
const MAX_BUCKET_PAGE: usize = 10_000;

impl Store {
    /// As in S3's first region, to make a bucket that is there already succeeds and changes nothing.
    pub(super) async fn create(&self, input: CreateBucketInput) -> S3Result<CreateBucketOutput> {
        let (settings, region) = (
            input.create_bucket_configuration.unwrap_or_default(),
            &self.region,
        );
        if settings.bucket.is_some() || settings.location.is_some() {
            return Err(s3_error!(
                NotImplemented,
                "directory buckets are not supported"
            ));
        }
        let asked = settings.location_constraint.as_ref().map(|c| c.as_str());
        if asked.is_some_and(|asked| !asked.is_empty() && asked != region) {
            return Err(s3_error!(
                InvalidLocationConstraint,
                "the only region is {region}"
            ));
        }
        self.record_if_new(&input.bucket).await?;
        Ok(CreateBucketOutput {
            location: Some(format!("/{}", input.bucket)),
        })
    }

    /// Checks that a bucket exists, and sees to it that it outlives its last object. A cluster that
    /// cannot store a record now must still be able to delete.
    pub(super) async fn keep_bucket(&self, name: &str) -> S3Result {
        if self.bucket(name).await?.created.is_none() {
            let _ = self.record_if_new(name).await;
        }
        Ok(())
    }

    /// Deletes an empty bucket, and aborts its uploads. An object that is put meanwhile is safe,
    /// since it makes its bucket exist.
    pub(super) async fn destroy(&self, name: &str) -> S3Result {
        self.bucket(name).await?;
        if self.gateway.has_objects(name).await? {
            return Err(s3_error!(
                BucketNotEmpty,
                "delete the bucket's objects first"
            ));
        }
        let uploads = self
            .gateway
            .list_all(Space::Uploads, format!("{name}/"))
            .await?;
        let uploads = uploads.into_iter().map(|record| record.label.name);
        for record in uploads.chain([Name::new(Space::Buckets, name)]) {
            self.gateway
                .decisions
                .remove(record, Condition::default())
                .await?;
        }
        Ok(())
    }

    pub(super) async fn buckets(
        &self,
        request: S3Request<ListBucketsInput>,
    ) -> S3Result<ListBucketsOutput> {
        let input = request.input;
        let limit = input.max_buckets.map_or(Ok(usize::MAX), usize::try_from);
        let limit = limit
            .ok()
            .filter(|&n| n == usize::MAX || (1..=MAX_BUCKET_PAGE).contains(&n));
        let bad = || {
            s3_error!(
                InvalidArgument,
                "max-buckets is from 1 to {MAX_BUCKET_PAGE}"
            )
        };
        let limit = limit.ok_or_else(bad)?;
        let mut buckets = match request.extensions.get() {
            Some(OnlyBucket(name)) => Vec::from_iter(self.gateway.bucket(name).await?),
            None => self.gateway.buckets().await?,
        };
        buckets.retain(|bucket| {
            bucket
                .name
                .starts_with(input.prefix.as_deref().unwrap_or_default())
                && Some(&bucket.name) > input.continuation_token.as_ref()
                && input
                    .bucket_region
                    .as_ref()
                    .is_none_or(|r| *r == self.region)
        });
        let next = (buckets.len() > limit).then(|| buckets[limit - 1].name.clone());
        let buckets = buckets.into_iter().take(limit).map(|bucket| dto::Bucket {
            bucket_region: Some(self.region.clone()),
            creation_date: Some(bucket.created.unwrap_or(std::time::UNIX_EPOCH).into()),
            name: Some(bucket.name),
        });
        Ok(ListBucketsOutput {
            buckets: Some(buckets.collect()),
            continuation_token: next,
            owner: owner(),
            prefix: input.prefix,
        })
    }

    async fn record_if_new(&self, name: &str) -> S3Result {
        let new = Condition {
            if_none_match: Some(Versions::Any),
            ..Condition::default()
        };
        match self
            .gateway
            .record_bucket(name, &Options::default(), new)
            .await
        {
            Ok(_) | Err(GatewayError::Put(PutError::ConditionFailed)) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }
}
