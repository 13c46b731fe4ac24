//! DeleteObject and DeleteObjects. To delete what is not there is no error.

use futures::{StreamExt, stream};
use planaria_protocol::Name;
use s3s::dto::{
    self, DeleteObjectInput, DeleteObjectsInput, DeleteObjectsOutput, ObjectIdentifier,
};
use s3s::{S3ErrorCode, S3Request, S3Result, s3_error};

use super::conditions::Conditions;
use super::early;
use super::store::{MAX_PAGE, Store, check_version};

/// Deletes that are asked for together share a sync of the catalog.
const AT_ONCE: usize = 128;

impl Store {
    pub(super) async fn delete(&self, request: S3Request<DeleteObjectInput>) -> S3Result {
        let input = request.input;
        check_version(input.version_id.as_deref())?;
        self.keep_bucket(&input.bucket).await?;
        let conditions = Conditions::parse(&request.headers, "");
        self.remove(Name::of_key(&input.bucket, &input.key), conditions)
            .await
    }

    pub(super) async fn delete_many(
        &self,
        request: S3Request<DeleteObjectsInput>,
    ) -> S3Result<DeleteObjectsOutput> {
        let input = request.input;
        if !(1..=MAX_PAGE).contains(&input.delete.objects.len()) {
            return Err(s3_error!(
                MalformedXML,
                "a delete names from 1 to {MAX_PAGE} keys"
            ));
        }
        self.keep_bucket(&input.bucket).await?;
        early::allow(&request.extensions);
        let deletes = stream::iter(input.delete.objects).map(async |object| {
            let outcome = self.delete_listed(&input.bucket, &object).await;
            (Some(object.key), object.version_id, outcome)
        });
        let (mut deleted, mut errors) = (Vec::new(), Vec::new());
        let outcomes: Vec<_> = deletes.buffered(AT_ONCE).collect().await;
        for (key, version_id, outcome) in outcomes {
            match outcome {
                Ok(()) if input.delete.quiet == Some(true) => {}
                Ok(()) => deleted.push(dto::DeletedObject {
                    key,
                    version_id,
                    ..dto::DeletedObject::default()
                }),
                Err(error) => errors.push(dto::Error {
                    key,
                    version_id,
                    code: Some(error.code().as_str().into()),
                    message: error.message().map(Into::into),
                }),
            }
        }
        Ok(DeleteObjectsOutput {
            deleted: Some(deleted),
            errors: Some(errors),
            ..DeleteObjectsOutput::default()
        })
    }

    async fn delete_listed(&self, bucket: &str, object: &ObjectIdentifier) -> S3Result {
        check_version(object.version_id.as_deref())?;
        if object.size.is_some() || object.last_modified_time.is_some() {
            return Err(s3_error!(
                NotImplemented,
                "a delete's only condition is the ETag"
            ));
        } else if object.key.is_empty() {
            return Err(s3_error!(InvalidArgument, "a key cannot be empty"));
        }
        let etag = object.e_tag.as_ref().map(|etag| etag.value().into());
        let name = Name::of_key(bucket, &object.key);
        self.remove(name, Conditions::matching(etag)).await
    }

    async fn remove(&self, name: Name, conditions: Conditions) -> S3Result {
        let condition = match conditions.for_write(self, &name).await {
            Err(error) if *error.code() == S3ErrorCode::NoSuchKey => return Ok(()),
            condition => condition?,
        };
        self.gateway.controller.remove(name, condition).await?;
        Ok(())
    }
}
