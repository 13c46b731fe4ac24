//! A put: cutting the input into stripes, coding them, and feeding n nodes at once.

use std::io;
use std::sync::{Arc, Weak};
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use futures::stream::{self, BoxStream};
use futures::{Stream, StreamExt, TryStreamExt};
use planaria_coding::{Encoder, FragmentIndex, Manifest, ManifestBuilder};
use planaria_wire::{Meter, blocking, parallel_stripes};

use crate::admission::{Admissions, Permit, QUEUE_TIMEOUT, RESUME_TIMEOUT};
use crate::write::Writer;
use crate::{Condition, Gateway, GatewayError, Options, PutError, Upload, check_name};

/// How long the input may give nothing.
const INPUT_TIMEOUT: Duration = Duration::from_secs(120);
/// How long the input may give nothing while other puts wait to begin.
const CROWDED_INPUT_TIMEOUT: Duration = Duration::from_secs(5);

impl Gateway {
    /// Stores an object, in place of any of that name, and returns its manifest once all n
    /// fragments are synced and the catalog records them. If `size` is given, the input must have
    /// that size. An input that ends in an error stores nothing.
    pub async fn put(
        &self,
        name: &str,
        options: &Options,
        condition: Condition,
        size: Option<u64>,
        input: impl Stream<Item = io::Result<Bytes>> + Send,
    ) -> Result<Arc<Manifest>, GatewayError> {
        check_name(name)?;
        check_size(size, Manifest::MAX_OBJECT_BYTES)?;
        let _request = self.admissions.requests.try_take()?;
        if !condition.is_unconditional()
            && !condition.holds(self.decisions.current(name.into()).await?)
        {
            return Err(PutError::ConditionFailed.into());
        }
        let _open = self.admissions.open_puts.take(QUEUE_TIMEOUT).await?;
        let (upload, session_ends, _lease) = self.decisions.begin(options.clone(), size).await?;
        check_size(size, upload.code.max_object_bytes())?;

        let nodes = FragmentIndex::all(upload.nodes.len()).zip(upload.nodes.clone());
        let targets = nodes.zip(session_ends);
        let writer = Writer::start(self, upload.id, &upload.code, targets, &Meter::default());
        let input = Input {
            chunks: input.fuse().boxed(),
            chunk: Bytes::new(),
            admissions: &self.admissions,
            turn: None,
        };
        let (builder, stored) = encode(&upload, input, &writer).await?;
        if size.is_some_and(|size| size != stored) {
            let changed = io::Error::other("its size changed while it was read");
            return Err(GatewayError::Input(changed));
        }
        let version = self
            .decisions
            .seal(upload.id, name.into(), condition)
            .await?;
        let manifest = Arc::new(builder.finish(name, version, upload.policy)?);
        let outcomes = writer.finish(&manifest).await;
        let written = outcomes.iter().map(|write| (write.node, write.holding));
        self.decisions
            .finish(manifest.clone(), written.collect())
            .await?;
        Ok(manifest)
    }
}

fn check_size(size: Option<u64>, limit: u64) -> Result<(), GatewayError> {
    if size > Some(limit) {
        return Err(GatewayError::TooLarge { limit });
    }
    Ok(())
}

/// Feeds every stripe to the nodes, and counts the input's bytes. The input cannot be read twice,
/// so a node that fails is left behind, and its fragment is made elsewhere afterwards, by repair.
async fn encode(
    upload: &Upload,
    input: Input<'_>,
    writer: &Writer,
) -> Result<(ManifestBuilder, u64), GatewayError> {
    let Upload {
        id, code, nodes, ..
    } = upload;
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
        size += data.len() as u64;
        Ok(blocking(move || Ok((encoder.encode(number, data)?, turn))))
    });
    let mut encoded = encoded.try_buffered(parallel_stripes()).boxed();
    let mut builder = ManifestBuilder::new(code, *id);
    while let Some((stripe, turn)) = encoded.try_next().await? {
        builder.push(&stripe);
        let (stored, n) = (writer.push(stripe.blocks(), &turn).await, nodes.len());
        if stored < code.design().params().k() {
            return Err(PutError::Incomplete { stored, n }.into());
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
        Err(io::Error::other(silence))
    }
}
