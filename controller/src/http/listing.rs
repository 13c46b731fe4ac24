//! `GET /v1/objects`.

use axum::Json;
use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use planaria_gateway::http::Refusal;
use planaria_protocol::{Listing, Space};
use planaria_wire::blocking;
use serde::{Deserialize, Serialize};

use crate::shell::When;
use crate::{Handle, ObjectStatus};

/// Some of a cluster's objects, in the order of their names' bytes.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ObjectPage {
    /// The objects, without their holders.
    pub objects: Vec<ObjectStatus>,
    /// If there are more, the name to ask after.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub next: Option<String>,
    /// As [`Status::locked`](crate::Status::locked). Any of those may have a name that belongs here.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub locked: usize,
}

impl ObjectPage {
    /// The highest limit that a request may give.
    pub const MAX_OBJECTS: usize = 1000;
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ListQuery {
    pub(crate) prefix: String,
    pub(crate) after: String,
    pub(crate) limit: Option<usize>,
}

pub(super) async fn list(
    State(handle): State<Handle>,
    Query(query): Query<ListQuery>,
) -> Result<Response, Refusal> {
    let limit = match query.limit {
        None => ObjectPage::MAX_OBJECTS,
        Some(limit @ 1..=ObjectPage::MAX_OBJECTS) => limit,
        Some(_) => {
            let message = format!("limit must be from 1 to {}", ObjectPage::MAX_OBJECTS);
            return Err(Refusal(StatusCode::BAD_REQUEST, message));
        }
    };
    let mut listing = Listing::new(Space::Objects, query.prefix, limit);
    listing.after = query.after;
    let mut all = ObjectPage::default();
    loop {
        let asked = listing.clone();
        let look = (handle.mailbox).with_names(When::AtOnce, move |driver| {
            let machine = &mut driver.machine;
            (machine.visible_objects(&asked), machine.locked())
        });
        let (page, locked) = look.await?;
        all.objects.extend(page.entries);
        (all.next, all.locked) = (page.next, locked);
        match all.next.take_if(|_| query.limit.is_none()) {
            Some(after) => listing.after = after,
            None => break,
        }
    }
    Ok(blocking(move || Json(all).into_response()).await)
}

fn is_zero(count: &usize) -> bool {
    *count == 0
}
