//! Finding the active controller, and being admitted by it.

use std::io;
use std::time::Duration;

use futures::FutureExt;
use futures::future::select_all;
use planaria_protocol::{Address, Contact, Heartbeat, MAX_OPENING_BYTES, Opening, Reply};
use planaria_wire::internal::resolve;
use planaria_wire::{Connection, DialError, Endpoint, Stream};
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
                return Ok(Admitted {
                    address: controller.as_reached(contact),
                    contact,
                    connection,
                    stream,
                    heartbeat,
                });
            }
            Ok((contact, .., Reply::Refused(reason))) => {
                let controller = controller.as_reached(contact).to_string();
                return Err(NodeError::Refused { controller, reason });
            }
            Ok((contact, .., Reply::Deferred(reason))) => {
                let controller = controller.as_reached(contact);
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
            // Once the token has worked, a stranger at that address is more likely passing. And
            // any stranger can answer mDNS.
            Err(DialError::WrongPeer) if !token_has_worked && !controller.is_discovered() => {
                return Err(NodeError::WrongController(controller.to_string()));
            }
            // A standby does not listen, so of several it is worth a warning only if that lasts.
            Err(error)
                if logged_unreachable
                    || (!config.other_controllers.is_empty() && backoff < LONGEST_BACKOFF) =>
            {
                debug!("cannot reach the controller at {controller}: {error}");
            }
            Err(error) if controller.is_discovered() => {
                warn!(
                    "cannot find the controller on the local network: {error}. Start it with \
                     --discover, or give --controller; this node keeps trying"
                );
                logged_unreachable = true;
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

/// Asks for a session at whichever address of the controller's name answers first.
async fn ask(
    config: &Config,
    endpoint: &Endpoint,
    controller: &ControllerAddress,
) -> Result<(Contact, Connection, Stream, Reply), DialError> {
    let unreachable = |error: io::Error| DialError::Unreachable(error.to_string());
    let id = config.token.controller();
    let addresses = controller.find(id).await.map_err(unreachable)?;
    let connection = endpoint.dial_any(id, &addresses).await?;
    let opening = Opening::Join {
        secret: config.token.secret().clone(),
        address: advertised(config, endpoint.contact().address).await,
    };
    let exchange = async {
        let mut stream = connection.open_stream(&opening).await?;
        let reply = stream.receive(MAX_OPENING_BYTES).await;
        Ok::<_, DialError>((stream, reply.map_err(unreachable)?))
    };
    // The node may move again while the controller tries to dial it back.
    let (stream, reply) = tokio::select! {
        answered = exchange => answered?,
        () = endpoint.until_stranded(&connection, Heartbeat::default().interval()) => {
            return Err(DialError::Unreachable("this node has moved".into()));
        }
    };
    Ok((connection.peer(), connection, stream, reply))
}

/// A name that has no address just now does not keep the node out. Its controller looks it up again.
async fn advertised(config: &Config, listening: Address) -> Address {
    let (None, Some(name)) = (config.advertise, &config.advertise_name) else {
        return config.advertise.unwrap_or(listening);
    };
    let addresses = resolve(listening.transport(), name).await;
    let log = |error: &_| warn!("cannot look up --advertise {name}: {error}. Check that name");
    let is_ipv6 = |address: &Address| address.socket().is_some_and(|it| it.is_ipv6());
    let addresses = addresses.inspect_err(log).into_iter().flatten();
    addresses.min_by_key(is_ipv6).unwrap_or(listening)
}
