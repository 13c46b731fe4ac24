//! A put: cutting the input into stripes, coding them, and feeding n nodes at once.

use std::io;
use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use futures::future::{self, BoxFuture};
use futures::stream::{self, BoxStream, Peekable};
use futures::{Stream, StreamExt, TryStreamExt};
use planaria_coding::{Attributes, Code, Encoder, FragmentIndex, Manifest, ManifestBuilder};
use planaria_wire::{Meter, parallel_stripes};

use crate::admission::{Admissions, Permit, QUEUE_TIMEOUT, RESUME_TIMEOUT};
use crate::gateway::Version;
use crate::label::ContentKey;
use crate::offload::coding;
use crate::write::Writer;
use crate::{
    Condition, Gateway, GatewayError, Label, Lease, Options, PutError, Upload, check_name,
};

/// How long the input may give nothing.
const INPUT_TIMEOUT: Duration = Duration::from_secs(120);
/// How long the input may give nothing while other puts wait to begin.
const CROWDED_INPUT_TIMEOUT: Duration = Duration::from_secs(5);
/// How long a small put waits for its body before it starts its writes as a large one does.
const FIRST_CHUNK_WAIT: Duration = Duration::from_millis(100);

/// A put whose content the nodes have. It is abandoned unless [`Self::commit`] is called.
pub(crate) struct Written {
    /// What the object will say about itself.
    pub(crate) label: Label,
    gateway: Gateway,
    format: u16,
    condition: Condition,
    upload: Upload,
    builder: ManifestBuilder,
    stored_bytes: u64,
    writer: Writer,
    held: (Lease, Permit, Permit),
}

impl Gateway {
    /// Stores an object, in place of any of that name, and returns its size once all n fragments
    /// are synced and the catalog records them. If `size` is given, the input must have that size.
    /// An input that ends in an error stores nothing.
    pub async fn put(
        &self,
        name: &str,
        options: &Options,
        size: Option<u64>,
        input: impl Stream<Item = io::Result<Bytes>> + Send,
    ) -> Result<u64, GatewayError> {
        let put = self.put_object(name, options, Condition::default(), size, input);
        Ok(put.await?.label.size)
    }

    /// As [`Self::put`], under a condition. The object has format 1 if it can, so that nodes of
    /// every version can take it.
    pub(crate) async fn put_object(
        &self,
        name: &str,
        options: &Options,
        condition: Condition,
        size: Option<u64>,
        input: impl Stream<Item = io::Result<Bytes>> + Send,
    ) -> Result<Version, GatewayError> {
        check_name(name)?;
        let options = self.options_in_bucket(name, options).await?;
        let plain = self.keys.is_none() && name.len() <= Manifest::MAX_NAME_BYTES;
        let (label, format) = (Label::new(name.into()), if plain { 1 } else { 2 });
        let written = self.write(label, format, &options, condition, size, input.boxed());
        written.await?.commit().await
    }

    /// Stores an object that has a label and no content of its own.
    pub(crate) async fn put_label(
        &self,
        label: Label,
        options: &Options,
        condition: Condition,
    ) -> Result<Version, GatewayError> {
        let written = self.write(
            label,
            2,
            options,
            condition,
            Some(0),
            stream::empty().boxed(),
        );
        written.await?.commit().await
    }

    /// The first half of a put: sends the content to the nodes. In format 1, only the label's name
    /// is kept. Both halves are boxed, so that they are compiled once and not for each caller.
    pub(crate) fn write<'a>(
        &'a self,
        mut label: Label,
        format: u16,
        options: &'a Options,
        condition: Condition,
        mut size: Option<u64>,
        mut chunks: BoxStream<'a, io::Result<Bytes>>,
    ) -> BoxFuture<'a, Result<Written, GatewayError>> {
        Box::pin(async move {
            if self.keys.is_some() {
                let key = label.key.insert(ContentKey::generate());
                (size, chunks) = (
                    size.map(ContentKey::stored_bytes),
                    key.encrypt(chunks).boxed(),
                );
            }
            check_size(size, Manifest::MAX_OBJECT_BYTES)?;
            let request = self.admissions.requests.try_take()?;
            if !condition.is_unconditional() {
                // A put whose condition already fails is refused before its body is read.
                let current = self.decisions.current(label.name.clone()).await?;
                if !condition.holds(current.map(|version| version.id())) {
                    return Err(PutError::ConditionFailed.into());
                }
            }
            let open = self.admissions.open_puts.take(QUEUE_TIMEOUT).await?;
            let begun = self.decisions.begin(options.clone(), size, format);
            let (upload, sessions, lease) = begun.await?;
            check_size(size, upload.code.max_object_bytes())?;

            let has_bytes = |chunk: &Bytes| future::ready(!chunk.is_empty());
            let mut chunks = chunks.try_filter(has_bytes).fuse().peekable();
            let is_small = comes_in_one_piece(&mut chunks, size, &upload.code).await;
            let nodes = FragmentIndex::all(upload.nodes.len()).zip(upload.nodes.clone());
            let targets = nodes.zip(sessions);
            let (code, progress) = (&upload.code, Meter::default());
            let mut writer = Writer::new(self, upload.id, code, is_small, targets, &progress);
            let input = Input {
                chunks: chunks.boxed(),
                chunk: Bytes::new(),
                admissions: &self.admissions,
                turn: None,
            };
            let (builder, stored_bytes) = encode(&upload, input, &mut writer).await?;
            if size.is_some_and(|size| size != stored_bytes) {
                let changed = io::Error::other("its size changed while it was read");
                return Err(GatewayError::Input(changed));
            }
            Ok(Written {
                label,
                gateway: self.clone(),
                format,
                condition,
                upload,
                builder,
                stored_bytes,
                writer,
                held: (lease, request, open),
            })
        })
    }
}

impl Written {
    /// The second half of a put: sends the manifest, and gives the version its name.
    pub(crate) fn commit(self) -> BoxFuture<'static, Result<Version, GatewayError>> {
        Box::pin(async move {
            // The block takes only the fields that it names, and dropping the lease ends the put.
            let _held = self.held;
            let (gateway, id, name) = (self.gateway, self.upload.id, self.label.name.clone());
            let number = gateway.decisions.seal(id, name, self.condition).await?;
            let (name, attributes) = match self.format {
                1 => (self.label.name.text, Attributes::default()),
                _ => (self.label).write((id, number, self.stored_bytes), gateway.keys.as_ref()),
            };
            let manifest =
                (self.builder).finish_with(name, number, self.upload.policy, attributes)?;
            let manifest = Arc::new(manifest);
            let outcomes = self.writer.finish(&manifest).await;
            let written = outcomes.iter().map(|write| (write.node, write.holding));
            let finished = gateway
                .decisions
                .finish(manifest.clone(), written.collect());
            finished.await?;
            Ok(gateway.version(manifest)?)
        })
    }
}

fn check_size(size: Option<u64>, limit: u64) -> Result<(), GatewayError> {
    if size > Some(limit) {
        return Err(GatewayError::TooLarge { limit });
    }
    Ok(())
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
    match tokio::time::timeout(FIRST_CHUNK_WAIT, Pin::new(chunks).peek()).await {
        Ok(Some(Ok(chunk))) => chunk.len() as u64 == size,
        Ok(None) => true,
        Ok(Some(Err(_))) | Err(_) => false,
    }
}

/// Feeds every stripe to the nodes, and counts the input's bytes. The input cannot be read twice,
/// so a node that fails is left behind, and its fragment is made elsewhere afterwards, by repair.
async fn encode(
    upload: &Upload,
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
