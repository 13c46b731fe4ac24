//! The node's side of a user's put or get: a fragment to or from the controller's gateway.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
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
    stream: Stream,
    holding: Holding,
    stripes: Range<u64>,
    portion: Portion,
) -> io::Result<()> {
    let mut stream = session.paced(stream);
    let store = session.resources.store.clone();
    // The first block comes with the opening of the file, which is all that a small get needs.
    let first = stripes.clone().next();
    let open = move || {
        let fragment = store.read(holding)?;
        let block = first.map(|stripe| fragment.block(stripe)).transpose()?;
        io::Result::Ok((Arc::new(fragment), block))
    };
    let (fragment, mut first) = blocking(open).await?;
    for stripe in stripes {
        let fragment = fragment.clone();
        let block = match first.take() {
            Some(block) => block,
            None => blocking(move || fragment.block(stripe)).await?,
        };
        if block.is_none() && session.protocol == Protocol::V1 {
            return Err(io::Error::other(format!("block {stripe} is bad")));
        }
        let block = portion.of(&block.unwrap_or_default());
        stream.send_block(&block).await?;
    }
    stream.finish().await
}

/// Receives, verifies and stores a new fragment.
pub(crate) async fn write(
    session: &Session,
    stream: Stream,
    object: ObjectId,
    index: FragmentIndex,
    code: Code,
) -> io::Result<()> {
    let mut stream = session.paced(stream);
    let stored = async {
        let received = receive(session, &mut stream, object, index, code);
        let (draft, last, header) = session.until_ended(received).await?;
        // The session's end does not interrupt this, or the file could appear after the next
        // session's inventory was taken.
        let holding = blocking(move || append(draft, &last)?.commit(&header)).await?;
        session.report(Report::Stored(holding)).await;
        Ok(holding)
    };
    let written: Written = stored.await.map_err(|error: io::Error| error.to_string());
    let answer = async {
        stream.send(&written).await?;
        stream.finish().await
    };
    session.until_ended(answer).await
}

/// Gives the draft, the blocks that it still lacks, and the header.
async fn receive(
    session: &Session,
    stream: &mut Stream,
    object: ObjectId,
    index: FragmentIndex,
    code: Code,
) -> io::Result<(Draft, Vec<Bytes>, FragmentHeader)> {
    let limit = code.max_block_bytes();
    let store = session.resources.store.clone();
    // Only a controller of protocol 2 goes on to say that the fragment is listed.
    let listed = session.protocol == Protocol::V1;
    let mut draft = blocking(move || store.draft(&code, object, index, listed)).await?;
    let mut batch = Vec::new();
    loop {
        let block = stream.receive_block(limit).await?;
        if block.is_empty() {
            break;
        }
        batch.push(block);
        if batch.len() * limit >= BATCH_BYTES || batch.len() >= BATCH_BLOCKS {
            let batch = std::mem::take(&mut batch);
            draft = blocking(move || append(draft, &batch)).await?;
        }
    }
    let manifest: Arc<Manifest> = stream.receive(MAX_MESSAGE_BYTES).await?;
    let held = Held::original(index);
    Ok((draft, batch, FragmentHeader { manifest, held }))
}

fn append(draft: Draft, blocks: &[Bytes]) -> Result<Draft, WriteError> {
    blocks
        .iter()
        .try_fold(draft, |draft, block| draft.append(block))
}
