//! Turning a name into addresses, and trying several ways side by side.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::time::Duration;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use planaria_protocol::{Address, Transport};
use tokio::time::{sleep, timeout};

use crate::DialError;

/// How long one of a name's addresses has to itself, before the next is tried too (RFC 8305).
pub(crate) const HEAD_START: Duration = Duration::from_millis(250);
const LOOKUP_TIMEOUT: Duration = Duration::from_secs(15);
const MAX_ADDRESSES: usize = 16;

/// The addresses that `HOST:PORT` has now.
pub async fn resolve(transport: Transport, name: &str) -> io::Result<Vec<Address>> {
    let sockets = timeout(LOOKUP_TIMEOUT, tokio::net::lookup_host(name)).await??;
    let addresses = sockets.map(|socket| transport.at(socket));
    Ok(addresses.take(MAX_ADDRESSES).collect())
}

/// Where to listen without being told: on loopback if all of these controllers are there, and
/// otherwise on every interface, since neither QUIC nor a punch can leave from loopback.
pub async fn listen_address_for(transport: Transport, controllers: &[String]) -> Address {
    let mut hosts = Vec::new();
    for name in controllers {
        let addresses = resolve(transport, name).await.unwrap_or_default();
        let sockets = addresses.into_iter().filter_map(Address::socket);
        hosts.push(Vec::from_iter(sockets.map(|socket| socket.ip())));
    }
    let all_are =
        |is: fn(&IpAddr) -> bool, hosts: &Vec<IpAddr>| !hosts.is_empty() && hosts.iter().all(is);
    let is_here = |host: &IpAddr| host.is_loopback() || host.is_unspecified();
    let is_local = !hosts.is_empty() && hosts.iter().all(|it| all_are(is_here, it));
    let needs_ipv6 = hosts.iter().any(|it| all_are(IpAddr::is_ipv6, it));
    let host: IpAddr = match (is_local, needs_ipv6) {
        (true, false) => Ipv4Addr::LOCALHOST.into(),
        (true, true) => Ipv6Addr::LOCALHOST.into(),
        (false, false) => Ipv4Addr::UNSPECIFIED.into(),
        (false, true) => Ipv6Addr::UNSPECIFIED.into(),
    };
    transport.at((host, 0).into())
}

/// The address of this machine that packets for `peer` leave from. Nothing is sent.
pub(crate) fn source_host(peer: SocketAddr) -> io::Result<IpAddr> {
    let any: IpAddr = match peer {
        SocketAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
        SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
    };
    let socket = UdpSocket::bind((any, 0))?;
    socket.connect(peer)?;
    Ok(socket.local_addr()?.ip())
}

/// The first of `ways` to succeed. Each starts when an earlier one fails, or the one before has had
/// its `head_start`. If all fail, a stranger at one address is the error that says most.
pub(crate) async fn first_success<T, F: Future<Output = Result<T, DialError>>>(
    ways: Vec<F>,
    head_start: Duration,
) -> Result<T, DialError> {
    let (mut ways, mut started) = (ways.into_iter(), FuturesUnordered::new());
    let mut failure = DialError::Unreachable("the name has no address".into());
    loop {
        started.extend(ways.next());
        tokio::select! {
            ended = started.next() => match ended {
                Some(Ok(found)) => return Ok(found),
                Some(Err(_)) if matches!(failure, DialError::WrongPeer) => {}
                Some(Err(error)) => failure = error,
                None => return Err(failure),
            },
            () = sleep(head_start), if ways.len() > 0 => {}
        }
    }
}
