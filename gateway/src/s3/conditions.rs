//! S3's conditions, which are over ETags and dates.

use std::time::SystemTime;

use axum::http::HeaderMap;
use s3s::{S3Error, S3Result, s3_error};

use super::headers::text;
use super::store::Store;
use crate::gateway::Version;
use crate::{Condition, GatewayError, Name, PutError, Versions};

/// The conditional headers of a request, or those about the source of a copy.
pub(super) struct Conditions {
    if_match: Option<String>,
    if_none_match: Option<String>,
    unmodified_since: Option<SystemTime>,
    modified_since: Option<SystemTime>,
}

impl Conditions {
    /// Reads the headers whose names are `prefix` and then `if-match` and so on.
    pub(super) fn parse(headers: &HeaderMap, prefix: &str) -> Self {
        let field = |name| text(headers, format!("{prefix}if-{name}"));
        let date = |name| httpdate::parse_http_date(field(name)?).ok();
        Self {
            if_match: field("match").map(Into::into),
            if_none_match: field("none-match").map(Into::into),
            unmodified_since: date("unmodified-since"),
            modified_since: date("modified-since"),
        }
    }

    /// Whether the client has this version already. The error is that it expects another.
    pub(super) fn is_not_modified(&self, version: &Version) -> S3Result<bool> {
        let is_expected = match (&self.if_match, self.unmodified_since) {
            (Some(tags), _) => names(tags, version, false),
            (None, date) => date.is_none_or(|date| version.modified() <= date),
        };
        if !is_expected {
            return Err(failed());
        }
        Ok(match (&self.if_none_match, self.modified_since) {
            (Some(tags), _) => names(tags, version, true),
            (None, date) => date.is_some_and(|date| version.modified() <= date),
        })
    }

    pub(super) fn matching(etag: Option<String>) -> Self {
        Self {
            if_match: etag,
            ..Self::parse(&HeaderMap::new(), "")
        }
    }

    /// Judges the conditions of a write. What it returns demands that the name still stands for
    /// what was judged when the write takes effect.
    pub(super) async fn for_write(&self, store: &Store, name: &Name) -> S3Result<Condition> {
        let mut condition = Condition::default();
        if self.if_match.is_none() && self.if_none_match.is_none() {
            return Ok(condition);
        }
        match store.gateway.current(name.clone()).await? {
            Some(version) if self.is_not_modified(&version)? => return Err(failed()),
            Some(version) => {
                condition.if_match = Some(Versions::Listed(vec![version.manifest.id()]));
            }
            None if self.if_match.is_some() => {
                return Err(s3_error!(
                    NoSuchKey,
                    "there is no object for If-Match to match"
                ));
            }
            None => condition.if_none_match = Some(Versions::Any),
        }
        Ok(condition)
    }
}

pub(super) fn failed() -> S3Error {
    GatewayError::Put(PutError::ConditionFailed).into()
}

/// Whether a list of ETags names this version. S3's clients often leave out the quotes.
fn names(tags: &str, version: &Version, weak_tags_count: bool) -> bool {
    let etag = version.etag();
    tags.split(',').map(str::trim).any(|tag| {
        let strong = tag.strip_prefix("W/").filter(|_| weak_tags_count);
        tag == "*" || strong.unwrap_or(tag).trim_matches('"') == etag
    })
}
