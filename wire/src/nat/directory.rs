//! The controller's side of finding routes: it knows where its peers are, and introduces them.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use futures::FutureExt;
use futures::future::BoxFuture;
use parking_lot::Mutex;
use planaria_protocol::{Address, Contact, NodeId};
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

use super::Routes;
use super::messages::{Answer, Outcome, Request, ask, refusal};
use super::search::MEETINGS;
use crate::addresses::resolve;
use crate::peers::{Otherwise, Want};
use crate::{Endpoint, Inbound};

/// How a node can be reached.
#[derive(Clone, Debug)]
pub struct Whereabouts {
    /// Where it says that it listens. With no host, it is on the controller's machine.
    pub address: Address,
    /// The `HOST:PORT` that this address stands for, if it was given by name.
    pub name: Option<String>,
    /// Whether the controller could dial it there.
    pub is_dialable: bool,
    /// Whether it dials back and makes reservations when it is asked to.
    pub follows: bool,
    /// Whether it offers to relay.
    pub relays: bool,
}

pub(super) struct Entry {
    /// The peer, with the address that it connected from.
    from: Contact,
    /// A gateway has none, and so cannot be asked for.
    whereabouts: Mutex<Option<Whereabouts>>,
    moved: Notify,
    ended: CancellationToken,
}

/// While this lasts, a peer may ask the controller for routes, and use the cluster's relays.
pub struct Admission {
    routes: Arc<Routes>,
    entry: Arc<Entry>,
}

impl Admission {
    /// Lets others ask for the way to this node.
    pub fn publish(&self, whereabouts: Whereabouts) {
        *self.entry.whereabouts.lock() = Some(whereabouts);
    }

    /// Returns when the node's name has been found to stand for other addresses.
    pub async fn moved(&self) {
        self.entry.moved.notified().await;
    }
}

impl Drop for Admission {
    fn drop(&mut self) {
        self.entry.ended.cancel();
        let (mut directory, id) = (self.routes.directory.lock(), self.entry.from.id);
        if (directory.get(&id)).is_some_and(|entry| Arc::ptr_eq(entry, &self.entry)) {
            directory.remove(&id);
        }
    }
}

impl Endpoint {
    /// Counts a peer that has shown its token as one of the cluster. `from` is as in [`Inbound`].
    #[doc(hidden)]
    pub fn admit(&self, from: Contact) -> Admission {
        let entry = Arc::new(Entry {
            from,
            whereabouts: Mutex::default(),
            moved: Notify::new(),
            ended: CancellationToken::new(),
        });
        self.routes.directory.lock().insert(from.id, entry.clone());
        let routes = self.routes.clone();
        Admission { routes, entry }
    }

    /// Answers admitted peers that ask for routes.
    #[doc(hidden)]
    pub fn introduce(&self) -> BoxFuture<'_, Infallible> {
        Box::pin(async move {
            let admit = |it: &Inbound| self.routes.directory.lock().get(&it.from.id).cloned();
            let answer = |asker, request| self.answer(asker, request).boxed();
            self.routes.serve(admit, &answer).await
        })
    }

    async fn answer(&self, asker: Arc<Entry>, request: Request) -> Outcome {
        let (Request::Locate(id) | Request::DialBack(id, _) | Request::Meet(id, _)) = request
        else {
            return Err(refusal("that is not a controller's job"));
        };
        let node = self.routes.directory.lock().get(&id).cloned();
        let found = node.and_then(|node| Some((node.whereabouts()?, node)));
        let (whereabouts, node) = found.ok_or_else(|| refusal("the node has no session"))?;
        match request {
            Request::Locate(_) => Ok(Answer::Addresses(node.locate(whereabouts).await)),
            _ if !whereabouts.follows => Err(refusal("the node is of a version before 0.3")),
            Request::DialBack(_, listening) => {
                let back = asker.to_dial(listening);
                let back = back.ok_or_else(|| refusal("neither end can be dialled"))?;
                self.pass_on(&node, Request::Dial(back)).await
            }
            Request::Meet(_, attempt) => self.arrange(&asker, &node, attempt).await,
            _ => Err(refusal("that is not a controller's job")),
        }
    }

    async fn arrange(&self, asker: &Entry, node: &Entry, attempt: u8) -> Outcome {
        let pair = [asker.from.id, node.from.id];
        let relays = self.relays_for(pair);
        let chosen = usize::from(attempt).checked_rem(relays.len());
        let chosen = chosen.ok_or_else(|| refusal("the cluster has no relay"))?;
        let (relay, entry) = &relays[chosen];
        match entry {
            Some(entry) => drop(self.pass_on(entry, Request::Expect(pair)).await?),
            None => self.routes.guests.expect(pair),
        }
        self.pass_on(node, Request::Reserve(*relay)).await?;
        Ok(Answer::Relay(*relay))
    }

    /// The relays to try in turn. The controller has no entry and comes last, since data should pass
    /// it by. The order goes by the node that is sought, which thus needs few reservations.
    fn relays_for(&self, pair @ [_, sought]: [NodeId; 2]) -> Vec<(Contact, Option<Arc<Entry>>)> {
        let offer = |(&id, entry): (&NodeId, &Arc<Entry>)| {
            let whereabouts = entry.whereabouts.lock();
            let relay = (whereabouts.as_ref()).filter(|it| it.relays && it.is_dialable)?;
            let address = relay.address;
            (!pair.contains(&id)).then(|| (Contact { id, address }, Some(entry.clone())))
        };
        let mut relays = Vec::from_iter(self.routes.directory.lock().iter().filter_map(offer));
        let rank = |id: NodeId| *blake3::keyed_hash(sought.as_bytes(), id.as_bytes()).as_bytes();
        relays.sort_by_cached_key(|(relay, _)| rank(relay.id));
        if self.routes.is_relay.load(Relaxed) {
            relays.truncate(usize::from(MEETINGS) - 1);
            relays.push((self.contact(), None));
        }
        relays
    }

    /// Asks a node on the connection of its session, for as long as that lasts.
    async fn pass_on(&self, node: &Entry, request: Request) -> Outcome {
        let session = self.want(Want::any(node.from), Otherwise::Fail).await?;
        let answer = node.ended.run_until_cancelled(ask(&session, request));
        (answer.await).unwrap_or_else(|| Err(refusal("the node's session ended")))
    }
}

impl Entry {
    fn whereabouts(&self) -> Option<Whereabouts> {
        self.whereabouts.lock().clone()
    }

    async fn locate(&self, whereabouts: Whereabouts) -> Vec<Address> {
        let Whereabouts { address, name, .. } = whereabouts;
        if let Some(name) = name
            && let Ok(addresses) = resolve(address.transport(), &name).await
        {
            let has_moved = !addresses.contains(&address);
            if has_moved {
                self.moved.notify_one();
            }
            if has_moved || whereabouts.is_dialable {
                return addresses;
            }
        }
        Vec::from_iter(whereabouts.is_dialable.then_some(address))
    }

    /// Where a node should dial this peer. A gateway may choose the port, but not another's host.
    fn to_dial(&self, listening: Address) -> Option<Contact> {
        let address = match (self.whereabouts(), self.from.address.socket()) {
            (Some(node), _) => node.is_dialable.then_some(node.address)?,
            (None, Some(seen)) if seen.ip().is_loopback() => {
                listening.with_host(std::net::Ipv4Addr::UNSPECIFIED.into())
            }
            (None, Some(seen)) => listening.with_host(seen.ip()),
            (None, None) => listening,
        };
        Some(Contact {
            address,
            ..self.from
        })
    }
}
