//! The ports for clients. The HTTP API is the gateway's routes beside the controller's own, behind
//! the bearer token. S3 has a port to itself.

mod access_keys;
mod dashboard;
mod listing;
mod metrics;
mod nodes;
mod ports;
mod recovery;
mod server;
mod tls;

use axum::extract::{Query, Request, State};
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use planaria_gateway::http::{NoQuery, Refusal, bucket_routes, errors_as_json, without_validators};
use planaria_model::units;
use planaria_wire::{ApiToken, blocking};
use serde::Deserialize;

pub(crate) use self::access_keys::{KeyLimits, KeyListing};
pub(crate) use self::listing::ListQuery;
pub use self::listing::ObjectPage;
pub(crate) use self::metrics::standby_metrics;
pub(crate) use self::ports::{Ports, Served};
pub use self::tls::TlsFiles;
use crate::{Events, Handle, TraceRow};

/// What `/healthz` says on the controller that decides.
pub(crate) const ACTIVE: &str = "ok\n";

/// What answers on each of the ports.
#[derive(Clone)]
pub(crate) struct Routes {
    pub(crate) http: Router,
    pub(crate) s3: Router,
}

impl Routes {
    /// The routes of a controller that decides, for those ports that it has.
    pub(crate) fn new(handle: &Handle, token: ApiToken, region: String, served: &Served) -> Self {
        let (gateway, keys) = (handle.gateway.clone(), handle.access_keys.clone());
        let http = served.http.then(|| api(handle.clone(), token));
        let s3 = (served.s3).then(|| planaria_gateway::s3::routes(gateway, keys, region));
        let (http, s3) = (http.unwrap_or_default(), s3.unwrap_or_default());
        Self { http, s3 }
    }
}

fn api(handle: Handle, token: ApiToken) -> Router {
    let dashboard = dashboard::Dashboard::start(handle.clone());
    let guarded = Router::new()
        .route("/v1/objects", get(listing::list))
        .route("/v1/status", get(status))
        .route("/v1/events", get(events))
        .route("/v1/trace", get(trace))
        .route("/v1/waive-grace", post(waive_grace))
        .merge(access_keys::routes())
        .merge(bucket_routes(handle.gateway.clone()))
        .merge(nodes::routes())
        .merge(recovery::routes())
        .merge(dashboard.guarded_routes())
        .route_layer(middleware::from_fn(without_validators))
        .merge(planaria_gateway::http::routes(handle.gateway.clone()))
        .layer(middleware::from_fn_with_state(token, authorize));
    Router::new()
        .route("/healthz", get(health))
        .route("/metrics", get(metrics::scrape))
        .merge(dashboard.open_routes())
        .route_layer(middleware::from_fn(without_validators))
        .merge(guarded)
        .fallback(async || Refusal(StatusCode::NOT_FOUND, "there is no such route".into()))
        .layer(middleware::from_fn(check_expectation))
        .layer(middleware::map_response(errors_as_json))
        .with_state(handle)
}

/// An error in the form that clients of the HTTP API read.
pub(crate) fn refuse(status: StatusCode, message: &str) -> Response {
    Refusal(status, message.into()).into_response()
}

/// The same for S3 clients. The message must have no markup in it.
pub(crate) fn refuse_s3(status: StatusCode, message: &str) -> Response {
    let code = match status {
        StatusCode::SERVICE_UNAVAILABLE => "SlowDown",
        _ => "InvalidRequest",
    };
    let body = format!("<Error><Code>{code}</Code><Message>{message}</Message></Error>");
    (status, [(header::CONTENT_TYPE, "application/xml")], body).into_response()
}

async fn authorize(State(token): State<ApiToken>, request: Request, next: Next) -> Response {
    let shown = request
        .headers()
        .get(header::AUTHORIZATION)
        .and_then(|value| {
            let (scheme, shown) = value.to_str().ok()?.split_once(' ')?;
            scheme
                .eq_ignore_ascii_case("bearer")
                .then(|| shown.parse::<ApiToken>().ok())?
        });
    if shown == Some(token) {
        return next.run(request).await;
    }
    let message = "the API token is missing or wrong: use the one in tokens/api in the \
                   controller's data folder";
    let challenge = [(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"))];
    (challenge, Refusal(StatusCode::UNAUTHORIZED, message.into())).into_response()
}

async fn check_expectation(request: Request, next: Next) -> Result<Response, Refusal> {
    let is_known = |value: &HeaderValue| value.as_bytes().eq_ignore_ascii_case(b"100-continue");
    let expectations = request.headers().get_all(header::EXPECT);
    if !expectations.iter().all(is_known) {
        let message = "the only Expect that is supported is 100-continue";
        return Err(Refusal(StatusCode::EXPECTATION_FAILED, message.into()));
    }
    Ok(next.run(request).await)
}

async fn health(State(handle): State<Handle>) -> Result<&'static str, Refusal> {
    Ok(handle.mailbox.ask(|_| ACTIVE).await?)
}

async fn trace(State(handle): State<Handle>, _: NoQuery) -> Result<Json<Vec<TraceRow>>, Refusal> {
    Ok(Json(
        handle.mailbox.ask(|driver| driver.machine.trace()).await?,
    ))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct StatusQuery {
    #[serde(default)]
    holders: bool,
    #[serde(default)]
    summary: bool,
}

async fn status(
    State(handle): State<Handle>,
    Query(query): Query<StatusQuery>,
) -> Result<Response, Refusal> {
    let status = match (query.summary, query.holders) {
        (false, holders) => handle.status(holders).await?,
        (true, false) => handle.summary().await?,
        (true, true) => {
            let message = "a summary has no holders: ask for one or the other";
            return Err(Refusal(StatusCode::BAD_REQUEST, message.into()));
        }
    };
    Ok(blocking(move || Json(status).into_response()).await)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct EventsQuery {
    #[serde(default)]
    from: u64,
}

async fn events(
    State(handle): State<Handle>,
    Query(query): Query<EventsQuery>,
) -> Result<Json<Events>, Refusal> {
    Ok(Json(handle.events(query.from).await?))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WaiverQuery {
    #[serde(default, rename = "for")]
    duration: String,
}

/// A waiver lapses by itself, so that whoever asked for it may die without leaving it in force.
async fn waive_grace(
    State(handle): State<Handle>,
    Query(query): Query<WaiverQuery>,
) -> Result<StatusCode, Refusal> {
    let seconds = units::parse_duration(&query.duration).ok();
    let Some(seconds) = seconds.filter(|&seconds| seconds <= 3600.0) else {
        let message = "say for how long, from 0 to 1h, as in ?for=30s";
        return Err(Refusal(StatusCode::BAD_REQUEST, message.into()));
    };
    handle.waive_grace(seconds).await?;
    Ok(StatusCode::NO_CONTENT)
}
