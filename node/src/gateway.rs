//! The node's side of a user's put or get: a fragment to or from the controller's gateway.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use futures::future::try_join;
use planaria_coding::{Code, FragmentHeader, FragmentIndex, Held, Manifest, ObjectId, Portion};
use planaria_wire::message::{Holding, MAX_MESSAGE_BYTES, Report, Written};
use planaria_wire::{Protocol, Stream, blocking};

use crate::session::Session;
use crate::store::{Draft, Unwritten, WriteError};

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
    if stripes == (0..1)
        && let Some(block) = store.read_small(holding)
    {
        stream.send_block(&portion.of(&block)).await?;
        tokio::task::consume_budget().await;
        return Ok(());
    }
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
        // Only a controller of protocol 2 goes on to say that the fragment is listed.
        let listed = session.protocol == Protocol::V1;
        let (store, announced) = (session.resources.store.clone(), code.clone());
        let begin = move || store.draft(&announced, object, index, listed);
        let received = receive(stream, code.max_block_bytes(), begin.clone());
        let (draft, blocks, manifest) = session.until_ended(received).await?;
        if (manifest.id(), manifest.code()) != (object, &code) {
            return Err(WriteError::WrongBytes.into());
        }
        let held = Held::original(index);
        let header = FragmentHeader { manifest, held };
        let may_share_sync = draft.is_none() && !listed;
        let fragment = Arc::new(Unwritten { header, blocks });
        let rest = fragment.clone();
        let write_alone = blocking(move || {
            let draft = draft.map_or_else(begin, Ok)?;
            draft.append(&rest.blocks)?.commit(&rest.header)
        });
        // The session's end does not interrupt this, or the file could appear after the next
        // session's inventory was taken.
        let holding = if may_share_sync {
            session.group_commit.write(fragment, write_alone).await?
        } else {
            write_alone.await?
        };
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

type Batch = Vec<Vec<u8>>;

/// Receives each batch while the one before it is being written. Gives the draft, the blocks that
/// it still lacks, and the manifest. A small fragment of one block has no draft yet.
async fn receive(
    stream: &mut Stream,
    limit: usize,
    begin: impl FnOnce() -> Result<Draft, WriteError> + Clone + Send + 'static,
) -> io::Result<(Option<Draft>, Batch, Arc<Manifest>)> {
    // Only the write of a small fragment comes on a stream of protocol 2.
    let mut draft = match stream.protocol() {
        Protocol::V1 => Some(blocking(begin.clone()).await?),
        _ => None,
    };
    let (mut batch, mut spare) = (Batch::new(), Batch::new());
    let mut is_last = receive_batch(stream, limit, 1, &mut batch).await?;
    let blocks = BATCH_BYTES.div_ceil(limit).min(BATCH_BLOCKS);
    while !is_last {
        let begin = begin.clone();
        let write = blocking(move || Ok((draft.map_or_else(begin, Ok)?.append(&batch)?, batch)));
        let ((longer, written), ended) =
            try_join(write, receive_batch(stream, limit, blocks, &mut spare)).await?;
        (draft, batch, spare, is_last) = (Some(longer), spare, written, ended);
    }
    Ok((draft, batch, stream.receive(MAX_MESSAGE_BYTES).await?))
}

/// Receives up to so many full blocks into the buffers of an earlier batch, and returns whether the
/// blocks have ended.
async fn receive_batch(
    stream: &mut Stream,
    limit: usize,
    blocks: usize,
    batch: &mut Batch,
) -> io::Result<bool> {
    let mut buffers = std::mem::take(batch);
    for _ in 0..blocks {
        let mut block = buffers.pop().unwrap_or_default();
        stream.receive_into(limit, &mut block).await?;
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
