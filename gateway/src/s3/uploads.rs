//! A multipart upload, from its start until it is completed or aborted.

use std::time::SystemTime;

use planaria_protocol::internal::{Algorithm, Checksum};
use planaria_protocol::{Condition, Label, Listing, Name, Options, Space, UploadId};
use s3s::dto::{
    self, ChecksumType, CreateMultipartUploadInput, CreateMultipartUploadOutput, ListPartsInput,
    ListPartsOutput, Part, UploadPartInput, UploadPartOutput,
};
use s3s::{S3Error, S3Request, S3Response, S3Result, s3_error};

use super::body::Verifier;
use super::checksum::{self, with_checksum};
use super::headers;
use super::store::{STORAGE_CLASS, Store, owner, page_size};
use super::write::Content;
use crate::gateway::Version;

pub(super) const MAX_PARTS: u16 = 10_000;

/// An upload that has not ended.
pub(super) struct OpenUpload {
    pub(super) id: UploadId,
    /// The label of its record, which has the headers and the kind of checksum for the object.
    pub(super) record: Label,
    pub(super) options: Options,
}

impl OpenUpload {
    /// The checksum that every part gets.
    pub(super) fn algorithm(&self) -> Option<Algorithm> {
        Some(self.record.details.checksum.as_ref()?.algorithm)
    }
}

impl Store {
    pub(super) async fn begin_upload(
        &self,
        request: S3Request<CreateMultipartUploadInput>,
    ) -> S3Result<CreateMultipartUploadOutput> {
        let input = request.input;
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let id = UploadId::new(now.as_micros() as u64, rand::random());
        let object = Name::of_key(&input.bucket, &input.key);
        let mut label = Label::new(Name::of_upload(&object, id));
        let checksum = kind_of_checksum(&input)?;
        label.details.headers = headers::to_keep(&request.headers)?;
        label.details.checksum = checksum.clone();
        let options = self.options(&input.bucket).await?;
        self.gateway
            .put_label(label, &options, Condition::default())
            .await?;
        Ok(CreateMultipartUploadOutput {
            bucket: Some(input.bucket),
            key: Some(input.key),
            upload_id: Some(id.to_string()),
            checksum_algorithm: checksum.as_ref().map(checksum::algorithm_name),
            checksum_type: checksum.as_ref().map(checksum::kind),
            ..CreateMultipartUploadOutput::default()
        })
    }

    pub(super) async fn upload(&self, bucket: &str, key: &str, id: &str) -> S3Result<OpenUpload> {
        let options = self.options(bucket).await?;
        let id = id.parse().map_err(|_| no_such_upload())?;
        let name = Name::of_upload(&Name::of_key(bucket, key), id);
        let record = self.gateway.current(name);
        let record = record.await?.ok_or_else(no_such_upload)?.label;
        Ok(OpenUpload {
            id,
            record,
            options,
        })
    }

    pub(super) async fn put_part(
        &self,
        request: S3Request<UploadPartInput>,
    ) -> S3Result<S3Response<UploadPartOutput>> {
        let (input, headers) = (request.input, &request.headers);
        let upload = self
            .upload(&input.bucket, &input.key, &input.upload_id)
            .await?;
        let verifier = Verifier::new(headers, request.trailing_headers, upload.algorithm())?;
        let content = Content::of_request(headers, input.body, verifier)?;
        let part = self.store_part(&upload, input.part_number, content).await?;
        let output = UploadPartOutput {
            e_tag: part.e_tag(),
            ..UploadPartOutput::default()
        };
        let checksum = checksum::headers(part.checksum(), 1);
        Ok(S3Response::with_headers(output, checksum))
    }

    pub(super) async fn store_part(
        &self,
        upload: &OpenUpload,
        number: i32,
        content: Content,
    ) -> S3Result<Version> {
        let number = u16::try_from(number)
            .ok()
            .filter(|n| (1..=MAX_PARTS).contains(n));
        let bad = || s3_error!(InvalidArgument, "parts are numbered from 1 to {MAX_PARTS}");
        let label = Label::new(Name::of_part(upload.id, number.ok_or_else(bad)?));
        self.store(label, &upload.options, Condition::default(), content)
            .await
    }

    pub(super) async fn abort(&self, bucket: &str, key: &str, id: &str) -> S3Result {
        let record = self.upload(bucket, key, id).await?.record.name;
        let removed = self.gateway.controller.remove(record, Condition::default());
        removed.await?.then_some(()).ok_or_else(no_such_upload)
    }

    pub(super) async fn parts(&self, input: ListPartsInput) -> S3Result<ListPartsOutput> {
        let upload = self
            .upload(&input.bucket, &input.key, &input.upload_id)
            .await?;
        let limit = page_size(input.max_parts)?;
        let after = input.part_number_marker.unwrap_or(0);
        let mut listing = Listing::new(Space::Parts, upload.id.to_string(), limit);
        listing.after = Name::of_part(upload.id, after.clamp(0, MAX_PARTS.into()) as u16).text;
        let page = self.gateway.list(listing).await?;
        let parts = Vec::from_iter(page.entries.iter().map(|part| {
            with_checksum!(
                checksum::fields(part.checksum(), 1),
                Part {
                    e_tag: part.e_tag(),
                    last_modified: part.timestamp(),
                    part_number: part.label.name.as_part().map(|(_, number)| number.into()),
                    size: part.length(),
                }
            )
        }));
        let checksum = upload.record.details.checksum.as_ref();
        Ok(ListPartsOutput {
            bucket: Some(input.bucket),
            key: Some(input.key),
            upload_id: Some(input.upload_id),
            checksum_algorithm: checksum.map(checksum::algorithm_name),
            checksum_type: checksum.map(checksum::kind),
            is_truncated: Some(page.next.is_some()),
            max_parts: Some(limit as i32),
            part_number_marker: Some(after),
            next_part_number_marker: parts.last().and_then(|part| part.part_number),
            parts: Some(parts),
            owner: owner(),
            storage_class: Some(dto::StorageClass::from_static(STORAGE_CLASS)),
            ..ListPartsOutput::default()
        })
    }
}

fn no_such_upload() -> S3Error {
    s3_error!(
        NoSuchUpload,
        "the upload is unknown, or has been completed, aborted or expired"
    )
}

/// The kind of checksum that a new upload asks for. Only a CRC of the whole object can be made from
/// those of its parts, and S3 has no composite CRC64NVME.
fn kind_of_checksum(input: &CreateMultipartUploadInput) -> S3Result<Option<Checksum>> {
    let algorithm = input.checksum_algorithm.as_ref();
    let algorithm = algorithm.map(|name| checksum::parse_algorithm(name.as_str()));
    let kind = input.checksum_type.as_ref().map(ChecksumType::as_str);
    let (algorithm, composite) = match (algorithm.transpose()?, kind) {
        (None, None) => return Ok(None),
        (Some(algorithm), None) => (algorithm, algorithm != Algorithm::Crc64Nvme),
        (Some(crc), Some(ChecksumType::FULL_OBJECT)) if checksum::crc(crc).is_some() => {
            (crc, false)
        }
        (Some(other), Some(ChecksumType::COMPOSITE)) if other != Algorithm::Crc64Nvme => {
            (other, true)
        }
        _ => {
            return Err(s3_error!(
                InvalidRequest,
                "the checksum's type does not fit its algorithm"
            ));
        }
    };
    Ok(Some(Checksum {
        algorithm,
        composite,
        digest: Vec::new(),
    }))
}
