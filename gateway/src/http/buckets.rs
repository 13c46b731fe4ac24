//! `GET /v1/buckets` and `PUT /v1/buckets/{name}`.

use axum::extract::{Path, Query, State};
use axum::routing::{get, put};
use axum::{Json, Router};
use planaria_protocol::Options;
use serde::{Deserialize, Serialize};

use super::refusal::Refusal;
use super::request::{NoBody, NoQuery};
use crate::{Bucket, Gateway};

/// The body of `GET /v1/buckets`.
#[derive(Serialize, Deserialize)]
#[non_exhaustive]
pub struct BucketListing {
    /// Every bucket, by name.
    pub buckets: Vec<Bucket>,
}

/// The routes of buckets, for whoever serves them to put behind its own access check.
pub fn bucket_routes<S>(gateway: Gateway) -> Router<S> {
    Router::new()
        .route("/v1/buckets", get(list))
        .route("/v1/buckets/{name}", put(set))
        .with_state(gateway)
}

async fn list(State(gateway): State<Gateway>, _: NoQuery) -> Result<Json<BucketListing>, Refusal> {
    let buckets = gateway.buckets().await?;
    Ok(Json(BucketListing { buckets }))
}

async fn set(
    State(gateway): State<Gateway>,
    Path(name): Path<String>,
    Query(query): Query<Vec<(String, String)>>,
    _: NoBody,
) -> Result<Json<Bucket>, Refusal> {
    let options = Options::from_query(&query)?;
    Ok(Json(gateway.set_bucket(&name, &options).await?))
}
