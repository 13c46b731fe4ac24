//! GetObject, HeadObject and GetObjectAttributes.

use std::ops::Range;
use std::sync::Arc;

use axum::http::{HeaderMap, HeaderName, HeaderValue, header};
use planaria_protocol::Part;
use planaria_protocol::internal::Checksum;
use s3s::dto::{
    GetObjectAttributesInput, GetObjectAttributesOutput, GetObjectAttributesParts, GetObjectInput,
    GetObjectOutput, HeadObjectInput, HeadObjectOutput, ObjectPart,
};
use s3s::{S3Error, S3ErrorCode, S3Request, S3Response, S3Result, s3_error};

use super::answer::HasContent;
use super::checksum::{self, with_checksum};
use super::conditions::Conditions;
use super::headers::{self, text};
use super::sent::Sent;
use super::store::{STORAGE_CLASS, Store, page_size};
use crate::Download;
use crate::gateway::Version;
use crate::http::download;
use crate::http::range::{self, Wanted};

/// The bytes of an object that a request asks for.
struct Selection {
    range: Range<u64>,
    /// Whether the answer says which bytes these are.
    is_partial: bool,
    /// The checksum of just these bytes, if there is one.
    checksum: Option<Checksum>,
}

impl Store {
    pub(super) async fn get(
        &self,
        request: S3Request<GetObjectInput>,
    ) -> S3Result<S3Response<GetObjectOutput>> {
        let input = &request.input;
        let version = input.version_id.as_deref();
        let download = self.open(&input.bucket, &input.key, version).await?;
        let (headers, range) = self.answer(&request, &download, input.part_number).await?;
        let body = download::body(self.gateway.clone(), download, range).await?;
        let output = GetObjectOutput {
            body: Some(s3s::Body::http_body_unsync(body).into()),
            ..GetObjectOutput::default()
        };
        let mut response = S3Response::with_headers(output, headers);
        response.extensions.insert(HasContent);
        Ok(response)
    }

    pub(super) async fn head(
        &self,
        request: S3Request<HeadObjectInput>,
    ) -> S3Result<S3Response<HeadObjectOutput>> {
        let input = &request.input;
        let version = input.version_id.as_deref();
        let download = self.open(&input.bucket, &input.key, version).await?;
        let (headers, _) = self.answer(&request, &download, input.part_number).await?;
        Ok(S3Response::with_headers(Default::default(), headers))
    }

    pub(super) async fn attributes(
        &self,
        input: GetObjectAttributesInput,
    ) -> S3Result<GetObjectAttributesOutput> {
        let version = input.version_id.as_deref();
        let download = self.open(&input.bucket, &input.key, version).await?;
        let (version, mut output) = (&download.version, GetObjectAttributesOutput::default());
        output.last_modified = version.timestamp();
        let names = input.object_attributes.iter();
        for name in names.flat_map(|names| names.as_str().split(',')) {
            match name.trim() {
                "ETag" => output.e_tag = version.e_tag(),
                "ObjectSize" => output.object_size = version.length(),
                "StorageClass" => output.storage_class = Some(STORAGE_CLASS.to_owned().into()),
                "Checksum" => {
                    let checksum = version.checksum();
                    let fields = checksum::fields(checksum, parts(version).len());
                    output.checksum = checksum.and(Some(fields));
                }
                "ObjectParts" if parts(version).is_empty() || output.object_parts.is_some() => {}
                "ObjectParts" => output.object_parts = Some(self.part_list(version, &input).await?),
                other => {
                    return Err(s3_error!(
                        InvalidArgument,
                        "there is no attribute {other:?}"
                    ));
                }
            }
        }
        Ok(output)
    }

    async fn part_list(
        &self,
        version: &Version,
        input: &GetObjectAttributesInput,
    ) -> S3Result<GetObjectAttributesParts> {
        let (all, limit) = (parts(version), page_size(input.max_parts)?);
        let after = input.part_number_marker.unwrap_or(0);
        let rest = &all[all.partition_point(|part| i32::from(part.number) <= after)..];
        let mut listed = Vec::new();
        for &part in rest.iter().take(limit) {
            let checksum = self.part_checksum(version, part).await?;
            listed.push(with_checksum!(
                checksum::fields(checksum.as_ref(), 1),
                ObjectPart {
                    part_number: Some(part.number.into()),
                    size: part.size.try_into().ok(),
                }
            ));
        }
        Ok(GetObjectAttributesParts {
            is_truncated: Some(rest.len() > limit),
            max_parts: Some(limit as i32),
            part_number_marker: Some(after),
            next_part_number_marker: listed.last().and_then(|part| part.part_number),
            parts: Some(listed),
            total_parts_count: Some(all.len() as i32),
        })
    }

    /// The headers that answer a GET or a HEAD, and the bytes that go with them.
    async fn answer<T>(
        &self,
        request: &S3Request<T>,
        download: &Download,
        part_number: Option<i32>,
    ) -> S3Result<(HeaderMap, Range<u64>)> {
        let (version, asked) = (&download.version, &request.headers);
        let query = request.extensions.get::<Arc<Sent>>();
        let query = query.map_or(&[][..], |sent| &sent.parameters.0);
        let size = download.size();
        let mut headers = headers::to_send(&version.label.details.headers, query)?;
        set(&mut headers, "etag", format!("\"{}\"", version.etag()));
        let modified = httpdate::fmt_http_date(version.modified());
        set(&mut headers, "last-modified", modified);
        if Conditions::parse(asked, "").is_not_modified(version)? {
            set(&mut headers, "content-length", size);
            let mut answer = S3Error::new(S3ErrorCode::NotModified);
            answer.set_headers(headers);
            return Err(answer);
        }
        let selection = match part_number {
            Some(_) if asked.contains_key(header::RANGE) => {
                return Err(s3_error!(
                    InvalidRequest,
                    "ask for a range or a part, not both"
                ));
            }
            Some(number) => self.select_part(version, number).await?,
            None => select_range(version, asked)?,
        };
        let (range, count) = (selection.range, parts(version).len());
        if selection.is_partial && !range.is_empty() {
            set(&mut headers, "content-range", range::sent(&range, size));
        }
        if part_number.is_some() && count > 0 {
            set(&mut headers, "x-amz-mp-parts-count", count);
        }
        let wants_checksum = part_number.is_some() || asked.contains_key("x-amz-checksum-mode");
        if let (Some(whole), Some(own)) = (version.checksum(), &selection.checksum)
            && wants_checksum
        {
            headers.extend(checksum::headers(Some(own), count));
            let kind = checksum::kind(whole);
            set(&mut headers, "x-amz-checksum-type", kind.as_str());
        }
        if version.label.key.is_some() {
            set(&mut headers, "x-amz-server-side-encryption", "AES256");
        }
        set(&mut headers, "accept-ranges", "bytes");
        set(&mut headers, "content-length", range.end - range.start);
        Ok((headers, range))
    }

    /// Parts count from 1 in their order, whatever numbers they were uploaded under.
    async fn select_part(&self, version: &Version, number: i32) -> S3Result<Selection> {
        let all = parts(version);
        let position = usize::try_from(number).ok().and_then(|n| n.checked_sub(1));
        match position.and_then(|at| Some((all.get(..at)?, *all.get(at)?))) {
            Some((before, part)) => {
                let start = before.iter().map(|part| part.size).sum();
                Ok(Selection {
                    range: start..start + part.size,
                    is_partial: true,
                    checksum: self.part_checksum(version, part).await?,
                })
            }
            None if number == 1 => Ok(Selection {
                is_partial: true,
                ..whole(version)
            }),
            None => Err(s3_error!(InvalidPart, "the object has no part {number}")),
        }
    }

    /// A part's checksum, if the object's was made from those of its parts.
    async fn part_checksum(&self, object: &Version, part: Part) -> S3Result<Option<Checksum>> {
        if object.checksum().is_none() {
            return Ok(None);
        }
        let (_, label) = self.gateway.part(&object.label, part).await?;
        Ok(label.details.checksum)
    }
}

fn select_range(version: &Version, asked: &HeaderMap) -> S3Result<Selection> {
    let size = version.label.size;
    let applies =
        text(asked, header::IF_RANGE).is_none_or(|t| t.trim_matches('"') == version.etag());
    let wanted = text(asked, header::RANGE).filter(|_| applies);
    match wanted.map_or(Wanted::Whole, |wanted| range::parse(wanted, size)) {
        Wanted::Whole => Ok(whole(version)),
        Wanted::Part(range) => Ok(Selection {
            range,
            is_partial: true,
            checksum: None,
        }),
        Wanted::Beyond => Err(s3_error!(InvalidRange, "the object has {size} bytes")),
    }
}

fn whole(version: &Version) -> Selection {
    Selection {
        range: 0..version.label.size,
        is_partial: false,
        checksum: version.label.details.checksum.clone(),
    }
}

fn parts(version: &Version) -> &[Part] {
    let index = version.label.index.as_ref();
    index.map_or(&[], |index| &index.parts)
}

fn set(headers: &mut HeaderMap, name: &'static str, value: impl ToString) {
    if let Ok(value) = HeaderValue::try_from(value.to_string()) {
        headers.insert(HeaderName::from_static(name), value);
    }
}
