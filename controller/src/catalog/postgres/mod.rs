//! The catalog in PostgreSQL, which also decides which controller is the active one.
//!
//! - `parameters`, `url`, `passfile` and `tls`: how the database is to be reached, in libpq's terms.
//! - `connect` and `tls_stream`: reaching it. `connection`: transactions. `tables`: what it holds.
//! - `lease`: which controller is active, and for how long it may answer.
//! - `writer`: the active one's writes, each of them fenced.
//! - `follower`: a standby's copy of the catalog, which the log keeps current.
//! - `whole`: reading or replacing all of it.

mod connect;
mod connection;
mod follower;
mod lease;
mod parameters;
mod passfile;
mod tables;
mod tls;
mod tls_stream;
mod url;
mod whole;
mod writer;

pub(crate) use self::connection::Connection;
pub(crate) use self::follower::Follower;
pub(crate) use self::lease::{Lease, Peer, Roster};
pub use self::url::DatabaseUrl;
pub(crate) use self::writer::Writer;
