//! A put: cutting the input into stripes, coding them, and feeding n nodes at once.

use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use futures::{Stream, StreamExt, TryStreamExt, stream};
use planaria_coding::{Encoder, FragmentIndex, Manifest, ManifestBuilder};
use planaria_wire::message::{Holding, MAX_OPENING_BYTES, Opening, Written};
use planaria_wire::{Contact, Endpoint, blocking, parallel_stripes};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tracing::warn;

use crate::gateway::while_present;
use crate::{Condition, Gateway, GatewayError, Options, PutError, Upload, check_name};

/// How long the input may give nothing.
const INPUT_TIMEOUT: Duration = Duration::from_secs(120);
/// How long a node that keeps up its heartbeats may take to sync a fragment.
const SYNC_TIMEOUT: Duration = Duration::from_secs(600);
const QUEUE_BLOCKS: usize = 2;

/// What goes to one node: blocks, and then the manifest.
#[derive(Clone)]
enum Part {
    Block(Bytes),
    End(Arc<Manifest>),
}

impl Gateway {
    /// Stores an object, in place of any of that name, and returns its size once all n fragments
    /// are synced and the catalog records them. If `size` is given, the input must have that size.
    pub async fn put(
        &self,
        name: &str,
        options: &Options,
        condition: Condition,
        size: Option<u64>,
        input: impl Stream<Item = io::Result<Bytes>> + Send,
    ) -> Result<u64, GatewayError> {
        check_name(name)?;
        check_size(size, Manifest::MAX_OBJECT_BYTES)?;
        if !condition.is_unconditional()
            && !condition.holds(self.decisions.current(name.into()).await?)
        {
            return Err(PutError::ConditionFailed.into());
        }
        let _turn = self.admissions.turn().await?;
        let (upload, session_ends, _lease) = self.decisions.begin(options.clone(), size).await?;
        check_size(size, upload.code.max_object_bytes())?;

        let (mut feeds, mut writes) = (Vec::new(), JoinSet::new());
        let indices = FragmentIndex::all(upload.nodes.len());
        for ((index, &node), session_end) in indices.zip(&upload.nodes).zip(session_ends) {
            let (feed, parts) = mpsc::channel(QUEUE_BLOCKS);
            let opening = Opening::Write {
                object: upload.id,
                index,
                code: upload.code.clone(),
            };
            let write = write(self.endpoint.clone(), node, opening, parts);
            feeds.push(feed);
            writes.spawn(async move {
                let written = while_present(&session_end, write).await;
                let log = |error: &_| warn!(node = %node.id, "a fragment was not stored: {error}");
                (node.id, written.inspect_err(log).ok())
            });
        }

        let builder = encode(&upload, input, &mut feeds).await?;
        let version = self
            .decisions
            .seal(upload.id, name.into(), condition)
            .await?;
        let manifest = Arc::new(builder.finish(name, version, upload.policy)?);
        let stored = manifest.size();
        if size.is_some_and(|size| size != stored) {
            return Err(GatewayError::Input(io::Error::other(
                "its size changed while it was read",
            )));
        }
        for feed in &feeds {
            let _ = feed.send(Part::End(manifest.clone())).await;
        }
        let written = writes.join_all().await;
        self.decisions.finish(manifest, written).await?;
        Ok(stored)
    }
}

fn check_size(size: Option<u64>, limit: u64) -> Result<(), GatewayError> {
    if size > Some(limit) {
        return Err(GatewayError::TooLarge { limit });
    }
    Ok(())
}

/// Feeds every stripe to the nodes. The input cannot be read twice, so a node that fails is left
/// behind, and its fragment is made elsewhere afterwards, by repair.
async fn encode(
    upload: &Upload,
    input: impl Stream<Item = io::Result<Bytes>> + Send,
    feeds: &mut [mpsc::Sender<Part>],
) -> Result<ManifestBuilder, GatewayError> {
    let Upload { id, code, .. } = upload;
    let encoder = Arc::new(Encoder::new(code, *id));
    let encoded = stripes(input, code.stripe_bytes())
        .enumerate()
        .map(|(number, data)| {
            let (encoder, number) = (encoder.clone(), number as u64);
            let limit = code.max_object_bytes();
            if number >= code.stripes(limit) {
                return Err(GatewayError::TooLarge { limit });
            }
            let data = data.map_err(GatewayError::Input)?;
            Ok(blocking(move || Ok(encoder.encode(number, data)?)))
        });
    let mut encoded = encoded.try_buffered(parallel_stripes()).boxed();
    let mut builder = ManifestBuilder::new(code, *id);
    while let Some(stripe) = encoded.try_next().await? {
        builder.push(&stripe);
        let mut stored = 0;
        for (feed, block) in feeds.iter().zip(stripe.blocks()) {
            stored += usize::from(feed.send(Part::Block(block.clone())).await.is_ok());
        }
        if stored < code.design().params().k() {
            return Err(PutError::Incomplete {
                stored,
                n: feeds.len(),
            }
            .into());
        }
    }
    Ok(builder)
}

/// Cuts the input into pieces of `length` bytes, and a shorter last one.
fn stripes(
    input: impl Stream<Item = io::Result<Bytes>> + Send,
    length: usize,
) -> impl Stream<Item = io::Result<Bytes>> + Send {
    let state = (Box::pin(input.fuse()), Bytes::new());
    stream::try_unfold(state, move |(mut input, mut chunk)| async move {
        let mut stripe = BytesMut::new();
        while stripe.len() < length {
            if stripe.is_empty() && chunk.len() >= length {
                return Ok(Some((chunk.split_to(length), (input, chunk))));
            } else if !chunk.is_empty() {
                stripe.reserve(length - stripe.len());
                stripe.extend_from_slice(&chunk.split_to(chunk.len().min(length - stripe.len())));
            } else if let Some(next) = tokio::time::timeout(INPUT_TIMEOUT, input.try_next())
                .await
                .map_err(|_| io::Error::other(format!("nothing came for {INPUT_TIMEOUT:?}")))??
            {
                chunk = next;
            } else {
                break;
            }
        }
        Ok((!stripe.is_empty()).then(|| (stripe.freeze(), (input, chunk))))
    })
}

async fn write(
    endpoint: Endpoint,
    node: Contact,
    opening: Opening,
    mut parts: mpsc::Receiver<Part>,
) -> io::Result<Holding> {
    let stream = endpoint
        .open(node, &opening)
        .await
        .map_err(io::Error::other)?;
    let (receiver, mut sender) = stream.split();
    let send = async {
        while let Some(part) = parts.recv().await {
            match part {
                Part::Block(block) => sender.send_block(&block).await?,
                Part::End(manifest) => {
                    sender.send_block(&[]).await?;
                    sender.send(&manifest).await?;
                    return sender.finish().await;
                }
            }
        }
        Ok(())
    };
    // A node whose disk fails answers at once, long before the data ends.
    let mut receiver = receiver.patience(Duration::MAX);
    let mut answer = pin!(receiver.receive::<Written>(MAX_OPENING_BYTES));
    let written = tokio::select! {
        biased;
        written = &mut answer => written?,
        sent = send => {
            sent?;
            tokio::time::timeout(SYNC_TIMEOUT, answer).await??
        }
    };
    written.map_err(|reason| io::Error::other(reason.escape_debug().to_string()))
}
