//! An endpoint's shared connections, and which of them a new stream should take.

use libp2p::swarm::ConnectionId;
use planaria_protocol::{Address, Contact};
use tokio::sync::oneshot;
use tokio::time::Instant;

use crate::DialError;
use crate::network::Dial;
use crate::opener::{Opener, Path};
use crate::security::Load;

/// A request for a connection.
#[derive(Clone, Copy)]
pub(crate) struct Want {
    pub(crate) peer: Contact,
    /// Only a connection that was dialled for a heavy load is taken for one.
    pub(crate) is_heavy: bool,
    /// A connection that has been silent since this time will not do.
    pub(crate) heard_since: Option<Instant>,
    pub(crate) allows_relay: bool,
}

/// What to do if there is no such connection.
#[derive(Clone, Copy)]
pub(crate) enum Otherwise {
    Dial(Dial),
    /// Wait until one comes about, whoever dials it.
    Wait,
    Fail,
}

pub(crate) type Connected = oneshot::Sender<Result<Opener, DialError>>;

/// The connections to one peer, those on their way, and those who wait for one.
#[derive(Default)]
pub(crate) struct Peer {
    /// The newest is last. An older one may be to a process that has since restarted.
    open: Vec<Established>,
    pub(crate) preferred: Option<ConnectionId>,
    dials: Vec<(ConnectionId, Dial)>,
    /// Each fails with its dial, if it has one.
    waiting: Vec<(Want, Option<ConnectionId>, Connected)>,
}

struct Established {
    opener: Opener,
    /// What it was dialled for, unless the peer or a punch made it.
    dial: Option<Dial>,
    suits_heavy_load: bool,
    /// The peer's address when the connection was first used. At another, the peer has moved.
    address: Option<Address>,
}

impl Want {
    /// Any connection to `peer`.
    pub(crate) fn any(peer: Contact) -> Self {
        Self {
            peer,
            is_heavy: false,
            heard_since: None,
            allows_relay: true,
        }
    }

    fn allows(&self, opener: &Opener) -> bool {
        (self.allows_relay || opener.path != Path::Relayed)
            && !opener.heard.is_doubted()
            && (self.heard_since).is_none_or(|since| opener.heard.last() >= since)
    }
}

impl Established {
    /// Those who do not dial have no other way, so what they take has to do for any load.
    fn take(&mut self, want: &Want, may_dial: bool) -> Opener {
        self.address.get_or_insert(want.peer.address);
        self.suits_heavy_load |= !may_dial;
        self.opener.clone()
    }
}

impl Peer {
    pub(crate) fn best(&mut self, want: &Want, may_dial: bool) -> Option<Opener> {
        let is_preferred = |it: &Established| Some(it.opener.connection) == self.preferred;
        let suits = |it: &&mut Established| {
            let is_there = it.address.is_none_or(|known| known == want.peer.address);
            (is_there || is_preferred(it))
                && (it.suits_heavy_load || !want.is_heavy)
                && want.allows(&it.opener)
                && !it.opener.is_closed()
        };
        let best = (self.open.iter_mut().filter(suits))
            .max_by_key(|it| (is_preferred(it), it.opener.path != Path::Relayed));
        best.map(|it| it.take(want, may_dial))
    }

    /// The same dial if it is under way, and otherwise what `start` makes.
    pub(crate) fn dial(
        &mut self,
        dial: Dial,
        start: impl FnOnce() -> Result<ConnectionId, DialError>,
    ) -> Result<ConnectionId, DialError> {
        if let Some(&(id, _)) = self.dials.iter().find(|&&(_, other)| other == dial) {
            return Ok(id);
        }
        start().inspect(|&id| self.dials.push((id, dial)))
    }

    pub(crate) fn wait(&mut self, want: Want, dial: Option<ConnectionId>, connected: Connected) {
        self.waiting.push((want, dial, connected));
    }

    /// Gives a new connection to all who wait. Returns the relayed connections that this end has
    /// dialled, if the new one needs no relay.
    pub(crate) fn add(&mut self, mut opener: Opener) -> Vec<Opener> {
        let dial = self.end_dial(opener.connection);
        let has_met = self.open.iter().any(|it| it.opener.path != Path::Dialled);
        if has_met && dial.is_none() && opener.path == Path::Dialled {
            opener.path = Path::Punched;
        }
        let mut new = Established {
            suits_heavy_load: opener.path != Path::Dialled
                || matches!(dial, Some(Dial::Streams(_, Load::Heavy))),
            opener,
            dial,
            address: None,
        };
        let opener = new.opener.clone();
        let is_served = |(want, ..): &mut (Want, _, _)| want.allows(&opener);
        for (want, dial, connected) in self.waiting.extract_if(.., is_served) {
            let _ = connected.send(Ok(new.take(&want, dial.is_some())));
        }
        self.open.push(new);
        let circuits = self
            .open
            .iter()
            .filter(|it| opener.path != Path::Relayed && matches!(it.dial, Some(Dial::Circuit(_))));
        circuits.map(|it| it.opener.clone()).collect()
    }

    pub(crate) fn fail(&mut self, connection: ConnectionId, error: &DialError) {
        self.end_dial(connection);
        let is_its = |(_, dial, _): &mut (_, Option<_>, _)| *dial == Some(connection);
        for (.., connected) in self.waiting.extract_if(.., is_its) {
            let _ = connected.send(Err(error.clone()));
        }
    }

    pub(crate) fn remove(&mut self, connection: ConnectionId) {
        self.open.retain(|it| it.opener.connection != connection);
    }

    pub(crate) fn remove_all(&mut self) -> impl Iterator<Item = ConnectionId> {
        self.open.drain(..).map(|it| it.opener.connection)
    }

    /// Forgets those who have stopped waiting, and says whether anything is left.
    pub(crate) fn tidy(&mut self) -> bool {
        (self.waiting).retain(|(.., connected)| !connected.is_closed());
        !(self.open.is_empty() && self.dials.is_empty() && self.waiting.is_empty())
    }

    fn end_dial(&mut self, connection: ConnectionId) -> Option<Dial> {
        let place = self.dials.iter().position(|&(id, _)| id == connection)?;
        Some(self.dials.swap_remove(place).1)
    }
}
