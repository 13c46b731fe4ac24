//! What planaria's controllers, gateways and nodes say to each other, as plain data. It has no
//! sockets and no HTTP, and knows no version of a protocol.
//!
//! - [`Opening`]: the first message on a stream, which says what the stream is for.
//! - [`Instruction`] and [`Notice`]: what goes down and up a node's session with its controller.
//!   [`Order`]: a node's part in a repair. [`Features`]: what a peer can do.
//! - `request.rs`: what a gateway asks of the controller for puts and gets. `attachment.rs`: the
//!   session that carries it from another process. `grant.rs`: what lets that process reach a node.
//! - [`Name`], [`Label`], [`Condition`] and [`Listing`]: what objects are called and asked for by.
//! - `pack/`: hidden objects that hold many small ones, and the notes of which of those are deleted.
//! - [`Options`]: how a user asks for an object to be kept. [`ThresholdOptions`]: what of that is stored.
//! - [`NodeId`], [`Contact`], the tokens and the [`Keyring`]: who is who, and who may do what.
//!
//! The module `internal` and all other hidden items are for this project's other crates. They are
//! not offered, and may change.

mod address;
mod attachment;
mod condition;
mod error;
mod features;
mod fragment;
mod grant;
mod keyring;
mod label;
mod listing;
mod mixing;
mod name;
mod node_id;
mod opening;
mod options;
mod order;
mod pack;
mod request;
mod secret;
mod session;
mod threshold_options;
mod token;
mod zone;

pub use address::{Address, Contact, Transport};
pub use condition::{Condition, Versions};
pub use error::{LabelError, PutError};
pub use features::Features;
pub use fragment::{Fragment, Holding, Integrity, Tag};
pub use keyring::Keyring;
pub use label::{Decryptor, Index, Label, Part, UploadRole};
pub use listing::{Listing, Page};
pub use mixing::Mixing;
pub use name::{Name, Space, UploadId, is_bucket_name};
pub use node_id::NodeId;
pub use opening::{MAX_OPENING_BYTES, Opening, Reply, Written};
pub use options::{BadOptions, Options};
pub use order::{Failure, JobId, Order, Role};
pub use request::{Source, Upload};
pub use secret::{Secret, SecretError};
pub use session::{Heartbeat, Instruction, MAX_FRAGMENTS, MAX_MESSAGE_BYTES, Notice};
pub use threshold_options::{GivenRates, ThresholdOptions};
pub use token::{ApiToken, JoinToken};
pub use zone::check_zone;

#[doc(hidden)]
pub mod internal {
    pub use crate::attachment::{
        ATTACHMENT_VERSION, Admission, ApiRequest, ApiResponse, Downward, MAX_CALL_BYTES,
        MAX_CALLS, Pass, Upward, Welcome, fingerprints,
    };
    pub use crate::grant::{
        Allowance, BadGrant, GRANT_LIFETIME, Grant, GrantKey, GrantTerms, Operation,
    };
    pub use crate::label::{Algorithm, Checksum, ContentKey, Details};
    pub use crate::pack::{
        DeletionNote, Entry, MAX_BATCH, MAX_MEMBER_BYTES, MAX_MEMBERS, MAX_PACK_BYTES, Member,
        MemberSet, MemberSummary, Merge, MergeInput, NewerNotes, NoteFile, Pack, PackBuilder,
        PackIndex,
    };
    pub use crate::request::{LeaseId, Rejection, Request, Response};
    pub use crate::secret::read_or_create_seed;
    pub use crate::token::GatewayToken;
}
