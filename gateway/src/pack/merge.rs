//! A merge: a new pack, made of small objects and of the members of other packs.
//!
//! Stored bytes are copied as they are, so nothing is decrypted. They stream from the old nodes to the
//! new ones, and only the new index is kept whole in memory.

use std::future::ready;
use std::io;
use std::sync::Arc;

use bytes::Bytes;
use futures::future::BoxFuture;
use futures::stream::{self, BoxStream};
use futures::{FutureExt, Stream, StreamExt};
use planaria_coding::Manifest;
use planaria_protocol::internal::{
    MAX_MEMBER_BYTES, Member, MemberSet, Merge, MergeInput, PackBuilder, PackIndex,
};
use planaria_protocol::{Label, Space};
use planaria_wire::Meter;
use tokio_util::task::AbortOnDropHandle;
use tracing::warn;

use super::cursor::Cursor;
use crate::{Gateway, GatewayError, NodeSession, WriteOutcome};

/// How many small inputs are read at once. Each is kept in memory until its turn.
const READ_AHEAD: usize = 8;

/// A new pack, as its nodes have taken it.
#[derive(Debug)]
pub struct Merged {
    /// Its manifest.
    pub manifest: Arc<Manifest>,
    /// Its index, which has only what could be read and did fit.
    pub index: PackIndex,
    /// What each node answered.
    pub written: Vec<WriteOutcome>,
}

/// Members with their stored bytes, which have been verified.
type Members = BoxStream<'static, (Member, Bytes)>;

impl Gateway {
    /// Writes a new pack to the nodes of `sessions`. What cannot be read or does not fit is left out,
    /// and it is an error if that leaves nothing.
    ///
    /// Dropping the future cancels it. Coded bytes count in `read` and in `written` as they move.
    #[doc(hidden)]
    pub fn merge(
        &self,
        merge: Merge,
        sessions: Vec<NodeSession>,
        read: Meter,
        written: Meter,
    ) -> BoxFuture<'_, Result<Merged, GatewayError>> {
        Box::pin(async move {
            let gateway = self.clone();
            let inputs = merge.inputs.into_iter();
            let inputs = stream::iter(inputs.map(move |input| gateway.start(input, read.clone())));
            let members = inputs.buffered(READ_AHEAD).flatten().boxed();
            let mut finished = None;
            let start = Some((members, PackBuilder::default(), &mut finished));
            let content = stream::unfold(start, |state| async move {
                let (mut members, mut builder, finished) = state?;
                while let Some((member, stored)) = members.next().await {
                    if builder.push(&member) {
                        return Some((Ok(stored), Some((members, builder, finished))));
                    }
                }
                if builder.is_empty() {
                    let nothing = io::Error::other("nothing that was to be merged can be read");
                    return Some((Err(nothing), None));
                }
                let (index, pack, stored) = builder.finish();
                *finished = Some((index, pack));
                Some((Ok(stored.into()), None))
            });
            let streamed = self.stream(merge.upload, sessions, None, content.boxed(), &written);
            let streamed = streamed.await?;
            let (index, pack) = finished.expect("the content has ended without an error");
            let (manifest, written) = self.finish_pack(streamed, merge.version, pack).await?;
            Ok(Merged {
                manifest,
                index,
                written,
            })
        })
    }

    /// Reads a small input in a task of its own, which goes on while the merge waits for its writes.
    /// A large one is read only when its turn comes.
    fn start(&self, input: MergeInput, progress: Meter) -> BoxFuture<'static, Members> {
        let (MergeInput::Object(manifest) | MergeInput::Members(manifest, ..)) = &input;
        let is_small = manifest.size() <= MAX_MEMBER_BYTES;
        let gateway = self.clone();
        let members = match input {
            MergeInput::Object(manifest) => {
                let read = async move { gateway.read_object(&manifest, progress).await };
                stream::once(read).filter_map(ready).boxed()
            }
            MergeInput::Members(manifest, index, wanted) => {
                let runs = runs(&index, &wanted, manifest.code().stripe_bytes() as u64);
                let read = move |run| gateway.read_run(&manifest, &index, run, &progress);
                stream::iter(runs).flat_map(read).boxed()
            }
        };
        if !is_small {
            return ready(members).boxed();
        }
        let task = AbortOnDropHandle::new(tokio::spawn(members.collect::<Vec<_>>()));
        (task.map(|read| stream::iter(read.unwrap_or_default()).boxed())).boxed()
    }

    /// An object as a member, if it can be read and can be one.
    async fn read_object(
        &self,
        manifest: &Arc<Manifest>,
        progress: Meter,
    ) -> Option<(Member, Bytes)> {
        let (id, size) = (manifest.id(), manifest.size());
        let label = Label::read(manifest, self.keys.as_ref()).ok()?;
        if label.name.space != Space::Objects || label.index.is_some() || size > MAX_MEMBER_BYTES {
            return None;
        }
        let mut cursor = Cursor::new(self, manifest, 0..size, progress);
        let log = |error: &_| warn!(%id, "an object is left out of a merge: {error}");
        let stored = cursor.read(0..size).await.inspect_err(log).ok()?;
        Some((Member::new(id, manifest.version(), label, &stored), stored))
    }

    /// The members at these positions, as far as the first stripe that cannot be read.
    fn read_run(
        &self,
        manifest: &Arc<Manifest>,
        index: &Arc<PackIndex>,
        run: Vec<u32>,
        progress: &Meter,
    ) -> impl Stream<Item = (Member, Bytes)> + use<> {
        let start = run.first().map_or(0, |&first| index.offset(first));
        let end = run.last().map_or(0, |&last| end_of(index, last));
        let cursor = Cursor::new(self, manifest, start..end, progress.clone());
        let (pack, state) = (manifest.id(), (cursor, index.clone(), run.into_iter()));
        stream::unfold(state, move |(mut cursor, index, mut run)| async move {
            loop {
                let member = index.member(run.next()?);
                let log = |error: &_| warn!(%pack, "members are left out of a merge: {error}");
                let stored = cursor.read(member.range()).await.inspect_err(log).ok()?;
                if member.matches(&stored) {
                    return Some(((member, stored), (cursor, index, run)));
                }
                warn!(%pack, id = %member.id, "a member fails its hash, and is left out of a merge");
            }
        })
    }
}

/// The wanted positions in groups, between which lie stripes that need not be read.
fn runs(index: &PackIndex, wanted: &MemberSet, stripe_bytes: u64) -> Vec<Vec<u32>> {
    let positions = Vec::from_iter(wanted.iter().filter(|&position| position < index.len()));
    let adjoin = |&before: &u32, &after: &u32| {
        index.offset(after) / stripe_bytes <= end_of(index, before).div_ceil(stripe_bytes)
    };
    positions.chunk_by(adjoin).map(Vec::from).collect()
}

fn end_of(index: &PackIndex, position: u32) -> u64 {
    index.offset(position) + index.summary(position).stored_bytes
}
