//! CopyObject and UploadPartCopy. A copy is a get that feeds a put, so it shares no fragment with
//! its source, and is kept as its own bucket says.

use std::ops::Range;

use axum::http::HeaderMap;
use futures::{StreamExt, TryStreamExt};
use planaria_protocol::internal::Algorithm;
use planaria_protocol::{Label, Name};
use s3s::dto::{
    CopyObjectInput, CopyObjectOutput, CopyObjectResult, CopyPartResult, CopySource,
    UploadPartCopyInput, UploadPartCopyOutput,
};
use s3s::{S3Error, S3ErrorCode, S3Request, S3Result, s3_error};

use super::body::Verifier;
use super::checksum::{self, with_checksum};
use super::conditions::{self, Conditions};
use super::store::Store;
use super::write::Content;
use super::{early, headers};
use crate::Download;

impl Store {
    pub(super) async fn copy(
        &self,
        request: S3Request<CopyObjectInput>,
    ) -> S3Result<CopyObjectOutput> {
        let (input, headers) = (request.input, &request.headers);
        let options = self.options(&input.bucket).await?;
        let source = self.open_source(&input.copy_source, headers).await?;
        let old = &source.version.label;
        let mut label = Label::new(Name::of_key(&input.bucket, &input.key));
        label.details.headers = match input.metadata_directive.as_ref().map(|d| d.as_str()) {
            Some("REPLACE") => headers::to_keep(headers)?,
            None | Some("COPY") if old.name == label.name && !changes_storage(headers) => {
                let message = "a copy of an object to itself must replace its metadata";
                return Err(s3_error!(InvalidRequest, "{message}"));
            }
            None | Some("COPY") => old.details.headers.clone(),
            Some(_) => return Err(s3_error!(InvalidArgument, "metadata is to COPY or REPLACE")),
        };
        let algorithm = match &input.checksum_algorithm {
            Some(asked) => Some(checksum::parse_algorithm(asked.as_str())?),
            None => old.details.checksum.as_ref().map(|old| old.algorithm),
        };
        let conditions = Conditions::parse(headers, "");
        let condition = conditions.for_write(self, &label.name).await?;
        let whole = 0..source.size();
        let content = content(source, whole, algorithm);
        early::allow(&request.extensions);
        let copy = self.store(label, &options, condition, content).await;
        let copy = copy.map_err(blame_source)?;
        let checksum = copy.checksum();
        let result = with_checksum!(
            checksum::fields(checksum, 1),
            CopyObjectResult {
                checksum_type: checksum.map(checksum::kind),
                e_tag: copy.e_tag(),
                last_modified: copy.timestamp(),
            }
        );
        Ok(CopyObjectOutput {
            copy_object_result: Some(result),
            ..CopyObjectOutput::default()
        })
    }

    pub(super) async fn copy_part(
        &self,
        request: S3Request<UploadPartCopyInput>,
    ) -> S3Result<UploadPartCopyOutput> {
        let input = request.input;
        let upload = self
            .upload(&input.bucket, &input.key, &input.upload_id)
            .await?;
        let source = self
            .open_source(&input.copy_source, &request.headers)
            .await?;
        let range = match &input.copy_source_range {
            Some(range) => source_range(range, source.size())?,
            None => 0..source.size(),
        };
        let content = content(source, range, upload.algorithm());
        early::allow(&request.extensions);
        let part = self.store_part(&upload, input.part_number, content).await;
        let part = part.map_err(blame_source)?;
        let result = with_checksum!(
            checksum::fields(part.checksum(), 1),
            CopyPartResult {
                e_tag: part.e_tag(),
                last_modified: part.timestamp(),
            }
        );
        Ok(UploadPartCopyOutput {
            copy_part_result: Some(result),
            ..UploadPartCopyOutput::default()
        })
    }

    async fn open_source(&self, source: &CopySource, headers: &HeaderMap) -> S3Result<Download> {
        let CopySource::Bucket {
            bucket,
            key,
            version_id,
        } = source
        else {
            return Err(s3_error!(
                NotImplemented,
                "a copy's source must be bucket/key"
            ));
        };
        let source = self.open(bucket, key, version_id.as_deref()).await?;
        match Conditions::of_source(headers)?.is_not_modified(&source.version)? {
            true => Err(conditions::failed()),
            false => Ok(source),
        }
    }
}

/// S3 lets an object be copied to itself as it is, if the copy says how to store it.
fn changes_storage(headers: &HeaderMap) -> bool {
    let names = [
        "x-amz-storage-class",
        "x-amz-server-side-encryption",
        "x-amz-checksum-algorithm",
    ];
    names.into_iter().any(|name| headers.contains_key(name))
}

fn content(source: Download, range: Range<u64>, algorithm: Option<Algorithm>) -> Content {
    Content {
        size: range.end - range.start,
        chunks: source.read(range).err_into().boxed(),
        verifier: Verifier::computing(algorithm),
    }
}

/// A copy has no body, so it is never its client that was slow.
fn blame_source(error: S3Error) -> S3Error {
    match error.code() {
        S3ErrorCode::RequestTimeout => s3_error!(
            ServiceUnavailable,
            "the copy's source could not be read in time: try again shortly"
        ),
        _ => error,
    }
}

/// Unlike a get's range, this one must give both ends, and lie within the source.
fn source_range(text: &str, size: u64) -> S3Result<Range<u64>> {
    match s3s::dto::Range::parse(text) {
        Ok(s3s::dto::Range::Int {
            first,
            last: Some(last),
        }) => match last < size {
            true => Ok(first..last + 1),
            false => Err(s3_error!(InvalidRange, "the source has {size} bytes")),
        },
        _ => Err(s3_error!(
            InvalidArgument,
            "the source's range must be bytes=first-last"
        )),
    }
}
