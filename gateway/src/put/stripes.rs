//! Cutting an input into stripes, coding them, and feeding n nodes at once.

use std::io;
use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use futures::future::{self, BoxFuture};
use futures::stream::{self, BoxStream, Peekable};
use futures::{Stream, StreamExt, TryStreamExt};
use planaria_coding::{
    Attributes, Code, Encoder, FragmentIndex, Manifest, ManifestBuilder, ObjectId,
};
use planaria_protocol::{Holding, Keyring, Label, NodeId, PutError, Upload};
use planaria_wire::{Meter, parallel_stripes};

use super::{SMALL_BODY_WAIT, check_size};
use crate::admission::{Admissions, Permit, QUEUE_TIMEOUT, RESUME_TIMEOUT};
use crate::offload::coding;
use crate::write::Writer;
use crate::{Gateway, GatewayError, NodeSession, WriteOutcome};

/// How long the input may give nothing.
const INPUT_TIMEOUT: Duration = Duration::from_secs(120);
/// How long the input may give nothing while other puts wait to begin.
const CROWDED_INPUT_TIMEOUT: Duration = Duration::from_secs(5);

/// An object whose content has gone to its nodes. Dropping it abandons the writes.
pub(crate) struct Streamed {
    upload: Upload,
    builder: ManifestBuilder,
    stored_bytes: u64,
    writer: Writer,
}

impl Gateway {
    /// Sends an object's stored bytes to its nodes, and counts the coded bytes in `progress`. If
    /// `size` is given, they must have that size.
    pub(crate) fn stream<'a>(
        &'a self,
        upload: Upload,
        sessions: Vec<NodeSession>,
        size: Option<u64>,
        chunks: BoxStream<'a, io::Result<Bytes>>,
        progress: &'a Meter,
    ) -> BoxFuture<'a, Result<Streamed, GatewayError>> {
        Box::pin(async move {
            check_size(size, upload.code.max_object_bytes())?;
            let has_bytes = |chunk: &Bytes| future::ready(!chunk.is_empty());
            let mut chunks = chunks.try_filter(has_bytes).fuse().peekable();
            let is_small = comes_in_one_piece(&mut chunks, size, &upload.code).await;
            let nodes = FragmentIndex::all(upload.nodes.len()).zip(upload.nodes.clone());
            let (code, targets) = (&upload.code, nodes.zip(sessions));
            let mut writer = Writer::new(self, upload.id, code, is_small, targets, progress);
            let input = Input {
                chunks: chunks.boxed(),
                chunk: Bytes::new(),
                admissions: &self.admissions,
                turn: None,
            };
            let (builder, stored_bytes) = encode(&upload, size, input, &mut writer).await?;
            if size.is_some_and(|size| size != stored_bytes) {
                return Err(size_changed());
            }
            Ok(Streamed {
                upload,
                builder,
                stored_bytes,
                writer,
            })
        })
    }
}

impl Streamed {
    pub(crate) fn id(&self) -> ObjectId {
        self.upload.id
    }

    /// Sends the manifest, and waits for each node to verify and sync its fragment. In format 1, only
    /// the label's name is kept.
    pub(crate) async fn finish(
        self,
        label: &Label,
        format: u16,
        number: u64,
        keys: Option<&Keyring>,
    ) -> Result<(Arc<Manifest>, Vec<WriteOutcome>), GatewayError> {
        let (name, attributes) = match format {
            1 => (label.name.text.clone(), Attributes::default()),
            _ => label.write((self.upload.id, number, self.stored_bytes), keys),
        };
        let manifest = (self.builder).finish_with(name, number, self.upload.policy, attributes)?;
        let manifest = Arc::new(manifest);
        let outcomes = self.writer.finish(&manifest).await;
        Ok((manifest, outcomes))
    }
}

/// What the controller is told of these writes.
pub(crate) fn reached(outcomes: &[WriteOutcome]) -> Vec<(NodeId, Option<Holding>)> {
    let reached = outcomes.iter().filter(|write| !write.is_unreached);
    reached.map(|write| (write.node, write.holding)).collect()
}

fn size_changed() -> GatewayError {
    GatewayError::Input(io::Error::other("its size changed while it was read"))
}

/// Whether an object is smaller than a stripe, and its first chunk comes soon and holds all of it.
async fn comes_in_one_piece(
    chunks: &mut Peekable<impl Stream<Item = io::Result<Bytes>> + Unpin>,
    size: Option<u64>,
    code: &Code,
) -> bool {
    let Some(size) = size.filter(|&size| size < code.stripe_bytes() as u64) else {
        return false;
    };
    match tokio::time::timeout(SMALL_BODY_WAIT, Pin::new(chunks).peek()).await {
        Ok(Some(Ok(chunk))) => chunk.len() as u64 == size,
        Ok(None) => true,
        Ok(Some(Err(_))) | Err(_) => false,
    }
}

/// Feeds every stripe to the nodes, and counts the input's bytes. The input cannot be read twice,
/// so a node that fails is left behind, and its fragment is made elsewhere afterwards, by repair.
async fn encode(
    upload: &Upload,
    declared: Option<u64>,
    input: Input<'_>,
    writer: &mut Writer,
) -> Result<(ManifestBuilder, u64), GatewayError> {
    let Upload { id, code, .. } = upload;
    let encoder = Arc::new(Encoder::new(code, *id));
    let stripes = stream::try_unfold(input, |mut input| async move {
        let stripe = input.next_stripe(code.stripe_bytes()).await?;
        Ok::<_, GatewayError>(stripe.map(|stripe| (stripe, input)))
    });
    let mut size = 0;
    let encoded = stripes.enumerate().map(|(number, stripe)| {
        let (encoder, number) = (encoder.clone(), number as u64);
        let limit = code.max_object_bytes();
        if number >= code.stripes(limit) {
            return Err(GatewayError::TooLarge { limit });
        }
        let (data, turn) = stripe?;
        let bytes = data.len() as u64;
        size += bytes;
        // The nodes' grants allow no more than was declared.
        if declared.is_some_and(|declared| size > declared) {
            return Err(size_changed());
        }
        Ok(coding(code, bytes, move || {
            Ok((encoder.encode(number, data)?, turn))
        }))
    });
    let mut encoded = encoded.try_buffered(parallel_stripes()).boxed();
    let mut builder = ManifestBuilder::new(code, *id);
    while let Some((stripe, turn)) = encoded.try_next().await? {
        builder.push(&stripe);
        let stored = writer.push(stripe.blocks(), &turn).await;
        let (n, k) = (code.design().params().n(), code.design().params().k());
        if stored < k {
            // Another try can help, unless too many nodes have said that they cannot store.
            return Err(match upload.nodes.len() - writer.refusals() < k {
                true => PutError::Incomplete { stored, n }.into(),
                false => PutError::NodesLeft { stored, n }.into(),
            });
        }
    }
    drop(encoded);
    Ok((builder, size))
}

/// A put's bytes, as they come from its client.
struct Input<'a> {
    chunks: BoxStream<'a, io::Result<Bytes>>,
    /// What is left of the last chunk.
    chunk: Bytes,
    admissions: &'a Admissions,
    /// The put's last turn. Only stripes on their way to the nodes keep a turn alive, so a put that
    /// waits for its client has none.
    turn: Option<Weak<Permit>>,
}

impl Input<'_> {
    /// The next `length` bytes, or fewer at the end, with the turn in which to code and send them.
    async fn next_stripe(
        &mut self,
        length: usize,
    ) -> Result<Option<(Bytes, Arc<Permit>)>, GatewayError> {
        let stripe = self.collect(length).await.map_err(GatewayError::Input)?;
        if stripe.is_empty() {
            return Ok(None);
        }
        let turns = &self.admissions.put_turns;
        let turn = match self.turn.as_ref().map(Weak::upgrade) {
            Some(Some(turn)) => turn,
            Some(None) => Arc::new(turns.take(RESUME_TIMEOUT).await?),
            None => Arc::new(turns.take(QUEUE_TIMEOUT).await?),
        };
        self.turn = Some(Arc::downgrade(&turn));
        Ok(Some((stripe, turn)))
    }

    async fn collect(&mut self, length: usize) -> io::Result<Bytes> {
        let mut stripe = BytesMut::new();
        while stripe.len() < length {
            let missing = length - stripe.len();
            if stripe.is_empty() && self.chunk.len() >= length {
                return Ok(self.chunk.split_to(length));
            } else if !self.chunk.is_empty() {
                stripe.reserve(missing);
                stripe.extend_from_slice(&self.chunk.split_to(self.chunk.len().min(missing)));
            } else if let Some(chunk) = self.next_chunk().await? {
                self.chunk = chunk;
            } else {
                break;
            }
        }
        Ok(stripe.freeze())
    }

    async fn next_chunk(&mut self) -> io::Result<Option<Bytes>> {
        let silence = tokio::select! {
            biased;
            chunk = self.chunks.try_next() => return chunk,
            () = tokio::time::sleep(INPUT_TIMEOUT) => format!("nothing came for {INPUT_TIMEOUT:?}"),
            () = self.admissions.open_puts.wanted_after(CROWDED_INPUT_TIMEOUT) => {
                format!("nothing came for {CROWDED_INPUT_TIMEOUT:?}, and other puts were waiting")
            }
        };
        Err(io::Error::new(io::ErrorKind::TimedOut, silence))
    }
}
