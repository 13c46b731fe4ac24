//! Where a daemon can be reached.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::str::FromStr;

use multiaddr::{Multiaddr, Protocol};
use serde::{Deserialize, Serialize};

use crate::NodeId;

/// What carries a cluster's traffic. All daemons of a cluster use the same one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Transport {
    /// TCP, noise and yamux.
    #[default]
    Tcp,
    /// QUIC.
    Quic,
    /// Channels inside one process, still under noise and yamux.
    Memory,
}

impl Transport {
    /// This transport's address for a socket address. In memory only the port has a meaning.
    /// An IPv4-mapped IPv6 address becomes the IPv4 address that it stands for.
    pub fn at(self, mut socket: SocketAddr) -> Address {
        socket.set_ip(socket.ip().to_canonical());
        match self {
            Self::Tcp => Address::Tcp(socket),
            Self::Quic => Address::Quic(socket),
            Self::Memory => Address::Memory(socket.port().into()),
        }
    }

    /// The address to listen on for any free port on loopback.
    pub fn loopback(self) -> Address {
        self.at((Ipv4Addr::LOCALHOST, 0).into())
    }

    fn name(self) -> &'static str {
        match self {
            Self::Tcp => "tcp",
            Self::Quic => "quic",
            Self::Memory => "memory",
        }
    }
}

impl fmt::Display for Transport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Transport {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        [Self::Tcp, Self::Quic, Self::Memory]
            .into_iter()
            .find(|transport| transport.name().eq_ignore_ascii_case(name))
            .ok_or("choose from tcp, quic, memory")
    }
}

/// A place to listen on or to dial.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Address {
    /// A TCP port.
    Tcp(SocketAddr),
    /// A UDP port that speaks QUIC.
    Quic(SocketAddr),
    /// A port inside this process.
    Memory(u64),
}

impl Address {
    /// The IP address and port, unless this is in memory.
    pub fn socket(self) -> Option<SocketAddr> {
        match self {
            Self::Tcp(socket) | Self::Quic(socket) => Some(socket),
            Self::Memory(_) => None,
        }
    }

    /// The transport that this address belongs to.
    pub fn transport(self) -> Transport {
        match self {
            Self::Tcp(_) => Transport::Tcp,
            Self::Quic(_) => Transport::Quic,
            Self::Memory(_) => Transport::Memory,
        }
    }

    /// Replaces an unspecified host (`0.0.0.0`, `::`), which nobody can dial, with `other`'s.
    pub fn or_host_of(self, other: Self) -> Self {
        match (self.socket(), other.socket()) {
            (Some(own), Some(other)) if own.ip().is_unspecified() => self.with_host(other.ip()),
            _ => self,
        }
    }

    #[doc(hidden)]
    pub fn with_host(mut self, host: IpAddr) -> Self {
        if let Self::Tcp(socket) | Self::Quic(socket) = &mut self {
            socket.set_ip(host);
        }
        self
    }

    /// The same host with port 0, which stands for a daemon that cannot be dialled there.
    #[doc(hidden)]
    pub fn without_port(mut self) -> Self {
        match &mut self {
            Self::Tcp(socket) | Self::Quic(socket) => socket.set_port(0),
            Self::Memory(port) => *port = 0,
        }
        self
    }

    #[doc(hidden)]
    pub fn to_multiaddr(self) -> Multiaddr {
        match self {
            Self::Tcp(socket) => Multiaddr::from(socket.ip()).with(Protocol::Tcp(socket.port())),
            Self::Quic(socket) => Multiaddr::from(socket.ip())
                .with(Protocol::Udp(socket.port()))
                .with(Protocol::QuicV1),
            Self::Memory(port) => Protocol::Memory(port).into(),
        }
    }

    #[doc(hidden)]
    pub fn from_multiaddr(address: &Multiaddr) -> Option<Self> {
        let mut parts = address.iter();
        let host: IpAddr = match parts.next()? {
            Protocol::Ip4(host) => host.into(),
            Protocol::Ip6(host) => host.to_canonical(),
            Protocol::Memory(port) => return Some(Self::Memory(port)),
            _ => return None,
        };
        match parts.next()? {
            Protocol::Tcp(port) => Some(Self::Tcp((host, port).into())),
            Protocol::Udp(port) => Some(Self::Quic((host, port).into())),
            _ => None,
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(socket) | Self::Quic(socket) => socket.fmt(f),
            Self::Memory(port) => write!(f, "memory:{port}"),
        }
    }
}

/// A daemon and where to find it. A dial succeeds only if that very daemon answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Contact {
    /// Who must answer.
    pub id: NodeId,
    /// Where. Port 0 says that it cannot be dialled, and that its controller knows another way.
    pub address: Address,
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tcp(socket: &str) -> Address {
        Address::Tcp(socket.parse().unwrap())
    }

    #[test]
    fn only_an_unspecified_host_is_replaced() {
        let seen = tcp("127.0.0.9:55000");
        assert_eq!(tcp("0.0.0.0:7402").or_host_of(seen), tcp("127.0.0.9:7402"));
        assert_eq!(
            tcp("127.0.0.2:7402").or_host_of(seen),
            tcp("127.0.0.2:7402")
        );
    }

    #[test]
    fn addresses_survive_the_trip_through_libp2p() {
        let quic = Address::Quic("[::1]:9".parse().unwrap());
        for address in [tcp("127.0.0.1:1"), quic, Address::Memory(7)] {
            assert_eq!(
                Address::from_multiaddr(&address.to_multiaddr()),
                Some(address)
            );
        }
    }
}
