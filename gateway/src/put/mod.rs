//! A put, from its admission to its answer. `stripes` moves its bytes, unless it is small and joins
//! others in a pack.

mod stripes;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::future::BoxFuture;
use futures::stream::{self, BoxStream};
use futures::{Stream, StreamExt, TryStreamExt};
use planaria_coding::{Manifest, ObjectId};
use planaria_protocol::internal::{ContentKey, Entry, Member};
use planaria_protocol::{Condition, Label, Options, PutError, Space};
use planaria_wire::Meter;

pub(crate) use self::stripes::{Streamed, reached};
use crate::admission::{Permit, QUEUE_TIMEOUT};
use crate::controller::TransferLease;
use crate::gateway::Version;
use crate::pack::{Arrival, Flight, Lane, Outcome};
use crate::{Gateway, GatewayError, check_name};

/// How long a small put waits for its body before it goes on as a large one does.
const SMALL_BODY_WAIT: Duration = Duration::from_millis(100);

type Chunks<'a> = BoxStream<'a, io::Result<Bytes>>;

/// A put whose body has been read. It is abandoned unless [`Self::commit`] is called.
pub(crate) struct StagedPut {
    /// What the object will say about itself.
    pub(crate) label: Label,
    gateway: Gateway,
    format: u16,
    condition: Condition,
    content: Content,
    request: Arc<Permit>,
}

/// Where the stored bytes of a staged put are.
enum Content {
    OnNodes(Box<LonePut>),
    /// They are to join this lane's next batch.
    InMemory(Bytes, Arc<Lane>),
}

/// A put that has fragments of its own.
struct LonePut {
    streamed: Streamed,
    /// Dropping the lease ends the put.
    held: (TransferLease, Permit, Option<Flight>),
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
        let nothing = stream::empty().boxed();
        let written = self.write(label, 2, options, condition, Some(0), nothing);
        written.await?.commit().await
    }

    /// The first half of a put: reads the body. In format 1, only the label's name is kept. Both halves
    /// are boxed, so that they are compiled once and not for each caller.
    pub(crate) fn write<'a>(
        &'a self,
        mut label: Label,
        format: u16,
        options: &'a Options,
        condition: Condition,
        mut size: Option<u64>,
        mut chunks: Chunks<'a>,
    ) -> BoxFuture<'a, Result<StagedPut, GatewayError>> {
        Box::pin(async move {
            if self.keys.is_some() {
                let key = label.key.insert(ContentKey::generate());
                size = size.map(ContentKey::stored_bytes);
                chunks = key.encrypt(chunks).boxed();
            }
            check_size(size, Manifest::MAX_OBJECT_BYTES)?;
            let request = Arc::new(self.admissions.requests.try_take()?);
            if !condition.is_unconditional() {
                // A put whose condition already fails is refused before its body is read.
                let current = self.controller.current(label.name.clone()).await?;
                if !condition.holds(current.map(|version| version.id())) {
                    return Err(PutError::ConditionFailed.into());
                }
            }
            let is_plain_object = label.name.space == Space::Objects && label.index.is_none();
            let arrival = match size {
                Some(size) if is_plain_object && condition.is_unconditional() => {
                    self.lanes.arrive(options, size)
                }
                _ => Arrival::Alone(None),
            };
            let alone = async |chunks, flight| {
                let put = self.write_alone(options, format, size, chunks, flight);
                put.await.map(Content::OnNodes)
            };
            let content = match arrival {
                Arrival::Alone(flight) => alone(chunks, flight).await?,
                Arrival::Queue(lane) => match read_small(chunks, size.unwrap_or(0)).await {
                    Ok(stored) => Content::InMemory(stored, lane),
                    Err(chunks) => alone(chunks, None).await?,
                },
            };
            Ok(StagedPut {
                label,
                gateway: self.clone(),
                format,
                condition,
                content,
                request,
            })
        })
    }

    async fn write_alone(
        &self,
        options: &Options,
        format: u16,
        size: Option<u64>,
        chunks: Chunks<'_>,
        flight: Option<Flight>,
    ) -> Result<Box<LonePut>, GatewayError> {
        let open = self.admissions.open_puts.take(QUEUE_TIMEOUT).await?;
        let (upload, sessions, lease) = self.controller.begin(options, size, format).await?;
        let progress = Meter::default();
        let streamed = self.stream(upload, sessions, size, chunks, &progress);
        Ok(Box::new(LonePut {
            streamed: streamed.await?,
            held: (lease, open, flight),
        }))
    }
}

impl StagedPut {
    /// The second half of a put: has the nodes sync the version, and gives it its name.
    pub(crate) fn commit(self) -> BoxFuture<'static, Result<Version, GatewayError>> {
        Box::pin(async move {
            let (gateway, label, request) = (self.gateway, self.label, self.request);
            let put = match self.content {
                Content::OnNodes(put) => put,
                Content::InMemory(stored, lane) => {
                    // The controller gives the id and the number to all of a batch at once.
                    let member =
                        Member::new(ObjectId::from_bytes([0; 16]), 0, label.clone(), &stored);
                    let joined = lane.join(&gateway, member, stored.clone(), request.clone());
                    let flight = match joined.await {
                        Outcome::Packed(member) => {
                            return Ok(gateway.version(Entry::Member(member?))?);
                        }
                        Outcome::Alone(flight) => flight,
                    };
                    let (size, chunks) = (stored.len() as u64, stream::iter([Ok(stored)]).boxed());
                    let options = &lane.options;
                    (gateway.write_alone(options, self.format, Some(size), chunks, flight)).await?
                }
            };
            let LonePut {
                streamed,
                held: _held,
            } = *put;
            let (controller, keys) = (&gateway.controller, gateway.keys.as_ref());
            let number =
                (controller.seal(streamed.id(), label.name.clone(), self.condition)).await?;
            let (manifest, written) = streamed.finish(&label, self.format, number, keys).await?;
            controller
                .finish(manifest.clone(), reached(&written))
                .await?;
            Ok(gateway.version(Entry::Object(manifest))?)
        })
    }
}

/// The whole input, if it comes soon, ends without an error and has this size. Otherwise it gives the
/// same input back, so that a put which goes alone waits for it or says what is wrong with it.
async fn read_small(mut chunks: Chunks<'_>, size: u64) -> Result<Bytes, Chunks<'_>> {
    let mut body = Vec::with_capacity(size as usize);
    let read = async {
        while let Some(chunk) = chunks.try_next().await? {
            if (body.len() + chunk.len()) as u64 > size {
                return Ok(Some(chunk));
            }
            body.extend_from_slice(&chunk);
        }
        Ok(None)
    };
    let rest = match tokio::time::timeout(SMALL_BODY_WAIT, read).await {
        Ok(Ok(None)) if body.len() as u64 == size => return Ok(body.into()),
        Ok(Ok(None)) => stream::empty().boxed(),
        Ok(Ok(Some(surplus))) => stream::iter([Ok(surplus)]).chain(chunks).boxed(),
        Ok(Err(error)) => stream::iter([Err(error)]).boxed(),
        Err(_) => chunks,
    };
    Err(stream::iter([Ok(body.into())]).chain(rest).boxed())
}

fn check_size(size: Option<u64>, limit: u64) -> Result<(), GatewayError> {
    if size > Some(limit) {
        return Err(GatewayError::TooLarge { limit });
    }
    Ok(())
}
