//! TCP, which is `libp2p-tcp`'s, and what a daemon needs beyond it: a port of its own, IPv4 on
//! `[::]`, dials to an unspecified host, and keepalives.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use libp2p::tcp;
use socket2::{SockRef, TcpKeepalive, Type};
use tokio::net::{TcpSocket, TcpStream};

use crate::socket::new_socket;

const KEEPALIVE: Duration = Duration::from_secs(25);

pub(crate) fn transport() -> tcp::tokio::Transport {
    // A churn experiment closes a thousand connections a second. Left in TIME_WAIT they would use
    // up the ports, and nothing closes a connection while its data matters.
    let config = tcp::Config::new().linger(Some(Duration::ZERO));
    tcp::tokio::Transport::new(config.nodelay(true))
}

/// Has the kernel probe an idle connection, which keeps a NAT from forgetting it, and close one
/// that goes unanswered. The kernel of a peer that is only busy still answers.
pub(crate) fn kept_alive(stream: tcp::tokio::TcpStream) -> TcpStream {
    let (socket, keepalive) = (SockRef::from(&stream.0), TcpKeepalive::new());
    let _ = socket.set_tcp_keepalive(&keepalive.with_time(KEEPALIVE).with_interval(KEEPALIVE));
    #[cfg(target_os = "linux")]
    let _ = socket.set_tcp_user_timeout(Some(KEEPALIVE * 3));
    stream.0
}

/// Binds `address`, so that its port stays free until the transport listens on it.
///
/// `libp2p-tcp` listens with `SO_REUSEPORT`, and so would silently share a port with another
/// daemon. This socket is bound without that option, which fails if the port is in use.
pub(crate) fn reserve(address: SocketAddr) -> io::Result<TcpSocket> {
    let socket = TcpSocket::from_std_stream(new_socket(address, Type::STREAM)?.into());
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.set_reuseport(true)?;
    Ok(socket)
}

/// The hosts to listen on for `host`. A listener of `libp2p-tcp` takes only one version of IP.
pub(crate) fn listen_hosts(host: IpAddr) -> Vec<IpAddr> {
    match host {
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => vec![host, Ipv4Addr::UNSPECIFIED.into()],
        _ => vec![host.to_canonical()],
    }
}

/// The hosts to dial in turn for `host`. An unspecified host, which `libp2p-tcp` refuses, stands
/// for this machine, whose loopback may have no IPv6 address.
pub(crate) fn dial_hosts(host: IpAddr) -> Vec<IpAddr> {
    let loopback = Ipv4Addr::LOCALHOST.into();
    match host.to_canonical() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => vec![loopback],
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => vec![Ipv6Addr::LOCALHOST.into(), loopback],
        host => vec![host],
    }
}
