//! The body of a get, at its client's pace.

use std::ops::Range;
use std::time::{Duration, Instant};

use axum::body::Body;
use bytes::Bytes;
use futures::stream;
use tokio::sync::mpsc;
use tracing::warn;

use crate::admission::Permit;
use crate::get::Get;
use crate::{Download, Gateway, GatewayError};

/// How long in all a get may wait for its client in one turn, before it yields to other gets.
const CLIENT_ALLOWANCE: Duration = Duration::from_millis(500);
/// A view of a stripe keeps the whole stripe in memory for as long as its client is stalled. So only
/// a few are lent to connections, and the others are given copies of this size.
const PIECE: usize = 128 << 10;

type Pieces = mpsc::Sender<Result<Bytes, GatewayError>>;

/// The first stripe is read before the head goes out, so that an unreadable object gets a status
/// and a reason. A later failure can only end the body short of its length.
pub(crate) async fn body(
    gateway: Gateway,
    download: Download,
    range: Range<u64>,
) -> Result<Body, GatewayError> {
    let (object, length) = (download.version.entry.id(), range.end - range.start);
    let mut get = Get::new(download, range);
    let first = get.next().await?.unwrap_or_default();
    if first.len() <= PIECE && first.len() as u64 == length {
        return Ok(first.to_vec().into());
    }
    // The connection does not poll the body while its client is stalled, so a task keeps the time.
    let (pieces, mut receiver) = mpsc::channel(1);
    tokio::spawn(async move {
        if let Err(error) = send(&gateway, get, first, &pieces).await {
            warn!(%object, "a get broke off: {error}");
            let _ = pieces.send(Err(error)).await;
        }
    });
    Ok(Body::from_stream(stream::poll_fn(move |cx| {
        receiver.poll_recv(cx)
    })))
}

/// Sends `stripe` and all that follows it, or as much as the connection lives to take.
async fn send(
    gateway: &Gateway,
    mut get: Get,
    mut stripe: Bytes,
    pieces: &Pieces,
) -> Result<(), GatewayError> {
    let mut allowance = CLIENT_ALLOWANCE;
    loop {
        let start = Instant::now();
        let room = tokio::select! {
            biased;
            room = pieces.reserve() => {
                allowance = allowance.saturating_sub(start.elapsed());
                room
            }
            () = gateway.admissions.get_turns.wanted_after(allowance) => {
                get.suspend(std::mem::take(&mut stripe));
                allowance = CLIENT_ALLOWANCE;
                pieces.reserve().await
            }
        };
        let Ok(room) = room else {
            return Ok(());
        };
        if stripe.is_empty() {
            let Some(next) = get.next().await? else {
                return Ok(());
            };
            stripe = next;
        }
        room.send(Ok(match gateway.admissions.lent_stripes.try_take() {
            Ok(_permit) => Bytes::from_owner(Lent {
                stripe: std::mem::take(&mut stripe),
                _permit,
            }),
            Err(_) => Bytes::copy_from_slice(&stripe.split_to(PIECE.min(stripe.len()))),
        }));
    }
}

struct Lent {
    stripe: Bytes,
    _permit: Permit,
}

impl AsRef<[u8]> for Lent {
    fn as_ref(&self) -> &[u8] {
        &self.stripe
    }
}
