//! What answers on a gateway's two ports. It serves objects itself, and passes the rest of the HTTP
//! API on to the controller.

use axum::extract::{Request, State};
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::Response;
use axum::routing::get;
use axum::{Json, Router};
use planaria_gateway::http::{NoQuery, Refusal, errors_as_json, without_validators};
use planaria_gateway::internal::{Attachment, S3Metrics, s3_routes};
use planaria_gateway::{Gateway, Stopped};
use planaria_wire::Endpoint;
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::registry::Registry;

use crate::http::{
    ACTIVE, DirectRoute, Refuse, Routes, authorize, check_expectation, metrics_page, refuse,
    refuse_s3,
};

/// `s3` is the region and the domains.
pub(super) fn routes(
    gateway: Gateway,
    attachment: Attachment,
    endpoint: Endpoint,
    (region, domains): (String, &[String]),
) -> Routes {
    let (s3_metrics, keys) = (S3Metrics::default(), attachment.access_keys.clone());
    let once_attached = |refuse: Refuse| {
        middleware::from_fn_with_state((attachment.clone(), refuse), wait_for_session)
    };
    let s3 = s3_routes(gateway.clone(), keys, region, domains, s3_metrics.clone());
    let check_token = |State(attachment): State<Attachment>, request, next| {
        authorize(move |token| attachment.accepts(token), request, next)
    };
    let served = Router::new()
        .route("/v1/direct", get(direct))
        .route_layer(middleware::from_fn(without_validators))
        .merge(planaria_gateway::http::routes(gateway))
        .layer(middleware::from_fn_with_state(
            attachment.clone(),
            check_token,
        ))
        .fallback(pass_on)
        .layer(once_attached(refuse));
    let scrape = async move |State(attachment): State<Attachment>| {
        metrics_page(registry(&attachment, &endpoint), Some(s3_metrics))
    };
    let http = Router::new()
        .route("/healthz", get(health))
        .route("/readyz", get(readiness))
        .route("/metrics", get(scrape))
        .route_layer(middleware::from_fn(without_validators))
        .merge(served)
        .layer(middleware::from_fn(check_expectation))
        .layer(middleware::map_response(errors_as_json))
        .with_state(attachment.clone());
    let s3 = s3.layer(once_attached(refuse_s3));
    Routes { http, s3 }
}

/// The token and the access keys are checked only afterwards, against what that session has given.
async fn wait_for_session(
    State((attachment, refuse)): State<(Attachment, Refuse)>,
    request: Request,
    next: Next,
) -> Response {
    let Err(detached) = attachment.attached().await else {
        return next.run(request).await;
    };
    let message = detached.to_string().replace(['<', '&'], " ");
    let mut response = refuse(StatusCode::SERVICE_UNAVAILABLE, &message);
    (response.headers_mut()).insert(header::RETRY_AFTER, HeaderValue::from_static("1"));
    response
}

async fn pass_on(
    State(attachment): State<Attachment>,
    request: Request,
) -> Result<Response, Refusal> {
    attachment.pass_on(request).await
}

async fn direct(
    State(attachment): State<Attachment>,
    _: NoQuery,
) -> Result<Json<DirectRoute>, Refusal> {
    let controller = attachment.controller().ok_or(Stopped)?;
    Ok(Json(DirectRoute::from_gateway(controller)))
}

/// Restarting a gateway does not bring a controller back, so it is healthy without one.
async fn health(State(attachment): State<Attachment>) -> &'static str {
    (attachment.controller()).map_or("waiting for a controller\n", |_| ACTIVE)
}

async fn readiness(State(attachment): State<Attachment>) -> Result<&'static str, Refusal> {
    let message = "this gateway has no session with a controller: see its log";
    let unready = || Refusal(StatusCode::SERVICE_UNAVAILABLE, message.into());
    attachment.controller().map(|_| ACTIVE).ok_or_else(unready)
}

fn registry(attachment: &Attachment, endpoint: &Endpoint) -> Registry {
    let mut registry = Registry::with_prefix("planaria_gateway");
    let attached = ConstGauge::new(i64::from(attachment.controller().is_some()));
    let help = "Whether this gateway has a session with the active controller";
    registry.register("attached", help, attached);
    let help = "Bytes that this gateway's sockets have received from nodes and controllers";
    registry.register("wire_bytes", help, ConstCounter::new(endpoint.wire_bytes()));
    registry
}
