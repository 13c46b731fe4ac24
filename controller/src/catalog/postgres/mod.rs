//! The catalog in PostgreSQL, which also decides which controller is the active one.
//!
//! - `url` and `tls`: how the database is reached. `connection`: a session with it, and its tables.
//! - `lease`: which controller is active, and for how long it may answer.
//! - `writer`: the active one's writes, each of them fenced.
//! - `follower`: a standby's copy of the catalog, which the log keeps current.
//! - `whole`: reading or replacing all of it.

mod connection;
mod follower;
mod lease;
mod tls;
mod url;
mod whole;
mod writer;

pub(crate) use self::connection::Connection;
pub(crate) use self::follower::Follower;
pub(crate) use self::lease::{Lease, Peer, Roster};
pub use self::url::DatabaseUrl;
pub(crate) use self::writer::Writer;
