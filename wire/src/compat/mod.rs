//! Released items that have moved or been replaced. Nothing outside this module uses them.

#![allow(deprecated)]

pub mod message;
mod streams;

pub use planaria_files::create_private_folder;
pub use planaria_protocol::{
    Address, ApiToken, Contact, Heartbeat, JoinToken, Keyring, NodeId, Secret, SecretError,
    Transport, check_zone,
};
