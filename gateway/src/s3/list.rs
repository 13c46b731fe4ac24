//! The listings of a bucket: its objects in three forms, and its uploads.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use planaria_protocol::{Listing, Name, Page, Space};
use s3s::dto::{
    CommonPrefix, EncodingType, ListMultipartUploadsInput, ListMultipartUploadsOutput,
    ListObjectVersionsInput, ListObjectVersionsOutput, ListObjectsInput, ListObjectsOutput,
    ListObjectsV2Input, ListObjectsV2Output, MultipartUpload, Object, ObjectVersion,
};
use s3s::{S3Result, s3_error};

use super::checksum;
use super::store::{STORAGE_CLASS, Store, VERSION_ID, check_version, owner, page_size};
use crate::gateway::Version;

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'/')
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');
/// The Java SDKs decode the prefix of a version 1 listing, and boto3 does not. A bare line feed is
/// right for both, and ceph/s3-tests asks for it.
const ESCAPED_IN_V1_PREFIX: &AsciiSet = &ESCAPED.remove(b'\n');

/// What all listings are asked, in terms of keys.
struct Query<'a> {
    bucket: &'a str,
    prefix: &'a str,
    delimiter: &'a str,
    limit: usize,
    /// Whether keys are to be percent-encoded in the answer.
    encoded: bool,
}

/// The query of a listing's input, with the field that has the size of its page.
macro_rules! query {
    ($input:ident, $limit:ident) => {
        Query {
            bucket: &$input.bucket,
            prefix: $input.prefix.as_deref().unwrap_or_default(),
            delimiter: $input.delimiter.as_deref().unwrap_or_default(),
            limit: page_size($input.$limit)?,
            encoded: is_encoded($input.encoding_type.as_ref())?,
        }
    };
}

impl Store {
    pub(super) async fn list_v1(&self, input: ListObjectsInput) -> S3Result<ListObjectsOutput> {
        let query = query!(input, max_keys);
        let marker = input.marker.as_deref().unwrap_or_default();
        let page = self.page(Space::Objects, &query, marker).await?;
        let prefix = match query.encoded {
            true => utf8_percent_encode(query.prefix, ESCAPED_IN_V1_PREFIX).to_string(),
            false => query.prefix.into(),
        };
        Ok(ListObjectsOutput {
            name: Some(query.bucket.into()),
            prefix: Some(prefix),
            marker: Some(query.show(marker)),
            max_keys: Some(query.limit as i32),
            is_truncated: Some(page.next.is_some()),
            contents: Some(query.objects(&page, true)),
            common_prefixes: query.groups(&page),
            delimiter: query.shown_delimiter(),
            next_marker: page.next.as_ref().map(|next| query.show_name(next)),
            encoding_type: input.encoding_type.clone(),
            ..ListObjectsOutput::default()
        })
    }

    pub(super) async fn list_v2(&self, input: ListObjectsV2Input) -> S3Result<ListObjectsV2Output> {
        let query = query!(input, max_keys);
        let after = match input.continuation_token.as_deref() {
            None | Some("") => input.start_after.clone().unwrap_or_default(),
            Some(token) => (URL_SAFE_NO_PAD.decode(token).ok())
                .and_then(|key| String::from_utf8(key).ok())
                .ok_or_else(|| s3_error!(InvalidArgument, "the continuation token is not valid"))?,
        };
        let page = self.page(Space::Objects, &query, &after).await?;
        let with_owner = input.fetch_owner == Some(true);
        let token = |next: &String| URL_SAFE_NO_PAD.encode(query.key(next));
        Ok(ListObjectsV2Output {
            name: Some(query.bucket.into()),
            prefix: Some(query.show(query.prefix)),
            max_keys: Some(query.limit as i32),
            key_count: Some((page.entries.len() + page.groups.len()) as i32),
            continuation_token: input.continuation_token.clone(),
            is_truncated: Some(page.next.is_some()),
            next_continuation_token: page.next.as_ref().map(token),
            contents: Some(query.objects(&page, with_owner)),
            common_prefixes: query.groups(&page),
            delimiter: query.shown_delimiter(),
            encoding_type: input.encoding_type.clone(),
            start_after: input.start_after.as_ref().map(|key| query.show(key)),
            ..ListObjectsV2Output::default()
        })
    }

    pub(super) async fn list_versions(
        &self,
        input: ListObjectVersionsInput,
    ) -> S3Result<ListObjectVersionsOutput> {
        let version_marker = input.version_id_marker.as_deref();
        check_version(version_marker.filter(|id| !id.is_empty()))?;
        let query = query!(input, max_keys);
        let marker = input.key_marker.as_deref().unwrap_or_default();
        let page = self.page(Space::Objects, &query, marker).await?;
        let versions = page.entries.iter().map(|version| ObjectVersion {
            e_tag: version.e_tag(),
            is_latest: Some(true),
            key: Some(query.show_name(&version.label.name.text)),
            last_modified: version.timestamp(),
            owner: owner(),
            size: version.length(),
            storage_class: Some(STORAGE_CLASS.to_owned().into()),
            version_id: Some(VERSION_ID.into()),
            ..ObjectVersion::default()
        });
        Ok(ListObjectVersionsOutput {
            name: Some(query.bucket.into()),
            prefix: Some(query.show(query.prefix)),
            key_marker: Some(query.show(marker)),
            version_id_marker: Some(input.version_id_marker.clone().unwrap_or_default()),
            max_keys: Some(query.limit as i32),
            is_truncated: Some(page.next.is_some()),
            next_key_marker: page.next.as_ref().map(|next| query.show_name(next)),
            next_version_id_marker: page.next.as_ref().map(|_| VERSION_ID.into()),
            versions: Some(versions.collect()),
            common_prefixes: query.groups(&page),
            delimiter: query.shown_delimiter(),
            encoding_type: input.encoding_type.clone(),
            ..ListObjectVersionsOutput::default()
        })
    }

    pub(super) async fn list_uploads(
        &self,
        input: ListMultipartUploadsInput,
    ) -> S3Result<ListMultipartUploadsOutput> {
        let query = query!(input, max_uploads);
        let marker = input.key_marker.as_deref().unwrap_or_default();
        // An upload's name is its key, a zero byte and its id, and ids sort before a tilde.
        let after = match (marker, input.upload_id_marker.as_deref()) {
            ("", _) => String::new(),
            (key, None | Some("")) => format!("{key}\0~"),
            (key, Some(id)) => format!("{key}\0{id}"),
        };
        let page = self.page(Space::Uploads, &query, &after).await?;
        let uploads = page.entries.iter().filter_map(|record| {
            let (name, id) = record.label.name.as_upload()?;
            let checksum = record.checksum();
            Some(MultipartUpload {
                checksum_algorithm: checksum.map(checksum::algorithm_name),
                checksum_type: checksum.map(checksum::kind),
                initiated: record.timestamp(),
                key: Some(query.show_name(name)),
                owner: owner(),
                storage_class: Some(STORAGE_CLASS.to_owned().into()),
                upload_id: Some(id.to_string()),
                ..MultipartUpload::default()
            })
        });
        let next = page.next.as_ref().map(|it| Name::new(Space::Uploads, it));
        let (next_name, next_id) = match next.as_ref().map(|next| (next, next.as_upload())) {
            Some((_, Some((name, id)))) => (Some(name), Some(id.to_string())),
            Some((group, None)) => (Some(group.text.as_str()), None),
            None => (None, None),
        };
        Ok(ListMultipartUploadsOutput {
            bucket: Some(query.bucket.into()),
            prefix: Some(query.show(query.prefix)),
            key_marker: Some(query.show(marker)),
            upload_id_marker: Some(input.upload_id_marker.clone().unwrap_or_default()),
            max_uploads: Some(query.limit as i32),
            is_truncated: Some(next.is_some()),
            next_key_marker: next_name.map(|name| query.show_name(name)),
            next_upload_id_marker: next_id,
            uploads: Some(uploads.collect()),
            common_prefixes: query.groups(&page),
            delimiter: query.shown_delimiter(),
            encoding_type: input.encoding_type.clone(),
            ..ListMultipartUploadsOutput::default()
        })
    }

    async fn page(&self, space: Space, query: &Query<'_>, after: &str) -> S3Result<Page<Version>> {
        self.bucket(query.bucket).await?;
        let name = |key| Name::of_key(query.bucket, key).text;
        let mut listing = Listing::new(space, name(query.prefix), query.limit);
        (listing.after, listing.delimiter) = (name(after), query.delimiter.into());
        Ok(self.gateway.list(listing).await?)
    }
}

impl Query<'_> {
    fn key<'a>(&self, name: &'a str) -> &'a str {
        name.get(self.bucket.len() + 1..).unwrap_or_default()
    }

    fn show(&self, key: &str) -> String {
        match self.encoded {
            true => utf8_percent_encode(key, ESCAPED).to_string(),
            false => key.into(),
        }
    }

    fn show_name(&self, name: &str) -> String {
        self.show(self.key(name))
    }

    fn shown_delimiter(&self) -> Option<String> {
        (!self.delimiter.is_empty()).then(|| self.show(self.delimiter))
    }

    fn groups(&self, page: &Page<Version>) -> Option<Vec<CommonPrefix>> {
        let groups = page.groups.iter().map(|group| CommonPrefix {
            prefix: Some(self.show_name(group)),
        });
        Some(groups.collect())
    }

    fn objects(&self, page: &Page<Version>, with_owner: bool) -> Vec<Object> {
        let objects = page.entries.iter().map(|version| Object {
            checksum_algorithm: version
                .checksum()
                .map(|it| vec![checksum::algorithm_name(it)]),
            checksum_type: version.checksum().map(checksum::kind),
            e_tag: version.e_tag(),
            key: Some(self.show_name(&version.label.name.text)),
            last_modified: version.timestamp(),
            owner: with_owner.then(owner).flatten(),
            size: version.length(),
            storage_class: Some(STORAGE_CLASS.to_owned().into()),
            ..Object::default()
        });
        objects.collect()
    }
}

fn is_encoded(encoding: Option<&EncodingType>) -> S3Result<bool> {
    match encoding.map(EncodingType::as_str) {
        None | Some("") => Ok(false),
        Some(EncodingType::URL) => Ok(true),
        Some(_) => Err(s3_error!(InvalidArgument, "the only encoding-type is url")),
    }
}
