//! Our yamux beside libp2p's, which released daemons have, and under frames that break the rules.

use std::future::poll_fn;
use std::task::Waker;

use futures::future::{join, join_all};
use futures::{AsyncReadExt, AsyncWriteExt};
use libp2p::core::muxing::{StreamMuxerBox, StreamMuxerExt, SubstreamBox};
use libp2p::core::upgrade::{InboundConnectionUpgrade, OutboundConnectionUpgrade};
use proptest::prelude::*;
use rand::rngs::StdRng;
use rand::{Rng, RngExt, SeedableRng};
use tokio::io::DuplexStream;
use tokio::sync::mpsc;

use super::frame::{Header, Kind, RST, SYN};
use super::streams::MAX_STREAMS;
use super::window::FIRST_WINDOW;
use super::*;
use crate::read_ahead::ReadAhead;

#[derive(Clone, Copy, Debug)]
enum Maker {
    Us,
    Libp2p,
}

const PAIRS: [(Maker, Maker); 3] = [
    (Maker::Us, Maker::Us),
    (Maker::Us, Maker::Libp2p),
    (Maker::Libp2p, Maker::Us),
];

async fn muxer(maker: Maker, socket: DuplexStream, role: Role) -> StreamMuxerBox {
    let (socket, theirs) = (ReadAhead::new(socket), libp2p::yamux::Config::default());
    let theirs = match (maker, role) {
        (Maker::Us, _) => return StreamMuxerBox::new(Muxer::new(socket, role)),
        (Maker::Libp2p, Role::Dialer) => theirs.upgrade_outbound(socket, "").await,
        (Maker::Libp2p, Role::Listener) => theirs.upgrade_inbound(socket, "").await,
    };
    StreamMuxerBox::new(theirs.unwrap())
}

/// Runs a connection. Its streams come out as they are opened, by this end if `opens` is above 0.
fn drive(mut muxer: StreamMuxerBox, mut opens: usize) -> mpsc::UnboundedReceiver<SubstreamBox> {
    let (sender, streams) = mpsc::unbounded_channel();
    tokio::spawn(poll_fn(move |cx| -> Poll<io::Result<()>> {
        while opens > 0
            && let Poll::Ready(stream) = muxer.poll_outbound_unpin(cx)?
        {
            opens -= 1;
            let _ = sender.send(stream);
        }
        while let Poll::Ready(stream) = muxer.poll_inbound_unpin(cx)? {
            let _ = sender.send(stream);
        }
        muxer.poll_unpin(cx).map_ok(drop)
    }));
    streams
}

/// The streams that the dialler opens, and those that the listener accepts.
async fn connect(
    (dialler, listener): (Maker, Maker),
    opens: usize,
) -> [mpsc::UnboundedReceiver<SubstreamBox>; 2] {
    // An odd size cuts headers in two.
    let (near, far) = tokio::io::duplex(10_007);
    [
        drive(muxer(dialler, near, Role::Dialer).await, opens),
        drive(muxer(listener, far, Role::Listener).await, 0),
    ]
}

async fn echo(stream: SubstreamBox) {
    let (reader, mut writer) = stream.split();
    futures::io::copy(reader, &mut writer).await.unwrap();
    writer.close().await.unwrap();
}

async fn is_echoed(stream: SubstreamBox, seed: u64) -> bool {
    let mut random = StdRng::seed_from_u64(seed);
    let longest = if seed.is_multiple_of(50) {
        3 << 20
    } else {
        5000
    };
    let (mut sent, mut received) = (vec![0; random.random_range(1..longest)], Vec::new());
    random.fill_bytes(&mut sent);
    let (mut reader, mut writer) = stream.split();
    let send = async {
        writer.write_all(&sent).await.unwrap();
        writer.close().await.unwrap();
    };
    join(send, reader.read_to_end(&mut received))
        .await
        .1
        .unwrap();
    received == sent
}

#[tokio::test(flavor = "multi_thread")]
async fn hundreds_of_streams_carry_their_bytes_both_ways() {
    const STREAMS: usize = 400;
    for pair in PAIRS {
        let [mut opened, mut accepted] = connect(pair, STREAMS).await;
        tokio::spawn(async move {
            while let Some(stream) = accepted.recv().await {
                tokio::spawn(echo(stream));
            }
        });
        let mut echoes = Vec::new();
        for seed in 0..STREAMS as u64 {
            echoes.push(tokio::spawn(is_echoed(opened.recv().await.unwrap(), seed)));
        }
        let mut echoes = join_all(echoes).await.into_iter();
        assert!(echoes.all(|echoed| echoed.unwrap()), "{pair:?}");
    }
}

#[tokio::test]
async fn a_stream_that_is_not_read_holds_up_no_other_and_its_writer_learns_of_its_drop() {
    for pair in PAIRS {
        let [mut opened, mut accepted] = connect(pair, 2).await;
        let mut stalled = opened.recv().await.unwrap();
        stalled.write_all(&vec![0; FIRST_WINDOW]).await.unwrap();
        let unread = accepted.recv().await.unwrap();
        let blocked = tokio::spawn(async move { stalled.write_all(&[0]).await });

        let other = is_echoed(opened.recv().await.unwrap(), 50);
        let serve = async { echo(accepted.recv().await.unwrap()).await };
        assert!(join(other, serve).await.0, "{pair:?}");
        assert!(!blocked.is_finished(), "{pair:?}");
        drop(unread);
        assert!(blocked.await.unwrap().is_err(), "{pair:?}");
    }
}

#[tokio::test]
async fn an_answer_stops_once_its_finished_request_is_dropped() {
    for listener in [Maker::Us, Maker::Libp2p] {
        let [mut opened, mut accepted] = connect((Maker::Us, listener), 1).await;
        let mut request = opened.recv().await.unwrap();
        request.write_all(&[1]).await.unwrap();
        request.close().await.unwrap();
        let mut answer = accepted.recv().await.unwrap();
        drop(request);
        let sent = answer.write_all(&vec![0; 2 * FIRST_WINDOW]).await;
        assert!(sent.is_err(), "{listener:?}");
    }
}

fn listener() -> Streams {
    Streams::new(Role::Listener, &PROCESS_BUDGET)
}

fn frame(kind: Kind, flags: u16, stream: u32, value: usize) -> Vec<u8> {
    let (mut bytes, body) = (Vec::new(), if kind == Kind::Data { value } else { 0 });
    let header = Header {
        kind,
        flags,
        stream,
        value: value as u32,
    };
    header.write(&mut bytes);
    bytes.resize(bytes.len() + body, 7);
    bytes
}

fn feed(streams: &mut Streams, mut bytes: &[u8]) -> io::Result<()> {
    let mut parser = Parser::default();
    while let Some(piece) = parser.next(&mut bytes)? {
        streams.receive(piece)?;
    }
    Ok(())
}

#[test]
fn a_peer_that_breaks_the_rules_loses_the_connection() {
    let open = frame(Kind::Data, SYN, 1, FIRST_WINDOW);
    for (frames, fault) in [
        (frame(Kind::Data, 0, 1, 1), "window"),
        (frame(Kind::Data, SYN, 1, 0), "id"),
        (frame(Kind::Data, SYN, 2, 0), "id"),
        (frame(Kind::Ping, SYN, 0, 0).repeat(1 << 20), "no answers"),
        (vec![9; 12], "unknown"),
    ] {
        let mut streams = listener();
        feed(&mut streams, &open).unwrap();
        let error = feed(&mut streams, &frames).unwrap_err().to_string();
        assert!(error.contains(fault), "{error}");
    }
}

#[test]
fn a_stream_over_the_limit_is_refused_and_the_others_go_on() {
    let (mut streams, cx) = (listener(), Context::from_waker(Waker::noop()));
    let last = 2 * MAX_STREAMS as u32 + 1;
    for id in (1..=last).step_by(2) {
        feed(&mut streams, &frame(Kind::Data, SYN, id, 3)).unwrap();
    }
    let refusal = frame(Kind::Data, RST | frame::ACK, last, 0);
    assert_eq!(streams.take_batch(&cx), refusal);
    let read = streams.poll_read(1, &cx, &mut [0; 9]);
    assert!(matches!(read, Poll::Ready(Ok(3))));
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn no_order_of_frames_and_calls_panics(
        steps in prop::collection::vec((0..9, 0..16_u16, 0..5_u32, 0..100_000_usize), 0..100),
    ) {
        let (mut streams, cx) = (listener(), Context::from_waker(Waker::noop()));
        for (step, flags, id, size) in steps {
            match step {
                0 => drop(feed(&mut streams, &frame(Kind::Data, flags, id, size))),
                1 => drop(feed(&mut streams, &frame(Kind::WindowUpdate, flags, id, size << 15))),
                2 => drop(feed(&mut streams, &frame(Kind::Ping, flags, id, size % 2))),
                3 => drop(streams.poll_open(&cx)),
                4 => drop(streams.poll_read(id, &cx, &mut vec![0; size])),
                5 => drop(streams.poll_write(id, &cx, &vec![0; size])),
                6 => streams.finish(id),
                7 => streams.remove(id),
                _ => drop(streams.take_batch(&cx)),
            }
        }
    }
}

/// A socket that tells the length of each write, and never has anything to read.
struct Sink(mpsc::UnboundedSender<usize>);

impl AsyncRead for Sink {
    fn poll_read(self: Pin<&mut Self>, _: &mut Context, _: &mut [u8]) -> Poll<io::Result<usize>> {
        Poll::Pending
    }
}

impl AsyncWrite for Sink {
    fn poll_write(self: Pin<&mut Self>, _: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let _ = self.0.send(bytes.len());
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_close(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn short_frames_of_tasks_that_are_ready_together_leave_in_one_write() {
    const WRITERS: usize = 8;
    let (sink, mut writes) = mpsc::unbounded_channel();
    let muxer = StreamMuxerBox::new(Muxer::new(Sink(sink), Role::Dialer));
    // On the one worker, no writer runs before all have been spawned.
    tokio::spawn(async move {
        let (mut opened, mut streams) = (drive(muxer, WRITERS), Vec::new());
        while streams.len() < WRITERS {
            opened.recv_many(&mut streams, WRITERS).await;
        }
        // tokio runs only a few woken tasks in a row ahead of its queue. This starts a new row.
        yield_now().await;
        for mut stream in streams {
            tokio::spawn(async move {
                stream.write_all(&[7; 100]).await.unwrap();
                std::future::pending::<()>().await;
            });
        }
    });
    let frame = super::frame::HEADER_BYTES + 100;
    assert_eq!(writes.recv().await, Some(WRITERS * frame));
}
