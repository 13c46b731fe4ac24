//! S3's conditions, which are over ETags and dates.

use std::time::{Duration, SystemTime};

use axum::http::{HeaderMap, HeaderValue};
use chrono::DateTime;
use planaria_protocol::{Condition, Name, PutError, Versions};
use s3s::{S3Error, S3Result, s3_error};

use super::headers::text;
use super::store::Store;
use crate::GatewayError;
use crate::gateway::Version;

/// The conditional headers of a request, or those about the source of a copy.
#[derive(Default)]
pub(super) struct Conditions {
    if_match: Option<String>,
    if_none_match: Option<String>,
    unmodified_since: Option<SystemTime>,
    modified_since: Option<SystemTime>,
}

impl Conditions {
    /// Reads the headers whose names are `prefix` and then `if-match` and so on.
    pub(super) fn parse(headers: &HeaderMap, prefix: &str) -> Self {
        let tags = |name| {
            let lines = headers.get_all(format!("{prefix}if-{name}")).into_iter();
            let lines = Vec::from_iter(lines.map(|line| String::from_utf8_lossy(line.as_bytes())));
            (!lines.is_empty()).then(|| lines.join(","))
        };
        // HTTP says to ignore a date that is not one.
        let date = |name| parse_date(text(headers, format!("{prefix}if-{name}"))?);
        Self {
            if_match: tags("match"),
            if_none_match: tags("none-match"),
            unmodified_since: date("unmodified-since"),
            modified_since: date("modified-since"),
        }
    }

    /// Reads the conditions on a copy's source. They guard a write, so none may be ignored.
    pub(super) fn of_source(headers: &HeaderMap) -> S3Result<Self> {
        const PREFIX: &str = "x-amz-copy-source-";
        for name in ["if-modified-since", "if-unmodified-since"] {
            let dates = Vec::from_iter(headers.get_all(format!("{PREFIX}{name}")));
            let is_date = |date: &&HeaderValue| date.to_str().ok().and_then(parse_date).is_some();
            if dates.len() > 1 || !dates.iter().all(is_date) {
                return Err(s3_error!(
                    InvalidArgument,
                    "{PREFIX}{name} must be one date, such as Sun, 06 Nov 1994 08:49:37 GMT"
                ));
            }
        }
        Ok(Self::parse(headers, PREFIX))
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
            ..Self::default()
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
                condition.if_match = Some(Versions::Listed(vec![version.entry.id()]));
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

/// Reads a date of HTTP, or of the looser forms that SDKs write, such as with a one-digit day.
fn parse_date(text: &str) -> Option<SystemTime> {
    httpdate::parse_http_date(text).ok().or_else(|| {
        let without_weekday = text.split_once(',').map_or(text, |(_, rest)| rest.trim());
        let date = DateTime::parse_from_rfc2822(&without_weekday.replace("UTC", "GMT"));
        let date = date.or_else(|_| DateTime::parse_from_rfc3339(text)).ok()?;
        let seconds = Duration::from_secs(date.timestamp().try_into().unwrap_or(0));
        SystemTime::UNIX_EPOCH.checked_add(seconds)
    })
}

/// Whether a list of ETags names this version. S3's clients often leave out the quotes.
fn names(tags: &str, version: &Version, weak_tags_count: bool) -> bool {
    let etag = version.etag();
    tags.split(',').map(str::trim).any(|tag| {
        let strong = tag.strip_prefix("W/").filter(|_| weak_tags_count);
        tag == "*" || strong.unwrap_or(tag).trim_matches('"') == etag
    })
}
