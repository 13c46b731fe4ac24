//! Finding out whether a node can be dialled, and where.

use std::io;
use std::time::Duration;

use planaria_protocol::{Address, Contact, NodeId, Notice};
use planaria_wire::Endpoint;
use planaria_wire::internal::{Admission, Whereabouts, resolve};
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use super::admission::is_loopback;
use crate::machine::internal::{Event, Greeting};

/// How long a join waits for the first probe. A NAT says nothing, and the node's grace is running.
const JOIN_PATIENCE: Duration = Duration::from_secs(1);
const PROBE_INTERVAL: Duration = Duration::from_secs(2);
/// A node that is reached in other ways is probed ever more seldom, up to this.
const LONGEST_INTERVAL: Duration = Duration::from_secs(300);
/// The longest name in the DNS, and a port.
const MAX_NAME_BYTES: usize = 260;

pub(super) struct Prober<'a> {
    endpoint: &'a Endpoint,
    node: NodeId,
    /// The address that the node connected from.
    seen_at: Address,
    whereabouts: Whereabouts,
    at_join: Result<(), String>,
}

impl<'a> Prober<'a> {
    pub(super) fn new(endpoint: &'a Endpoint, contact: Contact, seen_at: Address) -> Self {
        let whereabouts = Whereabouts {
            address: contact.address,
            name: None,
            is_dialable: false,
            follows: false,
            relays: false,
        };
        Self {
            endpoint,
            node: contact.id,
            seen_at,
            whereabouts,
            at_join: Ok(()),
        }
    }

    /// A node that is only slow to answer is found to be dialable a little later. On loopback
    /// nothing else can be the cause.
    pub(super) async fn probe_at_join(&mut self) {
        let probed = match is_loopback(self.seen_at) {
            true => Ok(self.probe().await),
            false => timeout(JOIN_PATIENCE, self.probe()).await,
        };
        let silence = |_| Err(format!("no answer in {JOIN_PATIENCE:?}"));
        self.at_join = probed.unwrap_or_else(silence).map(drop);
    }

    /// Admits the node to the search for routes, and adds what is known of them to its greeting.
    pub(super) fn admit(&mut self, greeting: &mut Greeting) -> Admission {
        greeting.probed.clone_from(&self.at_join);
        let known = &mut self.whereabouts;
        known.is_dialable = greeting.probed.is_ok();
        for notice in &greeting.notices {
            if let Notice::Routes { relays, name } = notice {
                (known.follows, known.relays) = (true, *relays);
                known.name = name.clone().filter(|name| name.len() <= MAX_NAME_BYTES);
            }
        }
        // Such a node's own address may be a private one, which says nothing of its neighbours. A
        // zone that it has named comes first, and so counts instead.
        if !known.is_dialable
            && !is_loopback(self.seen_at)
            && let Some(public) = self.seen_at.socket()
        {
            greeting.notices.push(Notice::Zone(public.ip().to_string()));
        }
        let (id, address) = (self.node, self.seen_at);
        let admission = self.endpoint.admit(Contact { id, address });
        admission.publish(known.clone());
        admission
    }

    /// Dials the node when that is `wanted`, and for as long as it cannot be dialled. It takes two
    /// failures to count, since the first is usually a node that has just died.
    pub(super) async fn keep_probing<F: Future<Output = io::Result<()>>>(
        mut self,
        admission: &Admission,
        wanted: &Notify,
        report: impl Fn(Event) -> F,
    ) -> io::Result<()> {
        let mut interval = PROBE_INTERVAL;
        loop {
            let probed = if self.whereabouts.is_dialable {
                tokio::select! {
                    () = wanted.notified() => {}
                    () = admission.moved() => {}
                }
                interval = PROBE_INTERVAL;
                match self.probe().await {
                    Ok(address) => Ok(address),
                    Err(_) => self.probe_after(interval).await,
                }
            } else {
                tokio::select! {
                    () = sleep(interval) => {}
                    () = admission.moved() => {}
                }
                if self.whereabouts.follows {
                    interval = LONGEST_INTERVAL.min(interval * 2);
                }
                self.probe().await
            };
            let known = &mut self.whereabouts;
            known.is_dialable = probed.is_ok();
            if let Ok(address) = probed
                && std::mem::replace(&mut known.address, address) != address
            {
                report(Event::Readdressed(self.node, address)).await?;
            }
            admission.publish(known.clone());
            report(Event::Probed(self.node, probed.map(drop))).await?;
            if self.whereabouts.is_dialable {
                sleep(PROBE_INTERVAL).await;
            }
        }
    }

    async fn probe_after(&self, pause: Duration) -> Result<Address, String> {
        sleep(pause).await;
        self.probe().await
    }

    /// Gives the node's address, which changes only if it has a name.
    async fn probe(&self) -> Result<Address, String> {
        let (id, Whereabouts { address, name, .. }) = (self.node, &self.whereabouts);
        let probed = if let Some(name) = name
            && let Ok(mut addresses) = resolve(address.transport(), name).await
        {
            addresses.sort_by_key(|other| other != address);
            self.endpoint.probe_any(id, &addresses).await
        } else {
            let (known, address) = (*address, address.or_host_of(self.seen_at));
            let probed = self.endpoint.probe(Contact { id, address }).await;
            probed.map(|()| known)
        };
        probed.map_err(|error| error.to_string())
    }
}
