//! The frames that wait for a connection's socket. They leave in batches, so that all that its
//! streams have written since the last batch takes one system call.

use std::task::Waker;

use super::frame::{HEADER_BYTES, Header};

/// The streams that are writing share this much of a batch equally, so that a heartbeat never waits
/// for more than one turn of each transfer.
const BATCH_BYTES: usize = 256 << 10;
const MIN_SHARE: usize = 16 << 10;
/// A batch starts with this much room, so that a few short frames do not make it grow.
const FIRST_ROOM: usize = 1000;
/// A batch this long takes no more data.
const FULL_BYTES: usize = 4 << 20;

#[derive(Default)]
pub(super) struct Outbox {
    frames: Vec<u8>,
    /// How many batches have been taken.
    batch: u64,
    /// How many streams have written to this batch, and how many to the last that any wrote to.
    writers: usize,
    last_writers: usize,
    /// The task that takes them.
    sender: Option<Waker>,
}

/// What one stream has put in a batch.
#[derive(Default)]
pub(super) struct Share {
    batch: Option<u64>,
    bytes: usize,
}

impl Outbox {
    pub(super) fn push(&mut self, header: Header, body: &[u8]) {
        let room = FIRST_ROOM.saturating_sub(self.frames.len());
        self.frames.reserve(room.max(HEADER_BYTES + body.len()));
        header.write(&mut self.frames);
        self.frames.extend_from_slice(body);
        if let Some(sender) = self.sender.take() {
            sender.wake();
        }
    }

    /// Gives a stream as much of the room that it wants as its share allows.
    pub(super) fn claim(&mut self, share: &mut Share, wanted: usize) -> usize {
        if share.batch != Some(self.batch) {
            (share.batch, share.bytes) = (Some(self.batch), 0);
            self.writers += 1;
        }
        let whole = (BATCH_BYTES / self.writers.max(self.last_writers)).max(MIN_SHARE);
        let room = FULL_BYTES.saturating_sub(self.frames.len());
        let given = wanted.min(whole.saturating_sub(share.bytes)).min(room);
        share.bytes += given;
        given
    }

    /// Whether there are frames, and so few that sending them would cost mostly the call.
    pub(super) fn is_short(&self) -> bool {
        (1..MIN_SHARE).contains(&self.frames.len())
    }

    /// Whether the peer keeps sending what needs an answer, and reads none of the answers.
    pub(super) fn is_flooded(&self) -> bool {
        self.frames.len() > 2 * FULL_BYTES
    }

    /// Takes the batch. If it is empty, `sender` is woken by the next frame.
    pub(super) fn take(&mut self, sender: &Waker) -> Vec<u8> {
        if self.frames.is_empty() {
            self.sender = Some(sender.clone());
        } else {
            self.batch += 1;
            if self.writers > 0 {
                self.last_writers = std::mem::take(&mut self.writers);
            }
        }
        std::mem::take(&mut self.frames)
    }
}
