//! The node's side of a user's put or get: a fragment to or from the controller's gateway.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures::future::try_join;
use planaria_coding::{Code, FragmentHeader, FragmentIndex, Held, Manifest, ObjectId, Portion};
use planaria_wire::message::{Holding, MAX_MESSAGE_BYTES, Report, Written};
use planaria_wire::{Protocol, Stream, blocking};

use crate::session::Session;
use crate::store::{Draft, WriteError};

/// Blocks go to the disk in batches, each of which takes one handover to a thread that may block.
const BATCH_BYTES: usize = 512 << 10;
const BATCH_BLOCKS: usize = 64;

/// Sends a portion of some blocks of a fragment, and an empty frame for each bad one. In protocol 1
/// a bad block ends the stream. The store reports the damage.
pub(crate) async fn read(
    session: &Session,
    stream: &mut Stream,
    holding: Holding,
    stripes: Range<u64>,
    portion: Portion,
) -> io::Result<()> {
    let store = &session.resources.store;
    let fragment = Arc::new(match store.read_cached(holding) {
        Some(fragment) => fragment,
        None => {
            let store = store.clone();
            blocking(move || store.read(holding)).await?
        }
    });
    for stripe in stripes {
        let block = match fragment.cached_block(stripe) {
            Some(block) => Some(block),
            None => {
                let fragment = fragment.clone();
                blocking(move || fragment.block(stripe)).await?
            }
        };
        if block.is_none() && session.protocol == Protocol::V1 {
            return Err(io::Error::other(format!("block {stripe} is bad")));
        }
        let block = portion.of(&block.unwrap_or_default());
        stream.send_block(&block).await?;
        // Neither the read nor the send need have waited, and heartbeats share this thread.
        tokio::task::consume_budget().await;
    }
    Ok(())
}

/// Receives, verifies and stores a new fragment. If that fails, it says why and ends the stream.
pub(crate) async fn write(
    session: &Session,
    stream: &mut Stream,
    object: ObjectId,
    index: FragmentIndex,
    code: Code,
) -> io::Result<()> {
    let stored = async {
        let (store, limit) = (session.resources.store.clone(), code.max_block_bytes());
        // Only a controller of protocol 2 goes on to say that the fragment is listed.
        let listed = session.protocol == Protocol::V1;
        let mut begin: Deferred = Box::new(move || store.draft(&code, object, index, listed));
        // Only the write of a small fragment comes on a stream of protocol 2.
        if stream.protocol() == Protocol::V1 {
            let draft = session.until_ended(async { Ok(blocking(begin).await?) });
            let draft = draft.await?;
            begin = Box::new(move || Ok(draft));
        }
        let received = receive(stream, limit, begin);
        let (rest, manifest) = session.until_ended(received).await?;
        let held = Held::original(index);
        // The session's end does not interrupt this, or the file could appear after the next
        // session's inventory was taken.
        let holding = blocking(move || rest()?.commit(&FragmentHeader { manifest, held })).await?;
        session.report(Report::Stored(holding)).await;
        Ok(holding)
    };
    let written: Written = stored.await.map_err(|error: io::Error| error.to_string());
    let answer = async {
        stream.send(&written).await?;
        match written {
            Ok(_) => Ok(()),
            Err(reason) => stream.finish().await.and(Err(io::Error::other(reason))),
        }
    };
    session.until_ended(answer).await
}

/// Work on a draft that has been put off, so that it shares one handover with what follows it.
type Deferred = Box<dyn FnOnce() -> Result<Draft, WriteError> + Send>;

/// Receives each batch while the one before it is being written. Gives the work that is left, which
/// for a fragment of one short block is all of it, and the manifest.
async fn receive(
    stream: &mut Stream,
    limit: usize,
    begin: Deferred,
) -> io::Result<(Deferred, Arc<Manifest>)> {
    let (mut work, mut batch) = (begin, Vec::new());
    let mut is_last = receive_batch(stream, limit, 1, &mut batch).await?;
    let blocks = BATCH_BYTES.div_ceil(limit).min(BATCH_BLOCKS);
    loop {
        let received = std::mem::take(&mut batch);
        work = Box::new(move || (received.iter()).try_fold(work()?, |draft, b| draft.append(b)));
        if is_last {
            return Ok((work, stream.receive(MAX_MESSAGE_BYTES).await?));
        }
        let write = async { Ok(blocking(work).await?) };
        let (draft, ended) =
            try_join(write, receive_batch(stream, limit, blocks, &mut batch)).await?;
        (work, is_last) = (Box::new(move || Ok(draft)), ended);
    }
}

/// Receives up to so many full blocks, and returns whether the blocks have ended.
async fn receive_batch(
    stream: &mut Stream,
    limit: usize,
    blocks: usize,
    batch: &mut Vec<Bytes>,
) -> io::Result<bool> {
    for _ in 0..blocks {
        let block = stream.receive_block(limit).await?;
        let length = block.len();
        if length == 0 {
            return Ok(true);
        }
        batch.push(block);
        if length < limit {
            // Only the last block is short.
            return stream.receive_block(0).await.map(|_| true);
        }
    }
    Ok(false)
}
