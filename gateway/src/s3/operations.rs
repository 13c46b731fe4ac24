//! Each operation of S3, handed to the module for its subject.

use async_trait::async_trait;
use s3s::dto::*;
use s3s::{S3, S3Request, S3Response, S3Result, s3_error};

use super::sent::as_sent;
use super::settings;
use super::store::Store;

/// Implements [`S3`] from each operation's name, input, output and body. In a body, the two names
/// between the bars stand for the store and for the request.
macro_rules! operations {
    (|$store:ident, $request:ident|
     $($(#[$doc:meta])* $name:ident($input:ty) -> $output:ty $body:block)*) => {
        #[async_trait]
        impl S3 for Store {$(
            async fn $name(&self, $request: S3Request<$input>) -> S3Result<S3Response<$output>> {
                let $store = self;
                $body
            }
        )*}
    };
}

operations! {
    |store, request|

    list_buckets(ListBucketsInput) -> ListBucketsOutput {
        store.buckets(request).await.map(S3Response::new)
    }

    create_bucket(CreateBucketInput) -> CreateBucketOutput {
        store.create(request.input).await.map(S3Response::new)
    }

    head_bucket(HeadBucketInput) -> HeadBucketOutput {
        store.bucket(&request.input.bucket).await?;
        Ok(S3Response::new(HeadBucketOutput {
            bucket_region: Some(store.region.clone()),
            ..HeadBucketOutput::default()
        }))
    }

    delete_bucket(DeleteBucketInput) -> DeleteBucketOutput {
        store.destroy(&request.input.bucket).await.map(nothing)
    }

    get_bucket_location(GetBucketLocationInput) -> GetBucketLocationOutput {
        store.bucket(&request.input.bucket).await?;
        // S3 gives no name for its first region.
        let region = Some(store.region.clone()).filter(|region| region != "us-east-1");
        let location_constraint = region.map(Into::into);
        Ok(S3Response::new(GetBucketLocationOutput {
            location_constraint,
        }))
    }

    /// No bucket has ever had versioning, which an empty answer says.
    get_bucket_versioning(GetBucketVersioningInput) -> GetBucketVersioningOutput {
        store.bucket(&request.input.bucket).await.map(nothing)
    }

    get_bucket_logging(GetBucketLoggingInput) -> GetBucketLoggingOutput {
        store.bucket(&request.input.bucket).await.map(nothing)
    }

    get_bucket_notification_configuration(GetBucketNotificationConfigurationInput)
        -> GetBucketNotificationConfigurationOutput
    {
        store.bucket(&request.input.bucket).await.map(nothing)
    }

    get_bucket_accelerate_configuration(GetBucketAccelerateConfigurationInput)
        -> GetBucketAccelerateConfigurationOutput
    {
        store.bucket(&request.input.bucket).await.map(nothing)
    }

    delete_bucket_policy(DeleteBucketPolicyInput) -> DeleteBucketPolicyOutput {
        store.bucket(&request.input.bucket).await.map(nothing)
    }

    delete_bucket_cors(DeleteBucketCorsInput) -> DeleteBucketCorsOutput {
        store.bucket(&request.input.bucket).await.map(nothing)
    }

    delete_bucket_lifecycle(DeleteBucketLifecycleInput) -> DeleteBucketLifecycleOutput {
        store.bucket(&request.input.bucket).await.map(nothing)
    }

    delete_bucket_tagging(DeleteBucketTaggingInput) -> DeleteBucketTaggingOutput {
        store.bucket(&request.input.bucket).await.map(nothing)
    }

    get_bucket_request_payment(GetBucketRequestPaymentInput) -> GetBucketRequestPaymentOutput {
        store.bucket(&request.input.bucket).await?;
        let payer = Some(Payer::from_static(Payer::BUCKET_OWNER));
        Ok(S3Response::new(GetBucketRequestPaymentOutput { payer }))
    }

    get_bucket_encryption(GetBucketEncryptionInput) -> GetBucketEncryptionOutput {
        store.bucket(&request.input.bucket).await?;
        store.encryption().map(S3Response::new)
    }

    get_bucket_acl(GetBucketAclInput) -> GetBucketAclOutput {
        store.bucket(&request.input.bucket).await?;
        let (owner, grants) = settings::private_acl();
        Ok(S3Response::new(GetBucketAclOutput { grants, owner }))
    }

    put_bucket_acl(PutBucketAclInput) -> PutBucketAclOutput {
        store.bucket(&request.input.bucket).await?;
        settings::check_is_private(request.input.access_control_policy).map(nothing)
    }

    get_object_acl(GetObjectAclInput) -> GetObjectAclOutput {
        let input = request.input;
        store.open(&input.bucket, &input.key, input.version_id.as_deref()).await?;
        let (owner, grants) = settings::private_acl();
        Ok(S3Response::new(GetObjectAclOutput {
            grants,
            owner,
            request_charged: None,
        }))
    }

    put_object_acl(PutObjectAclInput) -> PutObjectAclOutput {
        let input = request.input;
        store.open(&input.bucket, &input.key, input.version_id.as_deref()).await?;
        settings::check_is_private(input.access_control_policy).map(nothing)
    }

    put_object_tagging(PutObjectTaggingInput) -> PutObjectTaggingOutput {
        let input = request.input;
        store.open(&input.bucket, &input.key, input.version_id.as_deref()).await?;
        match input.tagging.tag_set.is_empty() {
            true => Ok(nothing(())),
            false => Err(s3_error!(NotImplemented, "tags are not supported")),
        }
    }

    delete_object_tagging(DeleteObjectTaggingInput) -> DeleteObjectTaggingOutput {
        let input = request.input;
        store.open(&input.bucket, &input.key, input.version_id.as_deref()).await.map(nothing)
    }

    list_objects(ListObjectsInput) -> ListObjectsOutput {
        store.list_v1(request.input).await.map(S3Response::new)
    }

    list_objects_v2(ListObjectsV2Input) -> ListObjectsV2Output {
        store.list_v2(request.input).await.map(S3Response::new)
    }

    list_object_versions(ListObjectVersionsInput) -> ListObjectVersionsOutput {
        store.list_versions(request.input).await.map(S3Response::new)
    }

    list_multipart_uploads(ListMultipartUploadsInput) -> ListMultipartUploadsOutput {
        store.list_uploads(request.input).await.map(S3Response::new)
    }

    get_object(GetObjectInput) -> GetObjectOutput {
        store.get(as_sent(request)).await
    }

    head_object(HeadObjectInput) -> HeadObjectOutput {
        store.head(as_sent(request)).await
    }

    get_object_attributes(GetObjectAttributesInput) -> GetObjectAttributesOutput {
        store.attributes(request.input).await.map(S3Response::new)
    }

    /// No object has tags. The AWS CLI asks before it copies one.
    get_object_tagging(GetObjectTaggingInput) -> GetObjectTaggingOutput {
        let input = request.input;
        store.open(&input.bucket, &input.key, input.version_id.as_deref()).await.map(nothing)
    }

    put_object(PutObjectInput) -> PutObjectOutput {
        store.put(as_sent(request)).await
    }

    copy_object(CopyObjectInput) -> CopyObjectOutput {
        store.copy(as_sent(request)).await.map(S3Response::new)
    }

    delete_object(DeleteObjectInput) -> DeleteObjectOutput {
        store.delete(as_sent(request)).await.map(nothing)
    }

    delete_objects(DeleteObjectsInput) -> DeleteObjectsOutput {
        store.delete_many(request).await.map(S3Response::new)
    }

    create_multipart_upload(CreateMultipartUploadInput) -> CreateMultipartUploadOutput {
        store.begin_upload(as_sent(request)).await.map(S3Response::new)
    }

    upload_part(UploadPartInput) -> UploadPartOutput {
        store.put_part(as_sent(request)).await
    }

    upload_part_copy(UploadPartCopyInput) -> UploadPartCopyOutput {
        store.copy_part(as_sent(request)).await.map(S3Response::new)
    }

    list_parts(ListPartsInput) -> ListPartsOutput {
        store.parts(request.input).await.map(S3Response::new)
    }

    complete_multipart_upload(CompleteMultipartUploadInput) -> CompleteMultipartUploadOutput {
        store.complete(as_sent(request)).await.map(S3Response::new)
    }

    abort_multipart_upload(AbortMultipartUploadInput) -> AbortMultipartUploadOutput {
        let input = request.input;
        store.abort(&input.bucket, &input.key, &input.upload_id).await.map(nothing)
    }
}

/// The answer of an operation that has only its success to tell.
fn nothing<T: Default>(_: impl Sized) -> S3Response<T> {
    S3Response::new(T::default())
}
