//! Endpoints on loopback, which their controller says cannot be dialled, or whose connections die.

use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use planaria_coding::Port;
use planaria_protocol::{Address, Contact, JobId, Opening, Transport};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{mpsc, watch};
use tokio::time::{sleep, timeout};

use super::{Admission, Whereabouts};
use crate::liveness::RECENT;
use crate::network::Dial;
use crate::opener::Path;
use crate::{Connection, DialError, Endpoint, Identity, Inbound};

const BLOCK: usize = 300_000;
const PULL: Opening = Opening::Pull(JobId(1), Port { step: 0, port: 0 });
const PATIENCE: Duration = Duration::from_secs(60);

struct Cluster {
    controller: Endpoint,
    joins: mpsc::Receiver<Inbound>,
}

/// It answers each pull with a block.
struct Node {
    endpoint: Endpoint,
    session: Arc<Connection>,
    admission: Admission,
    whereabouts: Whereabouts,
}

async fn listen(address: Address) -> (Endpoint, mpsc::Receiver<Inbound>) {
    let identity = Identity::from_seed(rand::random());
    Endpoint::listen(&identity, address).await.unwrap()
}

impl Cluster {
    async fn new(transport: Transport, relays: bool) -> Self {
        let (controller, joins) = listen(transport.loopback()).await;
        if relays {
            controller.offer_relay();
        }
        let own = controller.clone();
        tokio::spawn(async move { own.introduce().await });
        Self { controller, joins }
    }

    async fn join(&mut self, is_dialable: bool) -> Node {
        self.join_at(self.controller.contact().address, is_dialable)
            .await
    }

    async fn join_at(&mut self, address: Address, is_dialable: bool) -> Node {
        let (endpoint, mut inbound) = listen(address.transport().loopback()).await;
        let id = self.controller.contact().id;
        let session = Arc::new(endpoint.dial(Contact { id, address }).await.unwrap());
        let _join = session.open_stream(&PULL).await.unwrap();
        let Inbound { from, mut stream } = self.joins.recv().await.unwrap();
        self.controller.prefer(from.id, &mut stream).await;
        let whereabouts = Whereabouts {
            address: endpoint.contact().address,
            name: None,
            is_dialable,
            follows: true,
            relays: false,
        };
        let admission = self.controller.admit(from);
        admission.publish(whereabouts.clone());
        let (own, connection) = (endpoint.clone(), session.clone());
        tokio::spawn(async move { own.follow(&connection).await });
        tokio::spawn(async move {
            while let Some(Inbound { mut stream, .. }) = inbound.recv().await {
                tokio::spawn(async move {
                    stream.receive_opening().await?;
                    stream.send_block(&vec![7; BLOCK]).await?;
                    stream.finish().await
                });
            }
        });
        while !endpoint.routes.has_controller() {
            tokio::task::yield_now().await;
        }
        Node {
            endpoint,
            session,
            admission,
            whereabouts,
        }
    }
}

impl Node {
    fn at(&self, address: Address) -> Contact {
        let id = self.endpoint.contact().id;
        Contact { id, address }
    }

    fn undialable(&self) -> Contact {
        self.at(self.whereabouts.address.without_port())
    }

    async fn pull(&self, peer: Contact) -> Result<Path, DialError> {
        let mut stream = (self.endpoint.open_stream(peer, &PULL, Some(1 << 30))).await?;
        assert_eq!(stream.receive_block(BLOCK).await.unwrap(), vec![7; BLOCK]);
        Ok(stream.path())
    }

    fn relay(&mut self) {
        self.endpoint.offer_relay();
        self.whereabouts.relays = true;
        self.admission.publish(self.whereabouts.clone());
    }
}

/// Forwards TCP. A change of the returned value silences the connections that it has by then, and
/// the next lets them go on.
async fn forgetful_router(to: Address) -> (Address, watch::Sender<()>) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (address, forget) = (listener.local_addr().unwrap(), watch::Sender::new(()));
    let epochs = forget.clone();
    tokio::spawn(async move {
        while let Ok((mut near, _)) = listener.accept().await {
            let mut forgotten = epochs.subscribe();
            let mut far = TcpStream::connect(to.socket().unwrap()).await.unwrap();
            tokio::spawn(async move {
                let mut copy = pin!(tokio::io::copy_bidirectional(&mut near, &mut far));
                tokio::select! {
                    biased;
                    _ = forgotten.changed() => {}
                    _ = &mut copy => return,
                }
                let _ = forgotten.changed().await;
                let _ = copy.await;
            });
        }
    });
    (Address::Tcp(address), forget)
}

#[tokio::test]
async fn a_node_that_cannot_be_dialled_dials_back_and_needs_no_relay() {
    for transport in [Transport::Tcp, Transport::Quic, Transport::Memory] {
        let mut cluster = Cluster::new(transport, false).await;
        let (open, hidden) = (cluster.join(true).await, cluster.join(false).await);
        assert_eq!(open.pull(hidden.undialable()).await.unwrap(), Path::Dialled);

        let other = cluster.join(false).await;
        let error = other.pull(hidden.undialable()).await.unwrap_err();
        assert!(error.to_string().contains("no relay"), "{error}");
    }
}

#[tokio::test]
async fn nodes_that_meet_at_a_relay_punch_a_hole_and_send_nothing_through_the_relay() {
    for transport in [Transport::Tcp, Transport::Quic] {
        let mut cluster = Cluster::new(transport, true).await;
        let (one, other) = (cluster.join(false).await, cluster.join(false).await);
        let (there, back) =
            tokio::join!(one.pull(other.undialable()), other.pull(one.undialable()));
        assert!(there.unwrap() != Path::Relayed && back.unwrap() != Path::Relayed);
        assert!(cluster.controller.wire_bytes() < BLOCK as u64 / 4);
    }
}

/// In memory there is no address to punch at.
#[tokio::test]
async fn with_no_hole_streams_take_a_relaying_node_and_then_the_controller() {
    let mut cluster = Cluster::new(Transport::Memory, false).await;
    let (one, mut relay) = (cluster.join(false).await, cluster.join(true).await);
    relay.relay();
    // These are more than libp2p's relay serves at once, or by default.
    let mut others = Vec::new();
    for _ in 0..20 {
        others.push(cluster.join(false).await);
    }
    for path in join_all(others.iter().map(|it| one.pull(it.undialable()))).await {
        assert_eq!(path.unwrap(), Path::Relayed);
    }
    assert!(relay.endpoint.wire_bytes() > 20 * BLOCK as u64);
    let before = cluster.controller.wire_bytes();
    assert!(before < BLOCK as u64);

    cluster.controller.offer_relay();
    relay.endpoint.close().await;
    sleep(RECENT).await;
    assert_eq!(
        one.pull(others[0].undialable()).await.unwrap(),
        Path::Relayed
    );
    assert!(cluster.controller.wire_bytes() - before > BLOCK as u64);
}

#[tokio::test]
async fn the_controller_and_its_relay_serve_only_those_whom_it_has_admitted() {
    let mut cluster = Cluster::new(Transport::Tcp, true).await;
    let (node, former) = (cluster.join(false).await, cluster.join(true).await);
    let (endpoint, relay) = (former.endpoint.clone(), cluster.controller.contact());
    drop(former.admission);
    assert!(
        endpoint
            .open_stream(node.undialable(), &PULL, None)
            .await
            .is_err()
    );

    let attach = || endpoint.dial_alone(relay.id, Dial::Relay(relay.address));
    assert!(attach().await.is_err());
    (cluster.controller.routes.guests).expect([endpoint.contact().id; 2]);
    assert!(attach().await.is_ok());
}

#[tokio::test]
async fn a_name_is_resolved_again_when_its_old_address_fails() {
    let mut cluster = Cluster::new(Transport::Tcp, false).await;
    let (one, other) = (cluster.join(false).await, cluster.join(true).await);
    let (now, old) = (
        other.whereabouts.address,
        cluster.controller.contact().address,
    );
    other.admission.publish(Whereabouts {
        address: old,
        name: Some(format!("localhost:{}", now.socket().unwrap().port())),
        ..other.whereabouts.clone()
    });
    assert_eq!(one.pull(other.at(old)).await.unwrap(), Path::Dialled);
    timeout(PATIENCE, other.admission.moved()).await.unwrap();
}

#[tokio::test]
async fn an_address_that_says_nothing_does_not_hold_up_the_next() {
    let silent = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let silent: SocketAddr = silent.local_addr().unwrap();
    let loopback = Transport::Tcp.loopback();
    let ((client, _), (server, _)) = (listen(loopback).await, listen(loopback).await);
    let Contact { id, address } = server.contact();
    // A handshake is given up only after 30 s.
    let dial = client.dial_any(id, &[Address::Tcp(silent), address]);
    let connection = timeout(Duration::from_secs(25), dial).await.unwrap();
    assert_eq!(connection.unwrap().peer().address, address);
}

#[tokio::test]
async fn a_connection_that_has_fallen_silent_is_replaced_and_one_that_answers_is_kept() {
    let mut cluster = Cluster::new(Transport::Tcp, false).await;
    let (one, other) = (cluster.join(true).await, cluster.join(true).await);
    let (address, forget) = forgetful_router(other.whereabouts.address).await;
    let connection = async || {
        sleep(RECENT).await;
        let opened = one.endpoint.open_stream(other.at(address), &PULL, None);
        let mut stream = opened.await.unwrap();
        stream.receive_block(BLOCK).await.unwrap();
        stream.connection
    };
    let first = connection().await;
    assert_eq!(connection().await, first);
    forget.send_replace(());
    assert_ne!(connection().await, first);
}

/// On a full channel, a new stream's answer waits behind the data of the others.
#[tokio::test]
async fn a_connection_that_was_only_held_up_keeps_its_streams_and_no_pull_is_made_twice() {
    let mut cluster = Cluster::new(Transport::Tcp, false).await;
    let one = cluster.join(true).await;
    let (other, mut inbound) = listen(Transport::Tcp.loopback()).await;
    let (address, hold) = forgetful_router(other.contact().address).await;
    let id = other.contact().id;
    let mut pull = async || {
        let opened = (one.endpoint).open_stream(Contact { id, address }, &PULL, None);
        let near = opened.await.unwrap();
        loop {
            let mut far = inbound.recv().await.unwrap().stream;
            if far.receive_opening().await.is_ok() {
                return (near, far);
            }
        }
    };
    let (mut near, mut far) = pull().await;
    sleep(RECENT).await;
    hold.send_replace(());
    assert_ne!(pull().await.0.connection, near.connection);
    hold.send_replace(());

    near.send_block(b"late").await.unwrap();
    assert_eq!(far.receive_block(4).await.unwrap(), b"late"[..]);
    while let Ok(Inbound { mut stream, .. }) = inbound.try_recv() {
        assert!(stream.receive_opening().await.is_err());
    }
}

#[tokio::test]
async fn a_session_is_stranded_only_when_its_own_connection_is_dead() {
    let mut cluster = Cluster::new(Transport::Tcp, false).await;
    let (address, forget) = forgetful_router(cluster.controller.contact().address).await;
    let node = cluster.join_at(address, true).await;
    let mut stranded = (node.endpoint).until_stranded(&node.session, Duration::ZERO);
    assert!(timeout(RECENT * 3, &mut stranded).await.is_err());
    forget.send_replace(());
    timeout(PATIENCE, stranded).await.unwrap();
}
