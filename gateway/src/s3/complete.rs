//! CompleteMultipartUpload. It moves no data: it checks the list of parts, and stores an index.

use std::collections::HashMap;

use md5::{Digest, Md5};
use planaria_protocol::internal::{Algorithm, Checksum};
use planaria_protocol::{Index, Label, Name, Part, Space};
use planaria_wire::blocking;
use s3s::dto::{CompleteMultipartUploadInput, CompleteMultipartUploadOutput, CompletedPart};
use s3s::{S3ErrorCode, S3Request, S3Result, s3_error};

use super::body::claim;
use super::checksum::{self, with_checksum};
use super::conditions::Conditions;
use super::early;
use super::store::Store;
use super::uploads::{MAX_PARTS, OpenUpload};
use crate::gateway::Version;

/// The least for every part but the last, as in S3.
const MIN_PART_BYTES: u64 = 5 << 20;

type Request = S3Request<CompleteMultipartUploadInput>;

impl Store {
    pub(super) async fn complete(
        &self,
        request: Request,
    ) -> S3Result<CompleteMultipartUploadOutput> {
        let input = &request.input;
        let name = Name::of_key(&input.bucket, &input.key);
        let upload = input.multipart_upload.as_ref();
        let listed = upload.and_then(|it| it.parts.as_deref()).unwrap_or(&[]);
        if !(1..=MAX_PARTS.into()).contains(&listed.len()) {
            return Err(s3_error!(
                MalformedXML,
                "an object has from 1 to {MAX_PARTS} parts"
            ));
        }
        let object = match self.assemble(&request, &name, listed).await {
            // A client that missed the answer asks again, and gets the same one.
            Err(error) if *error.code() == S3ErrorCode::NoSuchUpload => {
                let is_result = |object: &Version| {
                    object.label.index.as_ref().is_some_and(|index| {
                        let numbers = index.parts.iter().map(|part| Some(part.number.into()));
                        index.upload.to_string() == input.upload_id
                            && numbers.eq(listed.iter().map(|part| part.part_number))
                    })
                };
                let current = self.gateway.current(name).await?;
                current.filter(is_result).ok_or(error)?
            }
            assembled => assembled?,
        };
        let checksum = object.checksum();
        Ok(with_checksum!(
            checksum::fields(checksum, listed.len()),
            CompleteMultipartUploadOutput {
                checksum_type: checksum.map(checksum::kind),
                e_tag: object.e_tag(),
                bucket: Some(input.bucket.clone()),
                key: Some(input.key.clone()),
                location: Some(request.uri.path().into()),
                ..CompleteMultipartUploadOutput::default()
            }
        ))
    }

    async fn assemble(
        &self,
        request: &Request,
        name: &Name,
        listed: &[CompletedPart],
    ) -> S3Result<Version> {
        let (input, gateway) = (&request.input, &self.gateway);
        let upload = self
            .upload(&input.bucket, &input.key, &input.upload_id)
            .await?;
        let stored = gateway.list_all(Space::Parts, upload.id.to_string());
        let parts = choose(stored.await?, listed)?;
        let index = Index::new(upload.id, parts.iter().map(|(part, _)| *part).collect());
        if input
            .mpu_object_size
            .is_some_and(|size| size.try_into().ok() != index.size())
        {
            return Err(s3_error!(
                InvalidRequest,
                "the parts do not have the object's size"
            ));
        }
        let mut label = Label::new(name.clone());
        label.index = Some(index);
        label.details.etag = Some(etag(&parts));
        label.details.checksum = checksum(request, &upload, &parts).await?;
        label.details.headers = upload.record.details.headers;
        let conditions = Conditions::parse(&request.headers, "");
        let condition = conditions.for_write(self, name).await?;
        early::allow(&request.extensions);
        Ok(gateway.put_label(label, &upload.options, condition).await?)
    }
}

/// The stored parts that the client lists, each of which must be as the client says.
fn choose(stored: Vec<Version>, listed: &[CompletedPart]) -> S3Result<Vec<(Part, Version)>> {
    if !listed.is_sorted_by(|a, b| a.part_number < b.part_number) {
        return Err(s3_error!(
            InvalidPartOrder,
            "parts must be listed by rising number"
        ));
    }
    let numbered = |part: Version| Some((part.label.name.as_part()?.1, part));
    let mut stored: HashMap<_, _> = stored.into_iter().filter_map(numbered).collect();
    let mut parts = Vec::new();
    for wanted in listed {
        let shown = wanted.part_number.unwrap_or_default();
        let number = u16::try_from(shown).ok();
        let found = number.and_then(|number| stored.remove_entry(&number));
        let Some((number, version)) = found.filter(|(_, part)| is_as_listed(part, wanted)) else {
            let message = format!("there is no part {shown} with that ETag and checksum");
            return Err(s3_error!(InvalidPart, "{message}"));
        };
        let (id, size) = (version.entry.id(), version.label.size);
        parts.push((Part::new(id, number, size), version));
    }
    let mut all_but_last = parts.iter().rev().skip(1);
    if all_but_last.any(|(part, _)| part.size < MIN_PART_BYTES) {
        return Err(s3_error!(
            EntityTooSmall,
            "every part but the last needs 5 MiB"
        ));
    }
    Ok(parts)
}

fn is_as_listed(part: &Version, listed: &CompletedPart) -> bool {
    let own = checksum::fields(part.checksum(), 1);
    let pairs = [
        (&listed.checksum_crc32, own.checksum_crc32),
        (&listed.checksum_crc32c, own.checksum_crc32c),
        (&listed.checksum_crc64nvme, own.checksum_crc64nvme),
        (&listed.checksum_sha1, own.checksum_sha1),
        (&listed.checksum_sha256, own.checksum_sha256),
    ];
    let agrees = |(claimed, own): &(&Option<String>, _)| {
        claimed.as_ref().is_none_or(String::is_empty) || **claimed == *own
    };
    let etag = listed.e_tag.as_ref().map(|etag| etag.value());
    etag == Some(&part.etag()) && pairs.iter().all(agrees)
}

fn etag(parts: &[(Part, Version)]) -> String {
    let mut md5 = Md5::new();
    for (_, version) in parts {
        md5.update(hex::decode(version.etag()).unwrap_or_default());
    }
    format!("{}-{}", hex::encode(md5.finalize()), parts.len())
}

/// The object's checksum, if its upload or this request asks for one.
async fn checksum(
    request: &Request,
    upload: &OpenUpload,
    parts: &[(Part, Version)],
) -> S3Result<Option<Checksum>> {
    let claim = claim(&request.headers)?;
    let kind_claimed = |(algorithm, text): &(Algorithm, String)| Checksum {
        algorithm: *algorithm,
        composite: checksum::crc(*algorithm).is_none() || text.contains('-'),
        digest: Vec::new(),
    };
    let kind = upload.record.details.checksum.clone();
    let Some(kind) = kind.or(claim.as_ref().map(kind_claimed)) else {
        return Ok(None);
    };
    let digests = parts.iter().map(|(part, version)| {
        let checksum = version
            .checksum()
            .filter(|it| it.algorithm == kind.algorithm)?;
        Some((checksum.digest.clone(), part.size))
    });
    let name = checksum::name(kind.algorithm);
    let lacking = || s3_error!(InvalidRequest, "not every part has a {name} checksum");
    let digests = digests.collect::<Option<Vec<_>>>().ok_or_else(lacking)?;
    let checksum = blocking(move || checksum::of_parts(&kind, &digests)).await;
    // Clients write a composite checksum with or without its number of parts.
    let text = checksum::text(&checksum, parts.len());
    let is_right = |(algorithm, claimed): (Algorithm, String)| {
        algorithm == checksum.algorithm
            && (text == claimed || text.split('-').next() == Some(&claimed))
    };
    let has_type =
        (request.input.checksum_type.as_ref()).is_none_or(|t| *t == checksum::kind(&checksum));
    match claim.is_none_or(is_right) && has_type {
        true => Ok(Some(checksum)),
        false => Err(s3_error!(
            BadDigest,
            "the parts do not give that {name} checksum"
        )),
    }
}
