//! `PUT` and `DELETE /v1/nodes/{node}/drain`.

use axum::extract::{Path, State};
use axum::http::{Method, StatusCode};
use axum::routing::put;
use axum::{Json, Router};
use planaria_gateway::http::{NoBody, NoQuery, Refusal};
use planaria_protocol::NodeId;

use crate::machine::internal::Machine;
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
    let node = handle.mailbox.ask(move |driver| {
        let node = find(&driver.machine, &name)?;
        (driver.machine).drain(driver.now, node, method == Method::PUT);
        Ok(driver.machine.node(node))
    });
    let node = node.await?.map(Json);
    node.map_err(|why| Refusal(StatusCode::NOT_FOUND, why))
}

/// The node that `status` shows under this id or address, even if it is away.
fn find(machine: &Machine, name: &str) -> Result<NodeId, String> {
    if let Some(node) = machine.node_named(name) {
        return Ok(node);
    }
    let mut nodes = machine.nodes();
    nodes.retain(|node| node.id == name || node.address.as_deref() == Some(name));
    match &nodes[..] {
        [] => Err(format!(
            "no node has the id or the address {name:?}: see `planaria status --nodes`"
        )),
        [node] => machine.node_named(&node.id).ok_or_else(|| {
            format!("node {name} has departed, so there is nothing to drain: what it held is left to repair")
        }),
        _ => Err(format!(
            "several nodes have had the address {name}: give the id from `planaria status --nodes`"
        )),
    }
}
