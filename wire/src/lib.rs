//! How planaria's daemons find, trust and talk to each other.
//!
//! - [`Endpoint`]: a libp2p swarm that opens and accepts [`Stream`]s of bounded frames.
//! - [`message`]: everything that is said on those streams.
//! - [`Identity`], [`NodeId`], [`JoinToken`] and [`ApiToken`]: who is who, and who may join.
//! - [`Meter`]: bytes counted on the raw sockets. [`Throttle`]: a node's bandwidth.
//! - [`Heartbeat`]: how soon silence ends a session.
//! - [`blocking`]: disk and coding work, off the threads that serve the sockets.

mod address;
mod compat;
mod connections;
mod endpoint;
mod error;
mod handler;
mod heartbeat;
mod identity;
mod keyring;
mod listener;
pub mod message;
mod meter;
mod offload;
mod protocol;
mod quic;
mod secret;
mod security;
mod stream;
mod tcp;
mod throttle;
mod tls;
mod token;
mod transport;
mod yamux;
mod zone;

pub use address::{Address, Contact, Transport};
pub use endpoint::{Connection, Endpoint};
pub use error::{DialError, ListenError};
pub use handler::Inbound;
pub use heartbeat::Heartbeat;
pub use identity::{Identity, NodeId};
pub use keyring::Keyring;
pub use message::decode;
pub use meter::Meter;
pub use offload::{blocking, parallel_stripes};
pub use planaria_files::create_private_folder;
pub use protocol::Protocol;
pub use secret::{Secret, SecretError};
#[doc(hidden)]
pub use security::Security;
pub use stream::{Receiver, Sender, Stream};
pub use throttle::Throttle;
pub use token::{ApiToken, JoinToken};
pub use zone::check_zone;
