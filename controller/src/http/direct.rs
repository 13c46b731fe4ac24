//! `GET /v1/direct`, which tells a direct client where to attach.

use std::net::{Ipv4Addr, SocketAddr};

use axum::Json;
use axum::extract::State;
use planaria_gateway::http::NoQuery;
use planaria_protocol::Contact;
use serde::{Deserialize, Serialize};

use crate::Handle;

#[derive(Serialize, Deserialize)]
pub(crate) struct DirectRoute {
    /// The controller's peer id.
    pub(crate) id: String,
    pub(crate) transport: String,
    /// Each is `HOST:PORT`. An unspecified host stands for the one that the client has asked.
    pub(crate) addresses: Vec<String>,
}

impl DirectRoute {
    fn new(controller: Contact) -> Self {
        Self {
            id: controller.id.to_string(),
            transport: controller.address.transport().to_string(),
            addresses: vec![controller.address.to_string()],
        }
    }

    /// A controller that a gateway has on loopback may be reached from elsewhere at the gateway's host.
    pub(crate) fn from_gateway(controller: Contact) -> Self {
        let (mut route, socket) = (Self::new(controller), controller.address.socket());
        if let Some(socket) = socket.filter(|socket| socket.ip().is_loopback()) {
            let same_host = SocketAddr::from((Ipv4Addr::UNSPECIFIED, socket.port()));
            route.addresses.push(same_host.to_string());
        }
        route
    }
}

pub(super) async fn route(State(handle): State<Handle>, _: NoQuery) -> Json<DirectRoute> {
    let own = handle.endpoint.contact();
    let mut route = DirectRoute::new(own);
    // The client may have asked a standby, whose host is not this one's.
    let controllers = handle.controllers.borrow();
    if let Some(socket) = own.address.socket().filter(|it| it.ip().is_unspecified())
        && let Some(active) = controllers.iter().find(|it| it.active)
        && let Some((host, _)) = active.address.rsplit_once(':')
    {
        route.addresses.push(format!("{host}:{}", socket.port()));
    }
    Json(route)
}
