//! A controller that is looked for on the local network.

use std::io;

use planaria_protocol::{Address, Contact, NodeId, Transport};
use planaria_wire::internal::discover;

use crate::ControllerAddress;

/// The name that libp2p's mDNS asks for. It stands for a controller that is discovered.
const MDNS_SERVICE: &str = "_p2p._udp.local";

impl ControllerAddress {
    /// Wherever the token's controller says that it is, when it is asked by mDNS on the local network.
    pub fn discovered(transport: Transport) -> Self {
        Self::Named(transport, MDNS_SERVICE.into())
    }

    pub(crate) fn is_discovered(&self) -> bool {
        matches!(self, Self::Named(_, name) if name == MDNS_SERVICE)
    }

    /// The addresses at which the controller with this id may be now.
    pub(crate) async fn find(&self, id: NodeId) -> io::Result<Vec<Address>> {
        match self {
            Self::Named(transport, _) if self.is_discovered() => discover(id, *transport).await,
            _ => self.resolve().await,
        }
    }

    /// How messages name the controller, once it has been reached.
    pub(crate) fn as_reached(&self, contact: Contact) -> Self {
        match self.is_discovered() {
            true => Self::Fixed(contact.address),
            false => self.clone(),
        }
    }
}
