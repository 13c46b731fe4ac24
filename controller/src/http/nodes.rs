//! `PUT` and `DELETE /v1/nodes/{node}/drain`.

use axum::extract::{Path, State};
use axum::http::{Method, StatusCode};
use axum::routing::put;
use axum::{Json, Router};
use planaria_gateway::http::{NoBody, NoQuery, Refusal};

use crate::{Handle, NodeStatus};

pub(super) fn routes() -> Router<Handle> {
    Router::new().route("/v1/nodes/{node}/drain", put(drain).delete(drain))
}

async fn drain(
    State(handle): State<Handle>,
    Path(name): Path<String>,
    method: Method,
    _: NoQuery,
    _: NoBody,
) -> Result<Json<NodeStatus>, Refusal> {
    let unknown =
        format!("no node has the id or the address {name:?}: see `planaria status --nodes`");
    let node = handle.mailbox.ask(move |driver| {
        let node = driver.machine.node_named(&name)?;
        (driver.machine).drain(driver.now, node, method == Method::PUT);
        Some(driver.machine.node(node))
    });
    let node = node.await?.map(Json);
    node.ok_or(Refusal(StatusCode::NOT_FOUND, unknown))
}
