//! The settings of buckets and objects, such as ACLs and policies. None can be changed, so each has
//! S3's answer for a private bucket on which nothing was ever set.

use axum::http::StatusCode;
use s3s::dto::{
    AccessControlPolicy, GetBucketEncryptionOutput, Grant, Grantee, Owner, Permission,
    ServerSideEncryption, ServerSideEncryptionByDefault, ServerSideEncryptionConfiguration,
    ServerSideEncryptionRule, Type,
};
use s3s::{S3Error, S3ErrorCode, S3Result, s3_error};

use super::store::{OWNER, Store, owner};

/// For an operation that reads a setting whose absence is an error, the code of that error.
fn code_if_absent(operation: &str) -> Option<&'static str> {
    Some(match operation {
        "GetBucketPolicy" | "GetBucketPolicyStatus" => "NoSuchBucketPolicy",
        "GetBucketCors" => "NoSuchCORSConfiguration",
        "GetBucketLifecycleConfiguration" => "NoSuchLifecycleConfiguration",
        "GetBucketTagging" => "NoSuchTagSet",
        "GetBucketWebsite" => "NoSuchWebsiteConfiguration",
        "GetBucketReplication" => "ReplicationConfigurationNotFoundError",
        "GetBucketOwnershipControls" => "OwnershipControlsNotFoundError",
        "GetPublicAccessBlock" => "NoSuchPublicAccessBlockConfiguration",
        "GetObjectLockConfiguration" => "ObjectLockConfigurationNotFoundError",
        "GetObjectRetention" | "GetObjectLegalHold" => "NoSuchObjectLockConfiguration",
        _ => return None,
    })
}

impl Store {
    /// Gives the error of an operation that reads a setting which no bucket has.
    pub(super) async fn check_is_set(&self, operation: &str, bucket: &str) -> S3Result {
        let Some(code) = code_if_absent(operation) else {
            return Ok(());
        };
        self.bucket(bucket).await?;
        Err(absent(code))
    }

    pub(super) fn encryption(&self) -> S3Result<GetBucketEncryptionOutput> {
        if self.gateway.keys.is_none() {
            return Err(absent("ServerSideEncryptionConfigurationNotFoundError"));
        }
        let rule = ServerSideEncryptionRule {
            apply_server_side_encryption_by_default: Some(ServerSideEncryptionByDefault {
                kms_master_key_id: None,
                sse_algorithm: ServerSideEncryption::from_static(ServerSideEncryption::AES256),
            }),
            ..ServerSideEncryptionRule::default()
        };
        let configuration = ServerSideEncryptionConfiguration { rules: vec![rule] };
        Ok(GetBucketEncryptionOutput {
            server_side_encryption_configuration: Some(configuration),
        })
    }
}

fn absent(code: &'static str) -> S3Error {
    let code = S3ErrorCode::Custom(code.into());
    let mut error = S3Error::with_message(code, "the bucket has no such setting");
    error.set_status_code(StatusCode::NOT_FOUND);
    error
}

/// The owner, and the one grant that gives it full control.
pub(super) fn private_acl() -> (Option<Owner>, Option<Vec<Grant>>) {
    let grant = Grant {
        grantee: Some(Grantee {
            display_name: Some(OWNER.into()),
            email_address: None,
            id: Some(OWNER.into()),
            type_: Type::from_static(Type::CANONICAL_USER),
            uri: None,
        }),
        permission: Some(Permission::from_static(Permission::FULL_CONTROL)),
    };
    (owner(), Some(vec![grant]))
}

/// Takes an ACL that grants nothing to anyone but the owner.
pub(super) fn check_is_private(acl: Option<AccessControlPolicy>) -> S3Result {
    let is_owners = |grant: Grant| grant.grantee.and_then(|it| it.id).as_deref() == Some(OWNER);
    let grants = acl.and_then(|acl| acl.grants).unwrap_or_default();
    match grants.into_iter().all(is_owners) {
        true => Ok(()),
        false => Err(s3_error!(
            NotImplemented,
            "everything is private: share with `planaria s3-key create` or a presigned URL"
        )),
    }
}
