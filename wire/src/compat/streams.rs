//! The released ways to use streams, which take the released messages.

use std::io;

use futures::{AsyncRead, AsyncWrite};
use planaria_protocol::{Address, Contact, MAX_MESSAGE_BYTES};
use tokio::sync::mpsc;

use super::message::Opening;
use super::message::v2::{self, Message};
use crate::codec::encode;
use crate::endpoint::{OPEN_TIMEOUT, within};
use crate::protocol::Offer;
use crate::stream::Framed;
use crate::{Connection, DialError, Endpoint, Identity, Inbound, ListenError, Protocol, Stream};

impl Endpoint {
    /// Starts listening for protocol 1.
    #[deprecated(note = "use `Endpoint::listen`")]
    #[doc(hidden)]
    pub async fn bind(
        identity: &Identity,
        address: Address,
    ) -> Result<(Self, mpsc::Receiver<Inbound>), ListenError> {
        Self::bind_up_to(Protocol::V1, identity, address).await
    }

    /// Opens a stream of protocol 1.
    #[deprecated(note = "use `open_stream`")]
    #[doc(hidden)]
    pub async fn open(&self, peer: Contact, opening: &Opening) -> Result<Stream, DialError> {
        self.open_up_to(Protocol::V1, peer, opening).await
    }

    /// Opens a stream in the newest protocol up to `newest` that the peer speaks.
    #[deprecated(note = "use `open_stream`")]
    #[doc(hidden)]
    pub async fn open_up_to(
        &self,
        newest: Protocol,
        peer: Contact,
        opening: &Opening,
    ) -> Result<Stream, DialError> {
        self.open_with(Offer::up_to(newest), peer, encode(opening), None)
            .await
    }

    /// Opens a stream of protocol 1, for about so many bytes.
    #[deprecated(note = "use `open_stream`")]
    #[doc(hidden)]
    pub async fn open_for(
        &self,
        bytes: u64,
        peer: Contact,
        opening: &Opening,
    ) -> Result<Stream, DialError> {
        self.open_with(
            Offer::up_to(Protocol::V1),
            peer,
            encode(opening),
            Some(bytes),
        )
        .await
    }

    /// Opens a stream of protocol 2.
    #[deprecated(note = "use `open_stream`")]
    #[doc(hidden)]
    pub async fn request(&self, node: Contact, request: &v2::Request) -> Result<Stream, DialError> {
        self.open_with(Offer::ONLY_V2, node, encode(request), None)
            .await
    }
}

impl Connection {
    /// Opens a stream in the newest protocol up to `newest` that the peer speaks.
    #[deprecated(note = "use `open_stream`")]
    #[doc(hidden)]
    pub async fn open(&self, newest: Protocol, opening: &Opening) -> Result<Stream, DialError> {
        let open = self.opener.open(Offer::up_to(newest), encode(opening));
        within(OPEN_TIMEOUT, open).await
    }
}

impl<S> Framed<S> {
    /// The protocol that the two ends agreed on.
    #[deprecated(note = "use `features` or `is_reusable`")]
    #[doc(hidden)]
    pub fn protocol(&self) -> Protocol {
        self.protocol
    }
}

impl<S: AsyncRead + Unpin> Framed<S> {
    /// Reads a session's next message, in either protocol, and skips any that it does not know.
    #[deprecated(note = "use `receive_message`")]
    #[doc(hidden)]
    pub async fn hear<M: Message>(&mut self) -> io::Result<M> {
        loop {
            let frame = self.receive_block(MAX_MESSAGE_BYTES).await?;
            if let Some(message) = v2::parse(self.protocol, &frame)? {
                return Ok(message);
            }
        }
    }
}

impl<S: AsyncWrite + Unpin> Framed<S> {
    /// Writes a session's message. A peer of protocol 1 is sent only those that it knows.
    #[deprecated(note = "use `send_message`")]
    #[doc(hidden)]
    pub async fn say(&mut self, message: &impl Message) -> io::Result<()> {
        match (self.protocol, message.as_v1()) {
            (Protocol::V2, _) => self.send(message).await,
            (Protocol::V1, Some(message)) => self.send(message).await,
            (Protocol::V1, None) => Ok(()),
        }
    }
}
