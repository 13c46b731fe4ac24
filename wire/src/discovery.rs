//! Finding a daemon on the local network by its id, with libp2p's mDNS over IPv4.
//!
//! Anybody on that network can answer. An answer is thus only an address to try, and the dial shows
//! whether the daemon with that id is there.

use std::convert::Infallible;
use std::future::poll_fn;
use std::time::Duration;
use std::{io, thread};

use futures::StreamExt;
use if_watch::IfEvent;
use if_watch::tokio::IfWatcher;
use libp2p::PeerId;
use libp2p::core::transport::ListenerId;
use libp2p::mdns::tokio::Behaviour;
use libp2p::mdns::{Config, Event};
use libp2p::swarm::{ExpiredListenAddr, FromSwarm, NetworkBehaviour, NewListenAddr, ToSwarm};
use planaria_protocol::{Address, Contact, NodeId, Transport};
use tokio::sync::oneshot;
use tokio::time::{sleep, timeout};
use tracing::warn;

/// How long a search takes answers. Wi-Fi can hold a multicast back for some tenths of a second.
const SEARCH_TIME: Duration = Duration::from_secs(1);
const MAX_ADDRESSES: usize = 16;
/// `libp2p-mdns` remembers every answer that it hears, so it is started afresh after this many.
const MAX_REMEMBERED: usize = 1024;
const RETRY_AFTER: Duration = Duration::from_secs(60);

/// Asks the local network once where `daemon` listens. Nothing is remembered between calls, so a
/// daemon that has moved is found as soon as a new one.
pub async fn discover(daemon: NodeId, transport: Transport) -> io::Result<Vec<Address>> {
    let found = on_own_runtime(move || search(daemon.to_peer())).await?;
    let (usable, others): (Vec<Address>, _) =
        found.iter().partition(|it| it.transport() == transport);
    match (usable.first(), others.first().map(|it| it.transport())) {
        (Some(_), _) => Ok(usable),
        (_, Some(other)) => Err(io::Error::other(format!("it has --transport {other}"))),
        _ => Err(io::Error::other("none with this token's key answers")),
    }
}

/// Tells those who ask on the local network where `own` listens, until this is dropped.
pub async fn be_discoverable(own: Contact) -> Infallible {
    loop {
        if let Err(error) = on_own_runtime(move || answer(own)).await {
            warn!("--discover does not work, so nodes need --controller: {error}");
            sleep(RETRY_AFTER).await;
        }
    }
}

async fn search(wanted: PeerId) -> io::Result<Vec<Address>> {
    // With no address to tell of, it never shows its id.
    let mut mdns = Behaviour::new(Config::default(), PeerId::random())?;
    let mut found = Vec::new();
    let collect = async {
        while found.len() < MAX_ADDRESSES && !is_full(&mdns) {
            let answers = next_answers(&mut mdns).await.into_iter();
            found.extend(answers.filter_map(|(peer, at)| (peer == wanted).then_some(at)));
        }
    };
    let _ = timeout(SEARCH_TIME, collect).await;
    found.truncate(MAX_ADDRESSES);
    Ok(found)
}

/// Answers on each interface that `own` listens on, as they come and go. It ends when it is full.
async fn answer(own: Contact) -> io::Result<()> {
    let mut mdns = Behaviour::new(Config::default(), own.id.to_peer())?;
    let (mut interfaces, listener_id) = (IfWatcher::new()?, ListenerId::next());
    while !is_full(&mdns) {
        let change = tokio::select! {
            change = interfaces.select_next_some() => change?,
            _ = next_answers(&mut mdns) => continue,
        };
        let (IfEvent::Up(network) | IfEvent::Down(network)) = change;
        let address = own.address.with_host(network.addr());
        if own.address.or_host_of(address) != address {
            continue;
        }
        let addr = &address.to_multiaddr();
        mdns.on_swarm_event(match change {
            IfEvent::Up(_) => FromSwarm::NewListenAddr(NewListenAddr { listener_id, addr }),
            IfEvent::Down(_) => {
                FromSwarm::ExpiredListenAddr(ExpiredListenAddr { listener_id, addr })
            }
        });
    }
    Ok(())
}

fn is_full(mdns: &Behaviour) -> bool {
    mdns.discovered_nodes().len() >= MAX_REMEMBERED
}

/// The behaviour runs outside any swarm, which would add what it hears to every dial.
async fn next_answers(mdns: &mut Behaviour) -> Vec<(PeerId, Address)> {
    match poll_fn(|context| mdns.poll(context)).await {
        ToSwarm::GenerateEvent(Event::Discovered(answers)) => (answers.into_iter())
            .filter_map(|(peer, address)| Some((peer, Address::from_multiaddr(&address)?)))
            .collect(),
        _ => Vec::new(),
    }
}

/// `libp2p-mdns` spawns a task for each interface, which goes on multicasting after the behaviour
/// is dropped. Those tasks end with this runtime, once the work is done or is no longer awaited.
async fn on_own_runtime<T: Send + 'static, F: Future<Output = io::Result<T>>>(
    work: impl FnOnce() -> F + Send + 'static,
) -> io::Result<T> {
    let (mut sender, receiver) = oneshot::channel();
    thread::Builder::new().name("mdns".into()).spawn(move || {
        let mut builder = tokio::runtime::Builder::new_current_thread();
        let result = builder.enable_all().build().and_then(|runtime| {
            runtime.block_on(async {
                tokio::select! {
                    result = work() => result,
                    () = sender.closed() => Err(io::ErrorKind::Interrupted.into()),
                }
            })
        });
        let _ = sender.send(result);
    })?;
    receiver.await.map_err(io::Error::other)?
}
