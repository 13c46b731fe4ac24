//! Storing a body as an object or as a part.

use std::io;

use axum::http::{HeaderMap, header};
use bytes::Bytes;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};
use planaria_protocol::{Condition, Label, Name, Options};
use s3s::dto::{PutObjectInput, PutObjectOutput, StreamingBlob};
use s3s::{S3Error, S3Request, S3Response, S3Result, StdError, s3_error};

use super::body::Verifier;
use super::checksum;
use super::conditions::Conditions;
use super::hashing::Hashing;
use super::headers::{self, is_aws_chunked, text};
use super::store::Store;
use crate::gateway::Version;

/// The most for one put, one part or one copy, as in S3.
const MAX_CONTENT_BYTES: u64 = 5 << 30;

/// Bytes to store, which must have this size and pass this verifier.
pub(super) struct Content {
    pub(super) chunks: BoxStream<'static, S3Result<Bytes>>,
    pub(super) size: u64,
    pub(super) verifier: Verifier,
}

impl Content {
    pub(super) fn of_request(
        headers: &HeaderMap,
        body: Option<StreamingBlob>,
        verifier: Verifier,
    ) -> S3Result<Self> {
        let length = match is_aws_chunked(headers) {
            true => text(headers, "x-amz-decoded-content-length"),
            false => text(headers, header::CONTENT_LENGTH),
        };
        // The chunks of such a body are not decoded, and their framing would be stored as content.
        if text(headers, "x-amz-decoded-content-length").is_some_and(|own| Some(own) != length) {
            return Err(s3_error!(
                InvalidRequest,
                "an aws-chunked body needs an x-amz-content-sha256 that starts with STREAMING-"
            ));
        }
        let unknown = || s3_error!(MissingContentLength, "the body's length must be given");
        Ok(Self {
            chunks: stream::iter(body).flatten().map_err(refused).boxed(),
            size: length.and_then(|n| n.parse().ok()).ok_or_else(unknown)?,
            verifier,
        })
    }
}

impl Store {
    pub(super) async fn put(
        &self,
        request: S3Request<PutObjectInput>,
    ) -> S3Result<S3Response<PutObjectOutput>> {
        let (input, headers) = (request.input, &request.headers);
        let mut label = Label::new(Name::of_key(&input.bucket, &input.key));
        label.details.headers = headers::to_keep(headers)?;
        let verifier = Verifier::new(headers, request.trailing_headers, None)?;
        let content = Content::of_request(headers, input.body, verifier)?;
        let options = self.options(&input.bucket).await?;
        let conditions = Conditions::parse(headers, "");
        let condition = conditions.for_write(self, &label.name).await?;
        let stored = self.store(label, &options, condition, content).await?;
        let checksum = stored.checksum();
        let output = PutObjectOutput {
            e_tag: stored.e_tag(),
            checksum_type: checksum.map(checksum::kind),
            ..PutObjectOutput::default()
        };
        let headers = checksum::headers(checksum, 1);
        Ok(S3Response::with_headers(output, headers))
    }

    /// Stores content under this label, with its MD5 and its checksum. Nothing takes a name before
    /// all of it has been counted and verified.
    pub(super) async fn store(
        &self,
        label: Label,
        options: &Options,
        condition: Condition,
        content: Content,
    ) -> S3Result<Version> {
        let (size, mut count) = (content.size, 0);
        if size > MAX_CONTENT_BYTES {
            let message = "one request stores at most 5 GiB: use a multipart upload";
            return Err(s3_error!(EntityTooLarge, "{message}"));
        }
        let chunks = content.chunks.map(|chunk| {
            let chunk = chunk?;
            count += chunk.len() as u64;
            if count > size {
                return Err(s3_error!(
                    IncompleteBody,
                    "the body is longer than was announced"
                ));
            }
            Ok(chunk)
        });
        let mut hashing = Hashing::new(content.verifier, size);
        let state = (chunks.map_err(io::Error::other), &mut hashing);
        let chunks = stream::try_unfold(state, |(mut chunks, hashing)| async {
            let Some(chunk) = chunks.try_next().await? else {
                return Ok(None);
            };
            hashing.update(&chunk).await;
            Ok(Some((chunk, (chunks, hashing))))
        });
        let chunks = chunks.boxed();
        let written = (self.gateway).write(label, 2, options, condition, Some(size), chunks);
        let mut written = written.await?;
        let (md5, checksum) = hashing.finish().await?.finish()?;
        written.label.details.etag = Some(hex::encode(md5));
        written.label.details.checksum = checksum;
        Ok(written.commit().await?)
    }
}

/// `s3s` does not export the types of the errors in its bodies, so their text has to do.
pub(super) fn refused(error: StdError) -> S3Error {
    let text = error.to_string();
    if text.ends_with("Sha256Mismatch") {
        let code = s3s::S3ErrorCode::Custom("XAmzContentSHA256Mismatch".into());
        let mut error = S3Error::with_message(code, "the body is not the one that was signed");
        error.set_status_code(axum::http::StatusCode::BAD_REQUEST);
        error
    } else if text.ends_with("SignatureMismatch") {
        s3_error!(
            SignatureDoesNotMatch,
            "a chunk is not the one that was signed"
        )
    } else {
        s3_error!(IncompleteBody, "the body broke off: {text}")
    }
}
