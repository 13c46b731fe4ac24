//! The routes that make, list and revoke S3's access keys.

use axum::extract::{Path, Query, State};
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::{delete, get};
use axum::{Json, Router};
use planaria_gateway::http::{NoBody, NoQuery, Refusal};
use planaria_gateway::{AccessKeyError, ListedKey};
use planaria_wire::blocking;
use serde::{Deserialize, Serialize};

use crate::Handle;

/// The body of `GET /v1/s3-keys`.
#[derive(Serialize, Deserialize)]
pub(crate) struct KeyListing {
    pub(crate) keys: Vec<ListedKey>,
}

/// The query of `POST /v1/s3-keys`.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct KeyLimits {
    pub(crate) bucket: Option<String>,
    #[serde(default)]
    pub(crate) read_only: bool,
}

pub(super) fn routes() -> Router<Handle> {
    Router::new()
        .route("/v1/s3-keys", get(list).post(create))
        .route("/v1/s3-keys/{access_key}", delete(remove))
}

async fn list(State(handle): State<Handle>, _: NoQuery) -> Json<KeyListing> {
    Json(KeyListing {
        keys: handle.access_keys.list(),
    })
}

async fn create(
    State(handle): State<Handle>,
    Query(limits): Query<KeyLimits>,
    _: NoBody,
) -> Result<impl IntoResponse, Refusal> {
    let key = blocking(move || handle.access_keys.create(limits.bucket, limits.read_only));
    let key = key.await.map_err(refusal)?;
    let headers = [(header::CACHE_CONTROL, "no-store")];
    Ok((StatusCode::CREATED, headers, Json(key)))
}

async fn remove(
    State(handle): State<Handle>,
    Path(access_key): Path<String>,
    _: NoQuery,
) -> Result<StatusCode, Refusal> {
    let removed = blocking(move || handle.access_keys.remove(&access_key));
    removed.await.map_err(refusal)?;
    Ok(StatusCode::NO_CONTENT)
}

fn refusal(error: AccessKeyError) -> Refusal {
    let status = match error {
        AccessKeyError::BadBucket(_) => StatusCode::BAD_REQUEST,
        AccessKeyError::Unknown => StatusCode::NOT_FOUND,
        AccessKeyError::TooMany => StatusCode::CONFLICT,
        _ => StatusCode::INTERNAL_SERVER_ERROR,
    };
    Refusal(status, error.to_string())
}
