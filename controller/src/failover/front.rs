//! The ports for clients, which stay open whichever role the controller has.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::extract::Request;
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use hyper::service::Service;
use hyper_util::service::TowerToHyperService;
use tokio::sync::watch;

use super::forward::{Api, FORWARDED, Forwarder};
use crate::http::{Routes, refuse, refuse_s3, standby_metrics};

/// How long the active controller has to show a standby that it is there.
const HEALTH_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub(super) enum Role {
    Active(Routes),
    /// With the way to the active controller, while there is one.
    Standby(Option<Arc<Forwarder>>),
}

pub(super) fn routes(role: watch::Receiver<Role>) -> Routes {
    let front = |api| {
        let role = role.clone();
        Router::new().fallback(move |request| answer(api, role.clone(), request))
    };
    Routes {
        http: front(Api::Http),
        s3: front(Api::S3),
    }
}

async fn answer(api: Api, mut roles: watch::Receiver<Role>, request: Request) -> Response {
    let role = roles.borrow_and_update().clone();
    let active = match (role, api) {
        (Role::Active(routes), Api::Http) => return call(routes.http, request).await,
        (Role::Active(routes), Api::S3) => return call(routes.s3, request).await,
        (Role::Standby(active), _) => active,
    };
    let is_read = api == Api::Http && matches!(*request.method(), Method::GET | Method::HEAD);
    let answered = match active {
        _ if is_read && request.uri().path() == "/metrics" => Ok(standby_metrics().into_response()),
        _ if request.headers().contains_key(FORWARDED) => Err(
            "the request was passed on to a controller that is not active: try again shortly. If \
             this lasts, check that they reach PostgreSQL, and their --http, --s3 and --advertise-host"
                .into(),
        ),
        None => Err("no controller is active at the moment: try again shortly. If this lasts, check that they reach PostgreSQL".into()),
        Some(active) if is_read && request.uri().path() == "/healthz" => {
            health(&active, roles).await
        }
        Some(active) => active.forward(api, request, roles).await,
    };
    answered.unwrap_or_else(|message| {
        let status = StatusCode::SERVICE_UNAVAILABLE;
        let mut response = match api {
            Api::Http => refuse(status, &message),
            Api::S3 => refuse_s3(status, &message.replace(['<', '&'], " ")),
        };
        (response.headers_mut()).insert(header::RETRY_AFTER, HeaderValue::from_static("1"));
        response
    })
}

async fn call(routes: Router, request: Request) -> Response {
    let Ok(response) = TowerToHyperService::new(routes).call(request).await;
    response
}

/// A standby is healthy if what it is sent gets answered, which is what a load balancer must know.
async fn health(active: &Forwarder, roles: watch::Receiver<Role>) -> Result<Response, String> {
    let mut request = Request::new(Body::empty());
    *request.uri_mut() = axum::http::Uri::from_static("/healthz");
    let answer = tokio::time::timeout(HEALTH_TIMEOUT, active.forward(Api::Http, request, roles));
    let silent = |_| "the active controller does not answer";
    match answer.await.map_err(silent)?? {
        answer if answer.status().is_success() => Ok("standby\n".into_response()),
        answer => Ok(answer),
    }
}
