//! Storing several small puts as one pack, in two requests to the controller and one write to each
//! node. Each body has been read and verified, so no client can make the batch fail.

use std::sync::Arc;
use std::time::Instant;

use futures::{StreamExt, stream};
use planaria_protocol::Options;
use planaria_protocol::internal::PackBuilder;
use planaria_wire::Meter;

use super::lanes::{Flight, Lane, Outcome, Waiting};
use crate::admission::QUEUE_TIMEOUT;
use crate::put::reached;
use crate::{Gateway, GatewayError, Stopped};

impl Gateway {
    /// Stores a batch, and answers each of its puts.
    ///
    /// Their clients are likely to put again at once, so the flight is kept a little longer. Otherwise
    /// busy clients would form two halves that take turns, with twice the packs and the syncs.
    pub(super) async fn store_batch(
        self,
        lane: Arc<Lane>,
        mut batch: Vec<Waiting>,
        flight: Flight,
    ) {
        let start = Instant::now();
        let stored = self.put_pack(&lane.options, &mut batch).await;
        let expected = lane.waiting() + batch.len();
        for put in batch {
            let _ = put.answer.send(match &stored {
                Ok(true) => Outcome::Packed(Ok(put.member)),
                // The nodes that could not take a pack may take an object, or others may.
                Ok(false) | Err(GatewayError::Put(_)) => Outcome::Alone(None),
                Err(error) => Outcome::Packed(Err(copy(error))),
            });
        }
        if matches!(stored, Ok(true)) {
            lane.gather(expected, start.elapsed()).await;
        }
        drop(flight);
    }

    /// Gives each member its id and version number, and says whether the pack was stored.
    async fn put_pack(
        &self,
        options: &Options,
        batch: &mut [Waiting],
    ) -> Result<bool, GatewayError> {
        let _open = self.admissions.open_puts.take(QUEUE_TIMEOUT).await?;
        let bound = PackBuilder::size_bound(batch.iter().map(|put| &*put.member));
        let names = batch.iter().map(|put| put.member.name.as_str().into());
        let begun = self.controller.begin_pack(options, bound, names.collect());
        let Some(begun) = begun.await?.filter(|it| it.members.len() == batch.len()) else {
            self.lanes.pause();
            return Ok(false);
        };
        let (mut builder, mut content) =
            (PackBuilder::default(), Vec::with_capacity(bound as usize));
        for (put, &(id, version)) in batch.iter_mut().zip(&begun.members) {
            (put.member.id, put.member.version) = (id, version);
            if !builder.push(&put.member) {
                return Ok(false);
            }
            content.extend_from_slice(&put.stored);
        }
        let (_, pack, index) = builder.finish();
        content.extend_from_slice(&index);
        let (size, progress) = (Some(content.len() as u64), Meter::default());
        let content = stream::iter([Ok(content.into())]).boxed();
        let streamed = self.stream(begun.upload, begun.sessions, size, content, &progress);
        let (manifest, written) = (self.finish_pack(streamed.await?, begun.version, pack)).await?;
        (self
            .controller
            .finish_pack(manifest, reached(&written), index))
        .await?;
        Ok(true)
    }
}

/// The same error, for another put of the batch.
fn copy(error: &GatewayError) -> GatewayError {
    match error {
        GatewayError::Busy => GatewayError::Busy,
        GatewayError::Locked(error) => GatewayError::Locked(*error),
        GatewayError::CatchingUp => GatewayError::CatchingUp,
        GatewayError::LeaseEnded => GatewayError::LeaseEnded,
        GatewayError::Stopped(_) => Stopped.into(),
        GatewayError::Invalid(reason) => GatewayError::Invalid(reason.clone()),
        error => GatewayError::Invalid(error.to_string()),
    }
}
