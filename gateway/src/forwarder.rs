//! The way to a node that knows no grants, which is through the controller.

use std::sync::Arc;

use planaria_protocol::{Contact, Opening};
use planaria_wire::{Connection, DialError, Endpoint, Stream};
use tokio::sync::Mutex;

/// Each such node has a connection to the controller to itself. On one for all, the writes of many
/// puts would use up QUIC's streams, and wait for each other.
pub(crate) struct Forwarder {
    controller: Contact,
    connection: Mutex<Option<Arc<Connection>>>,
}

impl Forwarder {
    pub(crate) fn new(controller: Contact) -> Self {
        Self {
            controller,
            connection: Mutex::default(),
        }
    }

    pub(crate) async fn open(
        &self,
        endpoint: &Endpoint,
        opening: &Opening,
    ) -> Result<Stream, DialError> {
        let tried = self.connection.lock().await.clone();
        if let Some(connection) = &tried
            && let Ok(stream) = connection.open_stream(opening).await
        {
            return Ok(stream);
        }
        // A connection closes once it has been idle. Another transfer may have replaced it by now.
        let mut slot = self.connection.lock().await;
        let is_new = |it: &Arc<_>| tried.as_ref().is_none_or(|tried| !Arc::ptr_eq(it, tried));
        let connection = match slot.clone().filter(is_new) {
            Some(connection) => connection,
            None => (slot.insert(endpoint.dial(self.controller).await?.into())).clone(),
        };
        drop(slot);
        connection.open_stream(opening).await
    }
}
