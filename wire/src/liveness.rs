//! A connection is good only for as long as it answers.
//!
//! When a machine changes its address, or a NAT forgets it, its connections fall silent without
//! closing. Silence alone proves nothing, since the peer may be paused or busy. But a peer that
//! completes a new handshake while an old connection stays silent has probably lost that one.
//! It may also be that the network is full, and the answer waits behind the connection's data.

use std::future::pending;
use std::time::Duration;

use futures::future::BoxFuture;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use crate::endpoint::within;
use crate::error::unreachable;
use crate::opener::Opener;
use crate::peers::Want;
use crate::protocol::Offer;
use crate::security::Load;
use crate::{Connection, DialError, Endpoint, Stream};

/// A connection that was heard this recently is taken on trust.
pub(crate) const RECENT: Duration = Duration::from_secs(1);
/// How long a connection may leave a new stream unanswered, before another is tried beside it.
const DOUBT: Duration = Duration::from_secs(2);
/// How often a new stream that waits for its answer looks whether any other has been heard.
const LOOK_INTERVAL: Duration = Duration::from_millis(100);

impl Endpoint {
    /// Opens a stream on `opener`, or on another connection if that one stays silent. The peer
    /// answers every new stream anyway, so the check costs a round trip and no message.
    ///
    /// Being wrong must do no harm. So the opening is sent only once the connection has been chosen,
    /// since a pull can be made only once. And the silent connection keeps its streams: if it is
    /// dead, its transport's keepalives close it.
    pub(crate) async fn open_if_alive(
        &self,
        opener: Opener,
        (want, load): (Want, Load),
        (offer, opening): (Offer, Vec<u8>),
    ) -> Result<Stream, DialError> {
        let asked = Instant::now();
        let is_silent = || opener.heard.last() < asked;
        let newer = Want {
            heard_since: Some(asked),
            ..want
        };
        let heard = async {
            let mut stream = opener.open_empty(offer).await?;
            while is_silent() {
                if let Ok(accepted) = timeout(LOOK_INTERVAL, stream.accepted()).await {
                    accepted.map_err(|e| unreachable(&e))?;
                    break;
                }
            }
            Ok::<_, DialError>(stream)
        };
        let replacement = async {
            sleep(DOUBT).await;
            if is_silent()
                && let Ok(other) = self.connect(newer, load).await
                && is_silent()
            {
                opener.heard.doubt();
                return other;
            }
            pending().await
        };
        let mut stream = tokio::select! {
            biased;
            heard = heard => match heard {
                Ok(stream) => stream,
                Err(_) => self.connect(newer, load).await?.open_empty(offer).await?,
            },
            other = replacement => other.open_empty(offer).await?,
        };
        let sent = stream.send_encoded(opening).await;
        sent.map(|()| stream).map_err(|e| unreachable(&e))
    }

    /// Returns once `connection` is dead though its peer is not, as after this machine has moved. The
    /// peer must send something in each `interval`.
    #[doc(hidden)]
    pub fn until_stranded<'a>(
        &'a self,
        connection: &'a Connection,
        interval: Duration,
    ) -> BoxFuture<'a, ()> {
        let (opener, doubt) = (&connection.opener, RECENT.max(interval * 2));
        let answer = move || async move {
            if opener.ping().await.is_err() {
                // The connection's streams fail by themselves.
                pending().await
            }
        };
        let new_handshake = move || async move {
            // This process may have been paused itself, and then the ping is soon answered.
            sleep(doubt / 8).await;
            while within(doubt, self.probe(opener.peer)).await.is_err() {
                sleep(doubt / 4).await;
            }
            sleep(doubt / 2).await;
        };
        Box::pin(async move {
            loop {
                let heard = opener.heard.last();
                sleep_until(heard + doubt).await;
                if opener.heard.last() > heard {
                    continue;
                }
                tokio::select! {
                    biased;
                    () = answer() => {}
                    () = new_handshake() => {
                        if opener.heard.last() == heard {
                            return;
                        }
                    }
                }
            }
        })
    }
}
