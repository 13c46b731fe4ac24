//! What `/planaria/2` adds.
//!
//! A session starts with the same [`Opening`](super::Opening), and a [`Reply`] answers it. Then
//! [`Instruction`]s come down and [`Notice`]s go up. A stream of this protocol to a node starts with a
//! [`Request`].

use std::io;
use std::num::NonZeroU64;
use std::ops::Range;
use std::sync::Arc;

use planaria_coding::{Code, FragmentIndex, Held, Manifest, ObjectId, Portion};
pub use planaria_protocol::{Fragment, Integrity, Reply};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{Command, Holding, Order, Report, decode};
use crate::Protocol;

/// What the controller asks on a stream of this protocol to a node. Once the node has answered in
/// full and without a failure, the stream can take another. A node drops a stream whose request it
/// does not know.
#[deprecated(note = "use `planaria_protocol::Opening`")]
#[doc(hidden)]
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Request {
    /// As [`Opening::Read`](super::Opening::Read), for a portion of each block. The node checks the
    /// whole block all the same.
    ReadPortion {
        /// Which fragment.
        holding: Holding,
        /// Which of its blocks.
        stripes: Range<u64>,
        /// How much of each.
        portion: Portion,
    },
    /// As [`Opening::Write`](super::Opening::Write), for an object of less than a stripe. The node
    /// makes its file only once the data has come.
    WriteSmall {
        /// The object.
        object: ObjectId,
        /// Which of its fragments this is.
        index: FragmentIndex,
        /// Its code.
        code: Code,
    },
}

/// What the controller tells a node.
#[deprecated(note = "use `planaria_protocol::Instruction`")]
#[doc(hidden)]
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Instruction {
    /// A command of protocol 1. A [`Command::Check`] that passes is answered with
    /// [`Notice::Verified`].
    Command(Command),
    /// As [`Command::Run`], for a put that is not yet acknowledged: store the fragment unlisted.
    RunUnlisted(Box<Order>),
    /// Set [`Fragment::listed`] of this file, and answer with [`Notice::Marked`].
    Mark(Holding, bool),
    /// Find out which fragment of this object an [`Integrity::Headless`] file is, by the checksums
    /// of its blocks, and answer with [`Notice::Changed`].
    Identify {
        /// The file.
        holding: Holding,
        /// Its object.
        manifest: Arc<Manifest>,
        /// What the catalog recorded on this node. A file of any other index is an original.
        recorded: Option<Held>,
    },
    /// Answer with [`Notice::Pong`] at once.
    Ping,
    /// The controller has been the active one since this epoch. If there is one, it comes first in a
    /// session, and a node that has seen a higher one ends that session.
    Epoch(u64),
    /// The controller has read the greeting, and takes the node's fragments for its own cluster's.
    /// The node's folder belongs to that cluster from now on.
    Welcome,
    /// The node's fragments are another cluster's, and it has not said [`Notice::Member`]. The
    /// session ends, and the node should stop.
    Foreign,
}

/// What a node tells its controller. Whatever comes before the first heartbeat describes the node
/// as it joins.
#[deprecated(note = "use `planaria_protocol::Notice`")]
#[doc(hidden)]
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Notice {
    /// A report of protocol 1. The fragment of a [`Report::Stored`] is sound and unlisted.
    Report(Report),
    /// Some of what the node holds. It takes the place of [`Report::Inventory`].
    Inventory(Vec<Fragment>),
    /// A file has turned up, or its integrity has changed. Each change gives the file a new
    /// [`Holding::copy`], so that a late message about its earlier state has no effect.
    Changed {
        /// What the file was reported as until now.
        before: Option<Holding>,
        /// What it is now.
        after: Fragment,
    },
    /// This file's [`Fragment::listed`] now has this value.
    Marked(Holding, bool),
    /// This file has just been checked from end to end, and is sound.
    Verified(Holding),
    /// Why the node's store is out of order as a whole, or none when it works again.
    StoreFault(Option<String>),
    /// How many strays the node has: files that it cannot use, and keeps for an operator.
    Strays(u32),
    /// The bandwidth that the node is held to, in bytes a second.
    Link(NonZeroU64),
    /// The answer to [`Instruction::Ping`].
    Pong,
    /// The name of the group of nodes that this one may fail with. It is said only in a greeting.
    Zone(String),
    /// The node's folder has a record that it belongs to this controller's cluster, or the operator
    /// has asked for it to be adopted. It is said only in a greeting. Without it the controller
    /// judges by the inventory.
    Member,
    /// How the node's disk stands. It is said in a greeting, and again when it changes.
    Disk {
        /// The bytes of the disk blocks that the node's fragment files take.
        used: u64,
        /// Whether the file system can make no more files, whatever bytes it has free.
        out_of_inodes: bool,
    },
}

/// A message of a session, which may carry one of protocol 1.
#[deprecated(note = "use `planaria_protocol::Instruction` and `Notice`")]
#[doc(hidden)]
pub trait Message: Serialize + DeserializeOwned {
    /// The counterpart in protocol 1.
    type V1: Serialize + DeserializeOwned;
    /// How many variants this version knows.
    const VARIANTS: u8;

    /// The message that carries `message`.
    fn from_v1(message: Self::V1) -> Self;

    /// The message of protocol 1 that this one carries, if any.
    fn as_v1(&self) -> Option<&Self::V1>;
}

impl Message for Instruction {
    type V1 = Command;
    const VARIANTS: u8 = 8;

    fn from_v1(command: Command) -> Self {
        Self::Command(command)
    }

    fn as_v1(&self) -> Option<&Command> {
        match self {
            Self::Command(command) => Some(command),
            _ => None,
        }
    }
}

impl Message for Notice {
    type V1 = Report;
    const VARIANTS: u8 = 12;

    fn from_v1(report: Report) -> Self {
        Self::Report(report)
    }

    fn as_v1(&self) -> Option<&Report> {
        match self {
            Self::Report(report) => Some(report),
            _ => None,
        }
    }
}

/// Parses a frame of a session. None if it is a message that a later version added.
#[deprecated(note = "use `Stream::receive_message`")]
#[doc(hidden)]
pub fn parse<M: Message>(protocol: Protocol, frame: &[u8]) -> io::Result<Option<M>> {
    match protocol {
        Protocol::V1 => decode(frame).map(M::from_v1).map(Some),
        // postcard starts an enum with the number of its variant.
        Protocol::V2 if frame.first().is_some_and(|&first| first >= M::VARIANTS) => Ok(None),
        Protocol::V2 => decode(frame).map(Some),
    }
}

#[cfg(test)]
mod tests {
    use planaria_protocol::Heartbeat;

    use super::super::Admission;
    use super::*;

    fn last_is_known_and_the_next_is_skipped<M: Message>(last: &M) {
        let frame = postcard::to_stdvec(last).unwrap();
        assert!(parse::<M>(Protocol::V2, &frame).unwrap().is_some());
        let later = [frame[0] + 1, 1, 2, 3];
        assert!(parse::<M>(Protocol::V2, &later).unwrap().is_none());
        assert!(decode::<M>(&later[..1]).is_err());
    }

    #[test]
    fn a_message_of_a_later_version_is_skipped() {
        last_is_known_and_the_next_is_skipped(&Instruction::Foreign);
        last_is_known_and_the_next_is_skipped(&Notice::Disk {
            used: 1,
            out_of_inodes: true,
        });
    }

    #[test]
    fn a_reply_reads_as_an_admission_of_protocol_1() {
        let read = |reply: Reply| decode::<Admission>(&postcard::to_stdvec(&reply).unwrap());
        assert!(read(Reply::Admitted(Heartbeat::default())).unwrap().is_ok());
        let refusal = read(Reply::Refused("full".into())).unwrap();
        assert_eq!(refusal.unwrap_err(), "full");
    }
}
