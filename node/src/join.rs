//! Finding the active controller, and being admitted by it.

use std::io;
use std::time::Duration;

use futures::FutureExt;
use futures::future::select_all;
use planaria_wire::message::v2::Reply;
use planaria_wire::message::{MAX_OPENING_BYTES, Opening};
use planaria_wire::{Connection, Contact, DialError, Endpoint, Heartbeat, Protocol, Stream};
use tokio::time::sleep;
use tracing::{debug, error, warn};

use crate::{Config, ControllerAddress, NodeError};

pub(crate) const FIRST_BACKOFF: Duration = Duration::from_millis(50);
/// Short, because a controller that restarts waits only so long for its nodes.
pub(crate) const LONGEST_BACKOFF: Duration = Duration::from_secs(2);

pub(crate) struct Admitted {
    /// The controller, as the node was told of it and as it was reached.
    pub(crate) address: ControllerAddress,
    pub(crate) contact: Contact,
    pub(crate) connection: Connection,
    pub(crate) stream: Stream,
    pub(crate) heartbeat: Heartbeat,
}

/// Asks all controllers side by side until one admits the node, so that a dead one delays nothing.
pub(crate) async fn join(
    config: &Config,
    endpoint: &Endpoint,
    ever_joined: bool,
) -> Result<Admitted, NodeError> {
    let all = std::iter::once(&config.controller).chain(&config.other_controllers);
    let asking = all.map(|address| keep_asking(config, endpoint, address, ever_joined).boxed());
    select_all(asking).await.0
}

/// The jitter keeps a cluster's nodes from all dialling at once.
pub(crate) async fn pause(backoff: Duration) {
    sleep(backoff.mul_f64(rand::random_range(0.5..1.0))).await;
}

async fn keep_asking(
    config: &Config,
    endpoint: &Endpoint,
    controller: &ControllerAddress,
    mut token_has_worked: bool,
) -> Result<Admitted, NodeError> {
    // Each of these is logged once, and not at every attempt.
    let (mut logged_unreachable, mut logged_deferral) = (false, None);
    let mut backoff = FIRST_BACKOFF;
    loop {
        match ask(config, endpoint, controller).await {
            Ok((contact, connection, stream, Reply::Admitted(heartbeat))) => {
                let address = controller.clone();
                return Ok(Admitted {
                    address,
                    contact,
                    connection,
                    stream,
                    heartbeat,
                });
            }
            Ok((.., Reply::Refused(reason))) => {
                let controller = controller.to_string();
                return Err(NodeError::Refused { controller, reason });
            }
            Ok((.., Reply::Deferred(reason))) => {
                if logged_deferral.as_ref() != Some(&reason) {
                    error!(
                        "the controller at {controller} does not admit this node, which keeps \
                         trying: {}",
                        reason.escape_debug()
                    );
                }
                (backoff, token_has_worked, logged_deferral) =
                    (LONGEST_BACKOFF, true, Some(reason));
                // Peers must not take this process for the one that has the session.
                endpoint.disconnect_all().await;
            }
            Ok((.., reply)) => debug!("the controller gave an unknown reply: {reply:?}"),
            // Once the token has worked, a stranger at that address is more likely passing.
            Err(DialError::WrongPeer) if !token_has_worked => {
                return Err(NodeError::WrongController(controller.to_string()));
            }
            // A standby does not listen, so of several it is worth a warning only if that lasts.
            Err(error)
                if logged_unreachable
                    || (!config.other_controllers.is_empty() && backoff < LONGEST_BACKOFF) =>
            {
                debug!("cannot reach the controller at {controller}: {error}");
            }
            Err(error) => {
                let advice = match config.other_controllers.is_empty() {
                    true => "Start it",
                    false => "If it is a standby, that is as it should be. Otherwise start it",
                };
                warn!(
                    "cannot reach the controller at {controller}: {error}. {advice}, or check \
                     --controller; this node keeps trying"
                );
                logged_unreachable = true;
            }
        }
        pause(backoff).await;
        backoff = LONGEST_BACKOFF.min(backoff * 2);
    }
}

/// Asks for a session at each address that the controller's name has, until one replies.
async fn ask(
    config: &Config,
    endpoint: &Endpoint,
    controller: &ControllerAddress,
) -> Result<(Contact, Connection, Stream, Reply), DialError> {
    let unreachable = |error: io::Error| DialError::Unreachable(error.to_string());
    let opening = Opening::Join {
        secret: config.token.secret().clone(),
        address: config.advertise.unwrap_or(endpoint.contact().address),
    };
    let mut failure = DialError::Unreachable("the name has no address".into());
    for address in controller.resolve().await.map_err(unreachable)? {
        let id = config.token.controller();
        let contact = Contact { id, address };
        match endpoint.dial(contact).await {
            Ok(connection) => {
                let mut stream = connection.open(Protocol::V2, &opening).await?;
                let reply = stream.receive(MAX_OPENING_BYTES).await;
                return Ok((contact, connection, stream, reply.map_err(unreachable)?));
            }
            Err(DialError::WrongPeer) => return Err(DialError::WrongPeer),
            Err(error) => failure = error,
        }
    }
    Err(failure)
}
