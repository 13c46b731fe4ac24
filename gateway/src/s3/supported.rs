//! Which requests ask for something that the store would not do. Those are refused, since to carry
//! one out would be to do something other than what was asked. All else that is not known is
//! ignored, as S3 ignores it.
//!
//! In the lists of names here, one that ends in `*` is a prefix.

use axum::http::HeaderValue;
use s3s::{S3Result, s3_error};

use super::sent::Sent;
use super::store::OWNER;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Read,
    /// It makes a bucket or an object, or changes how one is kept.
    Create,
    /// It deletes, or goes on with an upload. S3 ignores what these say of how to keep an object.
    Change,
}
use Kind::{Change, Create, Read};

/// Each operation with its kind, and with those parameters and demands that it honours.
const OPERATIONS: [(&str, Kind, &str); 39] = [
    ("ListBuckets", Read, "continuation-token"),
    ("CreateBucket", Create, ""),
    ("HeadBucket", Read, ""),
    ("DeleteBucket", Change, ""),
    ("GetBucketLocation", Read, "location"),
    ("GetBucketVersioning", Read, "versioning"),
    ("GetBucketLogging", Read, "logging"),
    ("GetBucketNotificationConfiguration", Read, "notification"),
    ("GetBucketAccelerateConfiguration", Read, "accelerate"),
    ("GetBucketRequestPayment", Read, "requestPayment"),
    ("GetBucketEncryption", Read, "encryption"),
    ("GetBucketAcl", Read, "acl"),
    ("PutBucketAcl", Create, "acl"),
    ("DeleteBucketPolicy", Change, "policy"),
    ("DeleteBucketCors", Change, "cors"),
    ("DeleteBucketLifecycle", Change, "lifecycle"),
    ("DeleteBucketTagging", Change, "tagging"),
    ("ListObjects", Read, ""),
    ("ListObjectsV2", Read, "continuation-token start-after"),
    ("ListObjectVersions", Read, "versions"),
    ("ListMultipartUploads", Read, "uploads"),
    ("GetObject", Read, "partNumber versionId"),
    ("HeadObject", Read, "partNumber versionId"),
    ("GetObjectAttributes", Read, "attributes versionId"),
    ("GetObjectAcl", Read, "acl versionId"),
    ("PutObjectAcl", Create, "acl versionId"),
    ("GetObjectTagging", Read, "tagging versionId"),
    ("PutObjectTagging", Change, "tagging versionId"),
    ("DeleteObjectTagging", Change, "tagging versionId"),
    ("PutObject", Create, "if-match if-none-match"),
    ("CopyObject", Create, "if-match if-none-match"),
    ("DeleteObject", Change, "versionId if-match"),
    ("DeleteObjects", Change, "delete"),
    ("CreateMultipartUpload", Create, "uploads"),
    ("UploadPart", Change, "uploadId partNumber"),
    ("UploadPartCopy", Change, PART_COPY),
    ("CompleteMultipartUpload", Change, COMPLETE),
    ("AbortMultipartUpload", Change, "uploadId"),
    ("ListParts", Read, "uploadId"),
];
const PART_COPY: &str = "uploadId partNumber x-amz-copy-source-range";
const COMPLETE: &str = "uploadId if-match if-none-match";

/// The parameters with which a read asks for something other than its operation gives.
const SELECTORS: &str = "abac accelerate acl analytics annotation* attributes continuation-token \
    cors encryption intelligent-tiering inventory legal-hold lifecycle location logging \
    metadataConfiguration metadataTable metrics notification object-lock ownershipControls \
    partNumber policy* publicAccessBlock replication requestPayment retention select* start-after \
    tagging torrent uploadId uploads versionId versioning versions website";
/// The parameters that a write ignores. Any other may name an operation that `s3s` does not know,
/// and so takes for a put or a delete of the object itself. boto3 adds the last two to its URLs.
const REMARKS: &str = "x-* response-* content-type content-md5";

/// The headers that demand something of any request.
const DEMANDS: &str = "x-amz-server-side-encryption-customer-* x-amz-copy-source-server-side-*";
/// The headers that demand something of a write.
const WRITE_DEMANDS: &str = "if-match if-none-match if-unmodified-since x-amz-if-* content-range \
    x-amz-write-offset-bytes x-amz-rename-* x-amz-copy-source-range x-amz-checksum-*";
/// The headers that demand something of a new bucket or object.
const CREATE_DEMANDS: &str = "x-amz-acl x-amz-grant-* x-amz-tagging x-amz-storage-class \
    x-amz-server-side-encryption* x-amz-object-lock-* x-amz-bucket-object-lock-enabled \
    x-amz-website-redirect-location";
/// The demands that every operation honours.
const CHECKSUMS: &str = "x-amz-checksum-algorithm x-amz-checksum-type x-amz-checksum-mode \
    x-amz-checksum-crc32 x-amz-checksum-crc32c x-amz-checksum-crc64nvme x-amz-checksum-sha1 \
    x-amz-checksum-sha256";
/// Headers with a value that asks for what the store does anyway.
const DEFAULTS: [(&str, &str); 7] = [
    ("x-amz-acl", "private"),
    ("x-amz-acl", "bucket-owner-read"),
    ("x-amz-acl", "bucket-owner-full-control"),
    ("x-amz-storage-class", "STANDARD"),
    ("x-amz-bucket-object-lock-enabled", "false"),
    ("x-amz-object-lock-legal-hold", "OFF"),
    ("x-amz-server-side-encryption-bucket-key-enabled", "false"),
];
const ENCRYPTION: (&str, &str) = ("x-amz-server-side-encryption", "AES256");
const EXPECTED_OWNERS: &str = "x-amz-expected-bucket-owner x-amz-source-expected-bucket-owner";

pub(super) fn check(operation: &str, sent: &Sent, encrypts: bool) -> S3Result {
    let refuse = |what: String| Err(s3_error!(NotImplemented, "{what} is not supported"));
    let Some(&(_, kind, honoured)) = OPERATIONS.iter().find(|known| known.0 == operation) else {
        return refuse(operation.into());
    };
    for (name, _) in &sent.parameters.0 {
        let is_ignored = match kind {
            Read => !lists(SELECTORS, name),
            Create | Change => lists(REMARKS, name),
        };
        if !is_ignored && !lists(honoured, name) {
            return refuse(format!("the parameter {name:?} of {operation}"));
        }
    }
    let headers = (sent.headers.iter()).map(|(name, value)| (name.as_str(), value));
    // Most headers are none of these, and need not be looked for in the longer lists.
    for (name, value) in headers.filter(|(name, _)| lists("x-amz-* if-* content-range", name)) {
        if lists(EXPECTED_OWNERS, name) && value != OWNER {
            return Err(s3_error!(AccessDenied, "every bucket's owner is {OWNER}"));
        }
        if !is_demand(kind, name, value) || lists(CHECKSUMS, name) || lists(honoured, name) {
            continue;
        }
        let is = |known: &(&str, &str)| {
            known.0 == name && value.as_bytes().eq_ignore_ascii_case(known.1.as_bytes())
        };
        if is(&ENCRYPTION) && !encrypts {
            return refuse("encryption by a controller that has no --encryption-key".into());
        } else if !is(&ENCRYPTION) && !DEFAULTS.iter().any(is) {
            return refuse(format!("this use of the header {name} in {operation}"));
        }
    }
    Ok(())
}

fn is_demand(kind: Kind, name: &str, value: &HeaderValue) -> bool {
    lists(DEMANDS, name)
        || (kind != Read && lists(WRITE_DEMANDS, name))
        || (kind == Create && !value.is_empty() && lists(CREATE_DEMANDS, name))
}

fn lists(names: &str, name: &str) -> bool {
    let matches = |listed: &str| match listed.strip_suffix('*') {
        Some(prefix) => name.starts_with(prefix),
        None => name == listed,
    };
    names.split_ascii_whitespace().any(matches)
}
