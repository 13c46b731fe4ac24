//! Two endpoints on loopback, over each transport.

use std::net::{IpAddr, TcpListener};
use std::time::Duration;

use futures::future::join_all;
use planaria_coding::Port;
use planaria_protocol::{Contact, JobId, Opening, Transport};
use planaria_wire::{DialError, Endpoint, Identity, Inbound, Stream};
use tokio::sync::mpsc;

const TRANSPORTS: [Transport; 3] = [Transport::Tcp, Transport::Quic, Transport::Memory];
const BLOCK: usize = 10_000;

async fn endpoint(seed: u8, transport: Transport) -> (Endpoint, mpsc::Receiver<Inbound>) {
    Endpoint::listen(&Identity::from_seed([seed; 32]), transport.loopback())
        .await
        .unwrap()
}

fn pull(number: u64) -> Opening {
    Opening::Pull(JobId(number), Port { step: 0, port: 0 })
}

async fn open(client: &Endpoint, peer: Contact, number: u64) -> Result<Stream, DialError> {
    client.open_stream(peer, &pull(number), None).await
}

/// Answers each pull with a block of its job's number.
async fn serve(mut inbound: mpsc::Receiver<Inbound>) {
    while let Some(Inbound { mut stream, .. }) = inbound.recv().await {
        tokio::spawn(async move {
            if let Ok(Opening::Pull(JobId(number), _)) = stream.receive_opening().await {
                stream.send_block(&[number as u8; BLOCK]).await.unwrap();
                stream.finish().await.unwrap();
            }
        });
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn hundreds_of_streams_opened_at_once_all_arrive_and_are_counted() {
    const STREAMS: u64 = 600;
    for transport in TRANSPORTS {
        let ((client, _), (server, inbound)) =
            (endpoint(1, transport).await, endpoint(2, transport).await);
        tokio::spawn(serve(inbound));
        let fetch = async |number| {
            let mut stream = open(&client, server.contact(), number).await.unwrap();
            assert_eq!(
                stream.receive_block(BLOCK).await.unwrap(),
                [number as u8; BLOCK][..]
            );
        };
        join_all((0..STREAMS).map(fetch)).await;
        let overhead = client.wire_bytes() as f64 / (STREAMS as f64 * BLOCK as f64);
        assert!(overhead > 1.0 && overhead < 1.2, "{transport}: {overhead}");
    }
}

#[tokio::test]
async fn few_bytes_take_the_short_handshake_and_many_take_a_connection_of_their_own() {
    const MANY: u64 = 1 << 20;
    for transport in [Transport::Tcp, Transport::Memory] {
        let ((client, _), (server, inbound)) =
            (endpoint(1, transport).await, endpoint(2, transport).await);
        tokio::spawn(serve(inbound));
        let overhead = async |bytes| {
            let (before, opening) = (client.wire_bytes(), pull(7));
            let opened = client
                .open_stream(server.contact(), &opening, Some(bytes))
                .await;
            let block = opened.unwrap().receive_block(BLOCK).await.unwrap();
            assert_eq!(block, [7; BLOCK][..]);
            client.wire_bytes() - before - BLOCK as u64
        };
        let (noise, again) = (overhead(MANY - 1).await, overhead(1).await);
        let (tls, heavy_again) = (overhead(MANY).await, overhead(MANY).await);
        let found = format!("{transport}: {noise}, {again}, {tls}, {heavy_again}");
        assert!(noise > again + 100 && tls > noise + 500, "{found}");
        assert!(heavy_again < noise, "{found}");
    }
}

#[tokio::test]
async fn another_key_at_the_address_is_not_spoken_to() {
    for transport in TRANSPORTS {
        let ((client, _), (server, mut inbound)) =
            (endpoint(1, transport).await, endpoint(2, transport).await);
        let expected = Contact {
            id: Identity::from_seed([3; 32]).id(),
            ..server.contact()
        };
        assert!(
            matches!(open(&client, expected, 0).await, Err(DialError::WrongPeer)),
            "{transport}"
        );
        server.close().await;
        assert!(inbound.recv().await.is_none(), "{transport}");
    }
}

#[tokio::test]
async fn a_port_in_use_is_refused() {
    for transport in [Transport::Tcp, Transport::Quic] {
        let (first, _) = endpoint(1, transport).await;
        let second = Endpoint::listen(&Identity::from_seed([2; 32]), first.contact().address).await;
        let error = second.err().unwrap().to_string();
        assert!(error.contains("in use"), "{transport}: {error}");
    }
}

#[tokio::test]
async fn an_unspecified_host_is_bound_for_one_daemon_and_dialled_on_loopback() {
    let at = |host: &str, port| Transport::Tcp.at((host.parse::<IpAddr>().unwrap(), port).into());
    let (client, _) = endpoint(1, Transport::Tcp).await;
    let identity = Identity::from_seed([2; 32]);
    let has_ipv6 = TcpListener::bind("[::]:0").is_ok();
    for host in ["0.0.0.0"].into_iter().chain(has_ipv6.then_some("::")) {
        let (server, _) = Endpoint::listen(&identity, at(host, 0)).await.unwrap();
        let Contact { id, address } = server.contact();
        let port = address.socket().unwrap().port();
        assert_eq!(address, at(host, port));
        for address in ["127.0.0.1", "0.0.0.0", "::"].map(|host| at(host, port)) {
            client.probe(Contact { id, address }).await.unwrap();
            assert!(Endpoint::listen(&identity, address).await.is_err());
        }
    }
}

#[tokio::test]
async fn a_peer_that_closes_breaks_its_streams_at_once() {
    for transport in TRANSPORTS {
        let ((client, _), (server, mut inbound)) =
            (endpoint(1, transport).await, endpoint(2, transport).await);
        let stream = open(&client, server.contact(), 0).await.unwrap();
        let _held = inbound.recv().await.unwrap();
        server.close().await;
        let error = stream
            .patience(Duration::from_secs(20))
            .receive_block(BLOCK)
            .await
            .unwrap_err();
        assert_ne!(error.kind(), std::io::ErrorKind::TimedOut, "{transport}");
    }
}
