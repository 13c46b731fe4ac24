//! The conditional headers of RFC 9110, section 13.

use std::time::SystemTime;

use axum::extract::Request;
use axum::http::header::{self, HeaderName};
use axum::http::{HeaderMap, Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use planaria_coding::ObjectId;
use planaria_protocol::internal::Entry;
use planaria_protocol::{Condition, PutError, Versions};

use super::refusal::Refusal;
use crate::{Gateway, GatewayError};

/// A request's conditions. Dates are in seconds since 1970, and a date that RFC 9110 says to ignore
/// is left out.
pub(super) struct Preconditions {
    tags: Condition,
    unmodified_since: Option<u64>,
    modified_since: Option<u64>,
}

impl Preconditions {
    pub(super) fn parse(headers: &HeaderMap) -> Result<Self, Refusal> {
        let if_match = versions(headers, header::IF_MATCH)?;
        let if_none_match = versions(headers, header::IF_NONE_MATCH)?;
        Ok(Self {
            unmodified_since: date(headers, header::IF_UNMODIFIED_SINCE)
                .filter(|_| if_match.is_none()),
            modified_since: date(headers, header::IF_MODIFIED_SINCE)
                .filter(|_| if_none_match.is_none()),
            tags: Condition::new(if_match, if_none_match),
        })
    }

    /// Whether a GET or a HEAD of this version is to be answered with 304. The error is a 412.
    pub(super) fn is_not_modified(&self, version: &Entry) -> Result<bool, Refusal> {
        let names_it = |versions: &Versions| versions.contains(version.id());
        if !self.tags.if_match.as_ref().is_none_or(names_it) {
            return Err(GatewayError::Put(PutError::ConditionFailed).into());
        }
        self.check_unmodified(version)?;
        let is_old = self.modified_since >= Some(modified(version));
        Ok(is_old || self.tags.if_none_match.as_ref().is_some_and(names_it))
    }

    /// The condition for a PUT or a DELETE. A date is judged here, and the condition then demands
    /// that the name still stands for what was judged.
    pub(super) async fn for_write(
        headers: &HeaderMap,
        gateway: &Gateway,
        name: &str,
    ) -> Result<Condition, Refusal> {
        let mut given = Self::parse(headers)?;
        if given.unmodified_since.is_some() {
            match gateway.controller.current(name.into()).await? {
                Some(version) => {
                    given.check_unmodified(&version)?;
                    given.tags.if_match = Some(Versions::Listed(vec![version.id()]));
                }
                None => given.tags.if_none_match = Some(Versions::Any),
            }
        }
        Ok(given.tags)
    }

    fn check_unmodified(&self, version: &Entry) -> Result<(), Refusal> {
        if self
            .unmodified_since
            .is_some_and(|date| modified(version) > date)
        {
            let message = "the object was put after the date in If-Unmodified-Since, so nothing \
                           was done: read its Last-Modified again";
            return Err(Refusal(StatusCode::PRECONDITION_FAILED, message.into()));
        }
        Ok(())
    }
}

/// Middleware that honours conditions on routes that have no entity tag and no date. What a GET
/// reads there always exists, and the target of any other method has no representation.
pub async fn without_validators(request: Request, next: Next) -> Result<Response, Refusal> {
    let tags = Preconditions::parse(request.headers())?.tags;
    let exists = matches!(*request.method(), Method::GET | Method::HEAD);
    let names_it = |versions| exists && versions == Versions::Any;
    if !tags.if_match.is_none_or(names_it) {
        let message = "this route has no ETag: leave If-Match out";
        return Err(Refusal(StatusCode::PRECONDITION_FAILED, message.into()));
    }
    Ok(match tags.if_none_match.is_some_and(names_it) {
        true => StatusCode::NOT_MODIFIED.into_response(),
        false => next.run(request).await,
    })
}

/// Whether `If-Range` lets the `Range` count. A date never does: two versions can be put in one
/// second, so it is not a strong validator.
pub(super) fn range_applies(headers: &HeaderMap, version: &Entry) -> bool {
    let mut given = headers.get_all(header::IF_RANGE).iter();
    given.all(|tag| *tag == etag(version))
}

pub(super) fn etag(version: &Entry) -> String {
    format!("\"{}\"", version.id())
}

pub(super) fn last_modified(version: &Entry) -> String {
    httpdate::fmt_http_date(crate::gateway::modified(version))
}

/// A version's number is the time of its put, in microseconds since 1970.
fn modified(version: &Entry) -> u64 {
    version.version() / 1_000_000
}

fn date(headers: &HeaderMap, name: HeaderName) -> Option<u64> {
    let [value] = Vec::from_iter(headers.get_all(name))[..] else {
        return None;
    };
    let date = httpdate::parse_http_date(value.to_str().ok()?).ok()?;
    Some(date.duration_since(SystemTime::UNIX_EPOCH).ok()?.as_secs())
}

/// The versions that all lines of `If-Match` or `If-None-Match` name together. A malformed one is
/// refused, since to ignore it could overwrite what it was meant to protect.
fn versions(headers: &HeaderMap, name: HeaderName) -> Result<Option<Versions>, Refusal> {
    let lines = headers.get_all(&name).iter();
    let lines = Vec::from_iter(lines.map(|line| String::from_utf8_lossy(line.as_bytes())));
    if lines.is_empty() {
        return Ok(None);
    }
    let weak_tags_count = name == header::IF_NONE_MATCH;
    let Some(versions) = parse_tags(&lines.join(","), weak_tags_count) else {
        let message = format!("{name} must be * or a list of ETags, each with its double quotes");
        return Err(Refusal(StatusCode::BAD_REQUEST, message));
    };
    Ok(Some(versions))
}

/// A well-formed tag that is not a version's id names no version, and is left out.
fn parse_tags(list: &str, weak_tags_count: bool) -> Option<Versions> {
    const SEPARATORS: [char; 3] = [',', ' ', '\t'];
    let (mut rest, mut ids) = (list.trim_matches(SEPARATORS), Vec::new());
    if rest == "*" {
        return Some(Versions::Any);
    }
    while !rest.is_empty() {
        let weak = rest.strip_prefix("W/");
        let (tag, after) = weak.unwrap_or(rest).strip_prefix('"')?.split_once('"')?;
        if weak.is_none() || weak_tags_count {
            let id = tag.parse::<ObjectId>().ok();
            ids.extend(id.filter(|id| id.to_string() == tag));
        }
        rest = after.trim_start_matches(SEPARATORS);
    }
    Some(Versions::Listed(ids))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_of_tags_is_compared_character_by_character() {
        let id = ObjectId::from_bytes([0xab; 16]);
        let listed = |ids: &[ObjectId]| Some(Versions::Listed(ids.into()));
        for (list, strong, weak) in [
            (" * ".into(), Some(Versions::Any), Some(Versions::Any)),
            (format!("\"a,b\" ,, \"{id}\""), listed(&[id]), listed(&[id])),
            (format!("W/\"{id}\""), listed(&[]), listed(&[id])),
            (format!("\"{id}\"").to_uppercase(), listed(&[]), listed(&[])),
            (id.to_string(), None, None),
            (format!("\"{id}"), None, None),
            (format!("*, \"{id}\""), None, None),
        ] {
            assert_eq!(
                [false, true].map(|weak| parse_tags(&list, weak)),
                [strong, weak],
                "{list}"
            );
        }
    }
}
