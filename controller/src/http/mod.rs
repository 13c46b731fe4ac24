//! The ports for clients. The HTTP API is the gateway's routes beside the controller's own, behind
//! the bearer token. S3 has a port to itself.

mod access_keys;
mod connection;
mod dashboard;
mod direct;
mod listing;
mod metrics;
mod nodes;
mod places;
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
use planaria_gateway::internal::{S3Metrics, s3_routes};
use planaria_model::units;
use planaria_protocol::ApiToken;
use planaria_wire::blocking;
use serde::Deserialize;

pub(crate) use self::access_keys::{KeyLimits, KeyListing};
pub(crate) use self::direct::DirectRoute;
pub(crate) use self::listing::ListQuery;
pub use self::listing::ObjectPage;
pub(crate) use self::metrics::{metrics_page, standby_metrics};
pub(crate) use self::ports::{Ports, Served};
pub(crate) use self::server::Refuse;
pub use self::tls::TlsFiles;
use crate::machine::internal::Event;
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
        let metrics = S3Metrics::default();
        let http = (served.http).then(|| api(handle.clone(), token, metrics.clone()));
        let s3 = (served.s3).then(|| s3_routes(gateway, keys, region, &served.s3_domains, metrics));
        let (http, s3) = (http.unwrap_or_default(), s3.unwrap_or_default());
        handle.gateways.set_api(http.clone());
        Self { http, s3 }
    }
}

fn api(handle: Handle, token: ApiToken, s3_metrics: S3Metrics) -> Router {
    let [open_dashboard, guarded_dashboard] = dashboard::routes(handle.clone());
    let check_token = move |request, next| {
        let token = token.clone();
        authorize(move |shown| *shown == token, request, next)
    };
    let guarded = Router::new()
        .route("/v1/direct", get(direct::route))
        .route("/v1/objects", get(listing::list))
        .route("/v1/status", get(status))
        .route("/v1/events", get(events))
        .route("/v1/trace", get(trace))
        .route("/v1/waive-grace", post(waive_grace))
        .merge(access_keys::routes())
        .merge(bucket_routes(handle.gateway.clone()))
        .merge(nodes::routes())
        .merge(recovery::routes())
        .merge(guarded_dashboard)
        .route_layer(middleware::from_fn(without_validators))
        .merge(planaria_gateway::http::routes(handle.gateway.clone()))
        .layer(middleware::from_fn(check_token));
    let scrape = |handle| metrics::scrape(handle, s3_metrics);
    Router::new()
        .route("/healthz", get(health))
        .route("/metrics", get(scrape))
        .merge(open_dashboard)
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
        StatusCode::SERVICE_UNAVAILABLE => "ServiceUnavailable",
        _ => "InvalidRequest",
    };
    let body = format!("<Error><Code>{code}</Code><Message>{message}</Message></Error>");
    (status, [(header::CONTENT_TYPE, "application/xml")], body).into_response()
}

pub(crate) async fn authorize(
    accepts: impl FnOnce(&ApiToken) -> bool,
    request: Request,
    next: Next,
) -> Response {
    let field = request.headers().get(header::AUTHORIZATION);
    let field = field.and_then(|value| value.to_str().ok()?.split_once(' '));
    let bearer = field.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
    let shown = bearer.and_then(|(_, shown)| shown.parse::<ApiToken>().ok());
    if shown.as_ref().is_some_and(accepts) {
        return next.run(request).await;
    }
    let message = "the API token is missing or wrong: use the one in tokens/api in the \
                   controller's data folder";
    let challenge = [(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"))];
    (challenge, Refusal(StatusCode::UNAUTHORIZED, message.into())).into_response()
}

pub(crate) async fn check_expectation(request: Request, next: Next) -> Result<Response, Refusal> {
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

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct StatusQuery {
    holders: bool,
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
    let waiver = Event::GraceWaived(seconds);
    handle.mailbox.ask(|driver| driver.handle(waiver)).await?;
    Ok(StatusCode::NO_CONTENT)
}
