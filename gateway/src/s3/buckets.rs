//! Making, listing and deleting buckets.

use planaria_protocol::{Condition, Name, Options, PutError, Space, Versions};
use s3s::dto::{self, CreateBucketInput, CreateBucketOutput, ListBucketsInput, ListBucketsOutput};
use s3s::{S3Request, S3Result, s3_error};

use super::access::OnlyBucket;
use super::store::{Store, owner};
use crate::GatewayError;

/// The most buckets in a page, as in S3.
const MAX_BUCKET_PAGE: i32 = 10_000;

impl Store {
    /// As in S3's first region, to make a bucket that is there already succeeds and changes nothing.
    /// The store is in one place, so any region's name will do.
    pub(super) async fn create(&self, input: CreateBucketInput) -> S3Result<CreateBucketOutput> {
        let settings = input.create_bucket_configuration.unwrap_or_default();
        if settings.bucket.is_some() || settings.location.is_some() {
            return Err(s3_error!(
                NotImplemented,
                "directory buckets are not supported"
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
        if self.bucket(name).await?.created.is_none()
            && let Err(passing @ (GatewayError::CatchingUp | GatewayError::Busy)) =
                self.record_if_new(name).await
        {
            return Err(passing.into());
        }
        Ok(())
    }

    /// Deletes an empty bucket, and aborts its uploads. An object that is put meanwhile is safe,
    /// since it makes its bucket exist.
    pub(super) async fn destroy(&self, name: &str) -> S3Result {
        self.bucket(name).await?;
        let gateway = &self.gateway;
        if gateway.has_objects(name).await? {
            return Err(s3_error!(
                BucketNotEmpty,
                "delete the bucket's objects first"
            ));
        }
        let uploads = gateway.list_all(Space::Uploads, format!("{name}/")).await?;
        let uploads = uploads.into_iter().map(|record| record.label.name);
        for record in uploads.chain([Name::new(Space::Buckets, name)]) {
            gateway
                .controller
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
        let limit = match input.max_buckets {
            None => usize::MAX,
            Some(limit @ 1..=MAX_BUCKET_PAGE) => limit as usize,
            Some(_) => {
                let message = format!("max-buckets is from 1 to {MAX_BUCKET_PAGE}");
                return Err(s3_error!(InvalidArgument, "{message}"));
            }
        };
        let mut buckets = match request.extensions.get() {
            Some(OnlyBucket(name)) => Vec::from_iter(self.gateway.bucket(name).await?),
            None => self.gateway.buckets().await?,
        };
        let prefix = input.prefix.as_deref().unwrap_or_default();
        let is_here = input.bucket_region.is_none_or(|it| it == self.region);
        let after = input.continuation_token.as_ref();
        buckets.retain(|it| is_here && it.name.starts_with(prefix) && Some(&it.name) > after);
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

    async fn record_if_new(&self, name: &str) -> Result<(), GatewayError> {
        let new = Condition::new(None, Some(Versions::Any));
        let options = Options::default();
        match self.gateway.record_bucket(name, &options, new).await {
            Ok(_) | Err(GatewayError::Put(PutError::ConditionFailed)) => Ok(()),
            Err(error) => Err(error),
        }
    }
}
