//! A node's or a gateway's side of finding routes: asking the controller, and doing as it asks.

use std::convert::Infallible;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures::FutureExt;
use futures::future::{BoxFuture, Shared};
use planaria_protocol::Contact;
use tokio::time::{Instant, sleep, timeout_at};
use tracing::debug;

use super::messages::{Answer, Outcome, Request, ask, refusal};
use super::{PUNCH_TIMEOUT, Routes};
use crate::addresses::{HEAD_START, first_success};
use crate::endpoint::{OPEN_TIMEOUT, within};
use crate::error::closed;
use crate::network::Dial;
use crate::opener::{Opener, Path};
use crate::peers::{Otherwise, Want};
use crate::security::Load;
use crate::{Connection, DialError, Endpoint, Inbound};

/// How long a peer has to dial back, before a relay is tried as well.
const DIAL_BACK_HEAD_START: Duration = Duration::from_secs(2);
/// How often a search asks for a relay. The controller names another each time, if it can.
pub(super) const MEETINGS: u8 = 3;
const MEETING_PAUSE: Duration = Duration::from_millis(100);
/// A peer may have made a connection a little before this end has it too.
const ARRIVAL_TIMEOUT: Duration = Duration::from_secs(5);

/// All who want one peer share a search. It goes on without them, so that a repair which has given
/// up finds the way open at its next attempt.
pub(super) type Search = Shared<BoxFuture<'static, Result<(), DialError>>>;

/// Forgets the controller, and the relays that it named, when it is dropped.
struct Following<'a>(&'a Routes, &'a Connection);

impl Drop for Following<'_> {
    fn drop(&mut self) {
        let is_ours = |it: &mut Opener| it.connection == self.1.opener.connection;
        if self.0.controller.lock().take_if(is_ours).is_some() {
            self.0.relays.leave_all();
        }
    }
}

impl Endpoint {
    /// Takes the peer of `connection` for this endpoint's controller, until the future is dropped.
    /// That controller is asked the way to peers that cannot be dialled, and the future does what it
    /// asks for others.
    #[doc(hidden)]
    pub fn follow<'a>(&'a self, connection: &'a Connection) -> BoxFuture<'a, Infallible> {
        *self.routes.controller.lock() = Some(connection.opener.clone());
        let following = Following(&self.routes, connection);
        Box::pin(async move {
            let _following = following;
            let admit = |inbound: &Inbound| connection.carries(&inbound.stream).then_some(());
            let obey = |(), request| self.obey(&connection.opener, request).boxed();
            self.routes.serve(admit, &obey).await
        })
    }

    /// Relays from now on, for the peers that the controller names.
    #[doc(hidden)]
    pub fn offer_relay(&self) {
        self.routes.is_relay.store(true, Relaxed);
    }

    async fn obey(&self, controller: &Opener, request: Request) -> Outcome {
        match request {
            Request::Dial(peer) => {
                let peer = as_seen_from_here(peer, controller);
                self.dial_anew(peer, Dial::Streams(peer.address, Load::Heavy))
                    .await?;
            }
            Request::Reserve(relay) => {
                let relay = as_seen_from_here(relay, controller);
                self.routes.relays.attach(self, relay, true).await?;
            }
            Request::Expect(peers) if self.routes.is_relay.load(Relaxed) => {
                self.routes.guests.expect(peers);
            }
            _ => return Err(refusal("that is not this peer's job")),
        }
        Ok(Answer::Done)
    }

    /// Finds another way to a peer that could not be dialled at its address.
    pub(crate) async fn search(&self, want: Want) -> Result<Opener, DialError> {
        let want = Want {
            is_heavy: false,
            ..want
        };
        if let Ok(opener) = self.want(want, Otherwise::Fail).await {
            return Ok(opener);
        }
        let failure = async {
            match self.join_search(want.peer).await {
                Ok(()) => sleep(ARRIVAL_TIMEOUT).map(closed).await,
                Err(error) => error,
            }
        };
        tokio::select! {
            biased;
            opener = self.want(want, Otherwise::Wait) => opener,
            error = failure => Err(error),
        }
    }

    /// `opener`, unless it is a circuit and a hole is punched in time.
    pub(crate) async fn punched_or(&self, opener: Opener, want: Want) -> Opener {
        let deadline = opener.heard.established + PUNCH_TIMEOUT;
        if opener.path != Path::Relayed || deadline <= Instant::now() {
            return opener;
        }
        let want = Want {
            is_heavy: false,
            heard_since: Some(opener.heard.established),
            allows_relay: false,
            ..want
        };
        match timeout_at(deadline, self.want(want, Otherwise::Wait)).await {
            Ok(Ok(punched)) => punched,
            _ => opener,
        }
    }

    fn join_search(&self, peer: Contact) -> Search {
        let start = || {
            let endpoint = self.clone();
            let task = self.tasks.spawn(async move {
                let search = within(OPEN_TIMEOUT, endpoint.try_each_way(peer));
                let result = endpoint.stop.run_until_cancelled(search).await;
                endpoint.routes.searches.lock().remove(&peer.id);
                let log = |error: &_| debug!(peer = %peer.id, "found no route: {error}");
                result.ok_or_else(|| closed(()))?.inspect_err(log)
            });
            task.map(|ended| ended.map_err(closed)?).boxed().shared()
        };
        let mut searches = self.routes.searches.lock();
        searches.entry(peer.id).or_insert_with(start).clone()
    }

    async fn try_each_way(&self, peer: Contact) -> Result<(), DialError> {
        let controller = self.routes.controller.lock().clone();
        let controller = &controller.ok_or_else(|| refusal("there is no controller to ask"))?;
        if let Answer::Addresses(addresses) = ask(controller, Request::Locate(peer.id)).await? {
            let dials = (addresses.into_iter())
                .map(|address| address.or_host_of(controller.peer.address))
                .filter(|&address| address != peer.address)
                .map(|address| self.dial_anew(peer, Dial::Streams(address, Load::Heavy)));
            if first_success(dials.collect(), HEAD_START).await.is_ok() {
                return Ok(());
            }
        }
        let dial_back = Request::DialBack(peer.id, self.contact().address);
        let dial_back = ask(controller, dial_back).map(|answer| answer.map(drop));
        let meet = async {
            for attempt in 0..MEETINGS - 1 {
                match self.meet(controller, peer, attempt).await {
                    Ok(()) => return Ok(()),
                    Err(_) => sleep(MEETING_PAUSE).await,
                }
            }
            self.meet(controller, peer, MEETINGS - 1).await
        };
        first_success(vec![dial_back.boxed(), meet.boxed()], DIAL_BACK_HEAD_START).await
    }

    async fn meet(&self, controller: &Opener, peer: Contact, attempt: u8) -> Result<(), DialError> {
        let Answer::Relay(relay) = ask(controller, Request::Meet(peer.id, attempt)).await? else {
            return Err(refusal("the controller named no relay"));
        };
        let relay = as_seen_from_here(relay, controller);
        self.routes.relays.attach(self, relay, false).await?;
        let _turn = self.routes.relays.circuit_turn().await?;
        self.dial_anew(peer, Dial::Circuit(relay)).await
    }

    /// Makes a connection that streams share, though there are older ones. Those may be dead.
    async fn dial_anew(&self, peer: Contact, dial: Dial) -> Result<(), DialError> {
        let want = Want {
            heard_since: Some(Instant::now()),
            ..Want::any(peer)
        };
        self.want(want, Otherwise::Dial(dial)).await.map(drop)
    }
}

/// Only each peer knows what it calls the controller, and the controller's machine.
fn as_seen_from_here(peer: Contact, controller: &Opener) -> Contact {
    let address = match peer.id == controller.peer.id {
        true => controller.peer.address,
        false => peer.address.or_host_of(controller.peer.address),
    };
    Contact { address, ..peer }
}
