//! The libp2p behaviour that turns connections away when there are too many.
//!
//! `libp2p-connection-limits` keeps an entry for every peer that has ever connected, so strangers
//! with fresh keys could fill the memory.

use std::convert::Infallible;
use std::task::{Context, Poll};

use libp2p::core::Endpoint as Role;
use libp2p::core::transport::PortUse;
use libp2p::swarm::{ConnectionDenied, ConnectionId, FromSwarm, NetworkBehaviour, ToSwarm, dummy};
use libp2p::{Multiaddr, PeerId};

const MAX_CONNECTIONS: usize = 8192;
const MAX_HANDSHAKES: usize = 1024;

#[derive(Default)]
pub(crate) struct Limits {
    connections: usize,
    /// The inbound connections that have yet to finish their handshake.
    handshakes: Vec<ConnectionId>,
}

/// Strangers get at most a quarter of the files that the process may open.
fn max_handshakes() -> usize {
    let files = rlimit::Resource::NOFILE.get_soft().unwrap_or(1024);
    (files / 4).min(MAX_HANDSHAKES as u64) as usize
}

impl NetworkBehaviour for Limits {
    type ConnectionHandler = dummy::ConnectionHandler;
    type ToSwarm = Infallible;

    fn handle_pending_inbound_connection(
        &mut self,
        connection: ConnectionId,
        _: &Multiaddr,
        _: &Multiaddr,
    ) -> Result<(), ConnectionDenied> {
        if self.connections >= MAX_CONNECTIONS || self.handshakes.len() >= max_handshakes() {
            return Err(ConnectionDenied::new("too many connections"));
        }
        self.handshakes.push(connection);
        Ok(())
    }

    fn handle_established_inbound_connection(
        &mut self,
        _: ConnectionId,
        _: PeerId,
        _: &Multiaddr,
        _: &Multiaddr,
    ) -> Result<dummy::ConnectionHandler, ConnectionDenied> {
        Ok(dummy::ConnectionHandler)
    }

    fn handle_established_outbound_connection(
        &mut self,
        _: ConnectionId,
        _: PeerId,
        _: &Multiaddr,
        _: Role,
        _: PortUse,
    ) -> Result<dummy::ConnectionHandler, ConnectionDenied> {
        Ok(dummy::ConnectionHandler)
    }

    fn on_swarm_event(&mut self, event: FromSwarm) {
        match event {
            FromSwarm::ConnectionEstablished(established) => {
                self.connections += 1;
                self.handshakes
                    .retain(|&id| id != established.connection_id);
            }
            FromSwarm::ListenFailure(failure) => {
                self.handshakes.retain(|&id| id != failure.connection_id);
            }
            FromSwarm::ConnectionClosed(_) => self.connections -= 1,
            _ => {}
        }
    }

    fn on_connection_handler_event(&mut self, _: PeerId, _: ConnectionId, never: Infallible) {
        match never {}
    }

    fn poll(&mut self, _: &mut Context<'_>) -> Poll<ToSwarm<Infallible, Infallible>> {
        Poll::Pending
    }
}
