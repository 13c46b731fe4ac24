//! How planaria's daemons find, trust and talk to each other.
//!
//! - [`Endpoint`]: a libp2p swarm that opens and accepts [`Stream`]s of bounded frames.
//!   `planaria-protocol` has what is said on them, and `codec.rs` its bytes in each [`Protocol`].
//!   `nat/` reaches peers that cannot be dialled, and `liveness.rs` those that have moved.
//! - [`Identity`]: a daemon's key.
//! - [`Meter`]: bytes counted on the raw sockets. [`Throttle`]: a node's bandwidth.
//! - [`blocking`]: disk and coding work, off the threads that serve the sockets.

mod addresses;
mod codec;
mod compat;
mod connections;
mod daemon;
mod discovery;
mod endpoint;
mod error;
mod handler;
mod identity;
mod limits;
mod liveness;
mod meter;
mod nat;
mod network;
mod offload;
mod opener;
mod peers;
mod protocol;
mod quic;
mod read_ahead;
mod security;
mod socket;
mod stream;
mod tcp;
mod throttle;
mod tls;
mod transport;
mod yamux;

pub use codec::decode;
pub use compat::*;
pub use endpoint::{Connection, Endpoint};
pub use error::{DialError, ListenError};
pub use handler::Inbound;
pub use identity::Identity;
pub use meter::Meter;
pub use offload::{blocking, parallel_stripes};
pub use protocol::Protocol;
#[doc(hidden)]
pub use security::Security;
pub use stream::{Receiver, Sender, Stream};
pub use throttle::Throttle;

/// What only planaria's other crates need. It is not offered to users, and may change.
#[doc(hidden)]
pub mod internal {
    pub use crate::addresses::{listen_address_for, resolve};
    pub use crate::codec::{
        SessionMessage, decode_message, decode_opening, encode_message, encode_opening,
    };
    pub use crate::daemon::DaemonTask;
    pub use crate::discovery::{be_discoverable, discover};
    pub use crate::nat::{Admission, Whereabouts};
    pub use crate::opener::Path;
}
