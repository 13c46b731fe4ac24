//! The peer: libp2p's own TCP or memory transport and its yamux, with nothing on top. It negotiates
//! and encrypts a connection as the daemons do.

use std::convert::identity;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use futures::future::{poll_fn, poll_immediate, try_join_all};
use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, StreamExt};
use libp2p::core::Endpoint;
use libp2p::core::muxing::{StreamMuxerBox, StreamMuxerExt};
use libp2p::core::transport::{
    Boxed, DialOpts, ListenerId, MemoryTransport, PortUse, TransportEvent,
};
use libp2p::core::upgrade::Version;
use libp2p::{Multiaddr, PeerId, Transport, tcp, yamux};
use planaria_wire::{Identity, Security};
use tokio::sync::mpsc;
use tokio::task::{JoinSet, unconstrained};

const PIECE: usize = 64 << 10;

type Stack = Boxed<(PeerId, StreamMuxerBox)>;
/// Chooses the ciphers that a peer offers.
type Offer = fn(Security) -> Security;

/// Peers that listen, each with a key of its own.
pub(crate) struct Listeners {
    memory: bool,
    addresses: Vec<Multiaddr>,
    accepted: mpsc::Receiver<StreamMuxerBox>,
    _tasks: JoinSet<()>,
}

impl Listeners {
    pub(crate) async fn new(count: usize, memory: bool) -> Result<Self> {
        let (sender, accepted) = mpsc::channel(1024);
        let (mut addresses, mut tasks) = (Vec::new(), JoinSet::new());
        for _ in 0..count {
            let mut stack = stack(memory, identity)?;
            let any = if memory {
                "/memory/0"
            } else {
                "/ip4/127.0.0.1/tcp/0"
            };
            stack.listen_on(ListenerId::next(), any.parse()?)?;
            addresses.push(
                stack
                    .select_next_some()
                    .await
                    .into_new_address()
                    .context("no address")?,
            );
            let sender = sender.clone();
            tasks.spawn(async move {
                while let Some(TransportEvent::Incoming { upgrade, .. }) = stack.next().await {
                    let sender = sender.clone();
                    tokio::spawn(async move { sender.send(upgrade.await.ok()?.1).await.ok() });
                }
            });
        }
        Ok(Self {
            memory,
            addresses,
            accepted,
            _tasks: tasks,
        })
    }

    /// How long so many new peers take to shake hands with every listener, all at once. They use
    /// Noise, as the daemons do for a small repair.
    pub(crate) async fn handshakes(&mut self, dialers: usize) -> Result<Duration> {
        let start = Instant::now();
        self.connect(dialers, Security::light).await?;
        Ok(start.elapsed())
    }

    /// How long one stream takes to carry so many bytes.
    pub(crate) async fn stream(&mut self, bytes: u64) -> Result<Duration> {
        let (mut dialer, mut listener) = self
            .connect(1, identity)
            .await?
            .pop()
            .context("no listener")?;
        let (pieces, start) = (bytes / PIECE as u64, Instant::now());
        let mut tasks = JoinSet::new();
        let mut outbound = poll_fn(|cx| dialer.poll_outbound_unpin(cx)).await?;
        tasks.spawn(drive(dialer));
        tasks.spawn(async move {
            let piece = vec![7; PIECE];
            for _ in 0..pieces {
                outbound.write_all(&piece).await?;
            }
            outbound.close().await
        });
        let mut inbound = poll_fn(|cx| listener.poll_inbound_unpin(cx)).await?;
        tasks.spawn(drive(listener));
        let read = tokio::spawn(async move {
            let mut piece = vec![0; PIECE];
            for _ in 0..pieces {
                inbound.read_exact(&mut piece).await?;
            }
            anyhow::Ok(())
        });
        read.await??;
        Ok(start.elapsed())
    }

    async fn connect(
        &mut self,
        dialers: usize,
        offer: Offer,
    ) -> Result<Vec<(StreamMuxerBox, StreamMuxerBox)>> {
        let options = DialOpts {
            role: Endpoint::Dialer,
            port_use: PortUse::New,
        };
        let mut dials = Vec::new();
        for _ in 0..dialers {
            let mut stack = stack(self.memory, offer)?;
            for address in &self.addresses {
                let dial = stack.dial(address.clone(), options)?;
                dials.push(tokio::spawn(async {
                    let (_, mut muxer) = dial.await?;
                    // The proposal of yamux leaves with the first poll, and the listener waits for it.
                    let first = poll_immediate(poll_fn(|cx| muxer.poll_unpin(cx)));
                    unconstrained(first).await.transpose()?;
                    std::io::Result::Ok(muxer)
                }));
            }
        }
        let mut pairs = Vec::new();
        for dialed in try_join_all(dials).await? {
            let mut dialed = dialed?;
            let accepted = tokio::select! {
                accepted = self.accepted.recv() => accepted,
                _ = poll_fn(|cx| dialed.poll_unpin(cx)) => None,
            };
            pairs.push((dialed, accepted.context("a connection ended")?));
        }
        Ok(pairs)
    }
}

async fn drive(mut muxer: StreamMuxerBox) -> std::io::Result<()> {
    poll_fn(|cx| muxer.poll_unpin(cx)).await.map(drop)
}

fn stack(memory: bool, offer: Offer) -> Result<Stack> {
    let security = offer(Security::new(&Identity::from_seed(rand::random()))?);
    match memory {
        true => Ok(secure(MemoryTransport::new(), security)),
        false => {
            let config = tcp::Config::new().linger(Some(Duration::ZERO));
            Ok(secure(tcp::tokio::Transport::new(config), security))
        }
    }
}

fn secure<T>(raw: T, security: Security) -> Stack
where
    T: Transport<
            Output: AsyncRead + AsyncWrite + Send + Unpin,
            Error: Send + Sync,
            Dial: Send,
            ListenerUpgrade: Send,
        >,
    T: Send + Unpin + 'static,
{
    raw.upgrade(Version::V1Lazy)
        .authenticate(security)
        .multiplex(yamux::Config::default())
        .boxed()
}
