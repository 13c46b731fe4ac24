//! The operations, query parameters and headers that are honoured. A request with any other is
//! refused, since to ignore one would be to do something other than what was asked.

use axum::http::HeaderMap;
use s3s::{S3Result, s3_error};

/// Each operation with its parameters and its headers. A name that ends in `*` is a prefix.
const OPERATIONS: [(&str, &str, &str); 24] = [
    (
        "ListBuckets",
        "prefix max-buckets continuation-token bucket-region",
        "",
    ),
    ("CreateBucket", "", ""),
    ("HeadBucket", "", ""),
    ("DeleteBucket", "", ""),
    ("GetBucketLocation", "location", ""),
    ("GetBucketVersioning", "versioning", ""),
    (
        "ListObjects",
        "prefix delimiter encoding-type max-keys marker",
        "",
    ),
    ("ListObjectsV2", LIST_V2, ""),
    ("ListObjectVersions", LIST_VERSIONS, ""),
    ("ListMultipartUploads", LIST_UPLOADS, ""),
    ("GetObject", READ, "if-*"),
    ("HeadObject", READ, "if-*"),
    ("GetObjectAttributes", "attributes versionId", ATTRIBUTES),
    ("GetObjectTagging", "tagging versionId", ""),
    ("PutObject", "", "if-match if-none-match x-amz-meta-*"),
    ("CopyObject", "", COPY),
    // No object is under retention, so there is none to bypass.
    ("DeleteObject", "versionId", "if-match x-amz-bypass-*"),
    ("DeleteObjects", "delete", "x-amz-bypass-*"),
    ("CreateMultipartUpload", "uploads", "x-amz-meta-*"),
    // Some clients repeat an upload's metadata with each of its requests.
    ("UploadPart", "uploadId partNumber", "x-amz-meta-*"),
    ("UploadPartCopy", "uploadId partNumber", PART_COPY),
    ("CompleteMultipartUpload", "uploadId", COMPLETE),
    ("AbortMultipartUpload", "uploadId", ""),
    ("ListParts", "uploadId max-parts part-number-marker", ""),
];
const LIST_V2: &str =
    "list-type prefix delimiter encoding-type max-keys continuation-token start-after fetch-owner";
const LIST_VERSIONS: &str =
    "versions prefix delimiter encoding-type max-keys key-marker version-id-marker";
const LIST_UPLOADS: &str =
    "uploads prefix delimiter encoding-type max-uploads key-marker upload-id-marker";
const READ: &str = "partNumber versionId response-content-type response-content-language \
                    response-content-encoding response-content-disposition response-expires \
                    response-cache-control";
const ATTRIBUTES: &str = "x-amz-object-attributes x-amz-max-parts x-amz-part-number-marker";
/// No object has tags or annotations, so to copy them is the same as to leave them out.
const COPY: &str = "if-match if-none-match x-amz-meta-* x-amz-metadata-directive \
                    x-amz-tagging-directive x-amz-object-annotation-directive \
                    x-amz-copy-source x-amz-copy-source-if-*";
const PART_COPY: &str = "x-amz-copy-source x-amz-copy-source-if-* x-amz-copy-source-range";
const COMPLETE: &str = "if-match if-none-match x-amz-mp-object-size x-amz-meta-*";

/// The headers of any request: those that sign it, frame its body or describe its client.
const ANY_REQUEST: &str = "x-amz-date x-amz-content-sha256 x-amz-decoded-content-length \
    x-amz-trailer x-amz-sdk-checksum-algorithm x-amz-checksum-algorithm x-amz-checksum-type \
    x-amz-checksum-mode x-amz-checksum-crc32 x-amz-checksum-crc32c x-amz-checksum-crc64nvme \
    x-amz-checksum-sha1 x-amz-checksum-sha256 x-amz-user-agent x-amz-api-version x-amz-te";
/// Headers with a value that asks for what the store does anyway.
const DEFAULTS: [(&str, &str); 7] = [
    ("x-amz-acl", "private"),
    ("x-amz-acl", "bucket-owner-full-control"),
    ("x-amz-storage-class", "STANDARD"),
    ("x-amz-tagging", ""),
    ("x-amz-security-token", ""),
    ("x-amz-bucket-object-lock-enabled", "false"),
    ("x-amz-object-ownership", "BucketOwnerEnforced"),
];
const ENCRYPTION: (&str, &str) = ("x-amz-server-side-encryption", "AES256");

pub(super) fn check(
    operation: &str,
    parameters: &[(String, String)],
    headers: &HeaderMap,
    encrypts: bool,
) -> S3Result {
    let refuse = |what: String| Err(s3_error!(NotImplemented, "{what} is not supported"));
    let mut operations = OPERATIONS.iter();
    let Some((_, own_parameters, own_headers)) = operations.find(|known| known.0 == operation)
    else {
        return refuse(operation.into());
    };
    for (name, _) in parameters {
        // SDKs name the operation in `x-id`.
        if name != "x-id" && !lists(own_parameters, name) {
            return refuse(format!("the parameter {name:?} of {operation}"));
        }
    }
    for (name, value) in headers {
        let name = name.as_str();
        let is = |known: &(&str, &str)| {
            known.0 == name && value.as_bytes().eq_ignore_ascii_case(known.1.as_bytes())
        };
        if is(&ENCRYPTION) && !encrypts {
            return refuse("encryption by a controller that has no --encryption-key".into());
        }
        let is_honoured = || {
            lists(ANY_REQUEST, name)
                || lists(own_headers, name)
                || DEFAULTS.iter().any(is)
                || is(&ENCRYPTION)
        };
        if lists("x-amz-* if-* content-range", name) && !is_honoured() {
            return refuse(format!("this use of the header {name} in {operation}"));
        }
    }
    Ok(())
}

fn lists(names: &str, name: &str) -> bool {
    let matches = |listed: &str| match listed.strip_suffix('*') {
        Some(prefix) => name.starts_with(prefix),
        None => name == listed,
    };
    names.split_ascii_whitespace().any(matches)
}
