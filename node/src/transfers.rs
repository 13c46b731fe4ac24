//! The node's side of a put or a get: a fragment from or to a gateway.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures::future::try_join;
use planaria_coding::internal::Excerpt;
use planaria_coding::{Code, FragmentHeader, FragmentIndex, Held, Manifest, ObjectId, Portion};
use planaria_protocol::internal::Allowance;
use planaria_protocol::{Holding, MAX_MESSAGE_BYTES, Notice, Written};
use planaria_wire::{Stream, blocking};

use crate::session::Session;
use crate::store::{Draft, Store, Unwritten, WriteError, covered_bytes};

/// Blocks go to the disk in batches, each of which takes one handover to a thread that may block.
const BATCH_BYTES: usize = 512 << 10;
const BATCH_BLOCKS: usize = 64;

/// Sends a portion of some blocks of a fragment, and an empty frame for each bad one. In a session
/// that knows nothing of damage, a bad block ends the stream. The store reports the damage.
pub(crate) async fn read(
    session: &Session,
    stream: &mut Stream,
    holding: Holding,
    stripes: Range<u64>,
    portion: Portion,
    mut allowance: Allowance,
) -> io::Result<()> {
    let store = &session.resources.store;
    if stripes == (0..1)
        && let Some(block) = read_small(store, holding).await
    {
        let block = portion.of(&block);
        allowance.spend(block.len())?;
        stream.send_block(&block).await?;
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
        if block.is_none() && !session.features.reports_damage {
            return Err(io::Error::other(format!("block {stripe} is bad")));
        }
        let block = portion.of(&block.unwrap_or_default());
        allowance.spend(block.len())?;
        stream.send_block(&block).await?;
        // Neither the read nor the send need have waited, and heartbeats share this thread.
        tokio::task::consume_budget().await;
    }
    Ok(())
}

/// The block of a small, sound fragment, for at most one handover to a thread that may block.
async fn read_small(store: &Arc<Store>, holding: Holding) -> Option<Bytes> {
    match store.read_small(holding) {
        None if store.is_small(holding) => {
            let store = store.clone();
            blocking(move || store.read_small_from_disk(holding)).await
        }
        cached => cached,
    }
}

/// Sends the answers to some excerpts of a fragment file, or an empty frame if it cannot read them.
/// The bytes that it hashes count against the allowance as if they were sent.
pub(crate) async fn read_excerpts(
    session: &Session,
    stream: &mut Stream,
    holding: Holding,
    excerpts: Vec<Excerpt>,
    mut allowance: Allowance,
) -> io::Result<()> {
    allowance.spend(covered_bytes(&excerpts).try_into().unwrap_or(usize::MAX))?;
    let store = &session.resources.store;
    let answers = match store.cached_excerpts(holding, &excerpts) {
        Some(answers) => answers,
        None => {
            let store = store.clone();
            blocking(move || store.excerpts(holding, &excerpts).unwrap_or_default()).await
        }
    };
    stream.send_block(&answers).await?;
    tokio::task::consume_budget().await;
    Ok(())
}

/// Receives, verifies and stores a new fragment. If that fails, it says why and ends the stream.
pub(crate) async fn write(
    session: &Session,
    stream: &mut Stream,
    object: ObjectId,
    index: FragmentIndex,
    code: Code,
    is_small: bool,
    allowance: Allowance,
) -> io::Result<()> {
    let stored = async {
        let listed = !session.features.marks_listed;
        let (store, announced) = (session.resources.store.clone(), code.clone());
        let begin = move || store.draft(&announced, object, index, listed);
        let limits = Limits {
            block_bytes: code.max_block_bytes(),
            allowance,
        };
        let received = receive(stream, limits, is_small, begin.clone());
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
        session.notify(Notice::Stored(holding)).await;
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

/// How much a write may carry in each block, and from now on in all.
struct Limits {
    block_bytes: usize,
    allowance: Allowance,
}

/// Receives each batch while the one before it is being written. Gives the draft, the blocks that
/// it still lacks, and the manifest. A small fragment of one block has no draft yet.
async fn receive(
    stream: &mut Stream,
    mut limits: Limits,
    is_small: bool,
    begin: impl FnOnce() -> Result<Draft, WriteError> + Clone + Send + 'static,
) -> io::Result<(Option<Draft>, Batch, Arc<Manifest>)> {
    let mut draft = match is_small {
        true => None,
        false => Some(blocking(begin.clone()).await?),
    };
    let (mut batch, mut spare) = (Batch::new(), Batch::new());
    let mut is_last = receive_batch(stream, &mut limits, 1, &mut batch).await?;
    let blocks = BATCH_BYTES.div_ceil(limits.block_bytes).min(BATCH_BLOCKS);
    while !is_last {
        let begin = begin.clone();
        let write = blocking(move || Ok((draft.map_or_else(begin, Ok)?.append(&batch)?, batch)));
        let ((longer, written), ended) = try_join(
            write,
            receive_batch(stream, &mut limits, blocks, &mut spare),
        )
        .await?;
        (draft, batch, spare, is_last) = (Some(longer), spare, written, ended);
    }
    Ok((draft, batch, stream.receive(MAX_MESSAGE_BYTES).await?))
}

/// Receives up to so many full blocks into the buffers of an earlier batch, and returns whether the
/// blocks have ended.
async fn receive_batch(
    stream: &mut Stream,
    limits: &mut Limits,
    blocks: usize,
    batch: &mut Batch,
) -> io::Result<bool> {
    let mut buffers = std::mem::take(batch);
    for _ in 0..blocks {
        let mut block = buffers.pop().unwrap_or_default();
        stream.receive_into(limits.block_bytes, &mut block).await?;
        let length = block.len();
        if length == 0 {
            return Ok(true);
        }
        limits.allowance.spend(length)?;
        batch.push(block);
        if length < limits.block_bytes {
            // Only the last block is short.
            return stream.receive_block(0).await.map(|_| true);
        }
    }
    Ok(false)
}
