//! The dashboard: a few embedded files, and the JSON that they poll.

mod history;
mod overview;
mod watch;

use std::sync::Arc;

use axum::extract::State;
use axum::http::{HeaderName, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get};
use axum::{Json, Router};
use planaria_gateway::http::{NoQuery, Refusal};

use self::watch::Watch;
use crate::Handle;

/// The page may load its own files and poll its own controller, and no string may become markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'";

const HEADERS: [(HeaderName, &str); 3] = [
    (header::CONTENT_SECURITY_POLICY, POLICY),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    // Names must not reach a cache on disk, nor an old script meet a new controller.
    (header::CACHE_CONTROL, "no-store"),
];

const PAGE: &str = include_str!("web/index.html");
const STYLE: &str = include_str!("web/style.css");
const ICON: &str = include_str!("web/icon.svg");
const SCRIPTS: [(&str, &str); 5] = [
    ("/dashboard/main.js", include_str!("web/main.js")),
    ("/dashboard/views.js", include_str!("web/views.js")),
    ("/dashboard/plot.js", include_str!("web/plot.js")),
    ("/dashboard/format.js", include_str!("web/format.js")),
    ("/dashboard/dom.js", include_str!("web/dom.js")),
];

/// The routes that need no token, and so name no object, and then the route that must stand behind
/// the API token. This starts to record the traffic of `handle`'s controller, until that stops.
pub(super) fn routes(handle: Handle) -> [Router<Handle>; 2] {
    let watch = Arc::new(Watch::new(handle));
    tokio::spawn(watch.clone().keep_history());
    let scripts = SCRIPTS.iter().fold(Router::new(), |routes, (path, text)| {
        routes.route(path, file("text/javascript; charset=utf-8", text))
    });
    let open = scripts
        .route("/", file("text/html; charset=utf-8", PAGE))
        .route("/dashboard/style.css", file("text/css", STYLE))
        .route("/dashboard/icon.svg", file("image/svg+xml", ICON))
        .route("/dashboard/overview", get(anonymous));
    let guarded = Router::new().route("/v1/dashboard", get(named));
    [open, guarded].map(|routes| routes.with_state(watch.clone()))
}

fn file(kind: &'static str, text: &'static str) -> MethodRouter<Arc<Watch>> {
    get(async move || (HEADERS, [(header::CONTENT_TYPE, kind)], text))
}

async fn anonymous(State(watch): State<Arc<Watch>>) -> Result<Response, Refusal> {
    Ok((HEADERS, Json(&watch.latest().await?.open)).into_response())
}

async fn named(State(watch): State<Arc<Watch>>, _: NoQuery) -> Result<Response, Refusal> {
    Ok((HEADERS, Json(watch.latest().await?)).into_response())
}
