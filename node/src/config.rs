//! What a node is told at start.

use std::num::NonZeroU64;
use std::path::PathBuf;
use std::time::Duration;
use std::{fmt, io};

use planaria_protocol::{Address, JoinToken, Transport};
use planaria_wire::Identity;
use planaria_wire::internal::resolve;

/// A node's settings. Start from [`Config::new`] and change what differs.
#[derive(Clone)]
#[non_exhaustive]
pub struct Config {
    /// The folder for its key and fragments. One node at a time may use it.
    pub data: PathBuf,
    /// Where its controller is.
    pub controller: ControllerAddress,
    /// Where the other controllers of its cluster are. It joins whichever is active.
    pub other_controllers: Vec<ControllerAddress>,
    /// The group of nodes that it may fail with. By default that is its host, as peers dial it.
    pub zone: Option<String>,
    /// Admits it, and names its controller.
    pub token: JoinToken,
    /// Whether a folder with the fragments of another cluster may join the token's. That cluster then
    /// takes them for its own, and erases those whose names it has given to newer versions.
    pub adopt: bool,
    /// Where it listens for other nodes. The default is a free port on loopback.
    pub listen: Address,
    /// Where other nodes should dial it, when that is not where it listens.
    pub advertise: Option<Address>,
    /// The same as `HOST:PORT`, where `advertise` is not given. A name is looked up whenever it is
    /// dialled.
    pub advertise_name: Option<String>,
    /// Whether it passes on the traffic of peers that cannot dial each other.
    pub relay: bool,
    /// Its key. By default the one in `data`, which is made on first start.
    pub identity: Option<Identity>,
    /// The most room that its data folder takes on the disk, in bytes.
    pub capacity: Option<u64>,
    /// Its bandwidth for fragment data, in bytes a second, sent and received together.
    pub link: Option<NonZeroU64>,
    /// How often it verifies each fragment from end to end.
    pub scrub_interval: Duration,
    /// Whether it syncs a fragment before reporting it. Only a node that will never outlive its
    /// process, as in an embedded experiment, can do without.
    pub sync: bool,
}

impl Config {
    /// The default settings for a node of this controller.
    pub fn new(data: PathBuf, controller: ControllerAddress, token: JoinToken) -> Self {
        Self {
            data,
            listen: controller.transport().loopback(),
            controller,
            other_controllers: Vec::new(),
            zone: None,
            token,
            adopt: false,
            advertise: None,
            advertise_name: None,
            relay: false,
            identity: None,
            capacity: None,
            link: None,
            scrub_interval: Duration::from_secs(24 * 3600),
            sync: true,
        }
    }
}

/// Where to find a controller.
#[derive(Clone, Debug)]
pub enum ControllerAddress {
    /// At this address.
    Fixed(Address),
    /// At `HOST:PORT`, looked up at each attempt, because a restarted container may have moved.
    Named(Transport, String),
}

impl ControllerAddress {
    fn transport(&self) -> Transport {
        match *self {
            Self::Fixed(address) => address.transport(),
            Self::Named(transport, _) => transport,
        }
    }

    pub(crate) async fn resolve(&self) -> io::Result<Vec<Address>> {
        Ok(match self {
            Self::Fixed(address) => vec![*address],
            Self::Named(transport, name) => resolve(*transport, name).await?,
        })
    }
}

impl fmt::Display for ControllerAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Fixed(address) => address.fmt(f),
            Self::Named(_, name) => name.fmt(f),
        }
    }
}
