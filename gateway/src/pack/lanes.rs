//! Which small puts go out together. This is group commit: a lone put waits for nobody, and those that
//! arrive while others are in flight leave as one batch when those have landed.
//!
//! Puts with the same options share a lane. A lane has two places. A put that goes alone takes one,
//! so two clients do not take turns for nothing, and a batch takes both.

use std::collections::{HashSet, VecDeque};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::Mutex;
use planaria_protocol::Options;
use planaria_protocol::internal::{MAX_BATCH, Member};
use tokio::sync::{Notify, Semaphore, oneshot};

use crate::admission::Permit;
use crate::{Gateway, GatewayError, Stopped};

const PLACES: u32 = 2;
/// The most stored bytes of a put that may join a batch: 64 KiB, and the tag of its encryption.
const MAX_PUT_BYTES: u64 = (64 << 10) + 16;
const MAX_BATCH_BYTES: u64 = 4 << 20;
/// How long puts wait for those in flight. A slow client, node or link delays the others by no more.
const MAX_WAIT: Duration = Duration::from_millis(20);
/// For how long every put goes alone, once the controller has said that it takes no packs.
const PAUSE: Duration = Duration::from_secs(5);

/// The lanes that have a put. There are no more of them than there are puts in hand.
#[derive(Default)]
pub(crate) struct Lanes {
    all: Mutex<Vec<Weak<Lane>>>,
    paused_until: Mutex<Option<Instant>>,
}

pub(crate) struct Lane {
    pub(crate) options: Options,
    state: Mutex<State>,
    joined: Notify,
}

struct State {
    places: Arc<Semaphore>,
    waiting: VecDeque<Waiting>,
    /// Whether a task is sending the waiting puts on their way.
    is_dispatching: bool,
}

/// The places of a put or a batch that is on its way. Dropping it lets the next batch leave.
pub(crate) struct Flight {
    _lane: Arc<Lane>,
    places: Option<Permit>,
}

/// What a put is to do once it has arrived.
pub(crate) enum Arrival {
    /// It goes alone, and keeps the flight until it has ended.
    Alone(Option<Flight>),
    /// It reads its body, and then [joins](Lane::join) this lane's next batch.
    Queue(Arc<Lane>),
}

/// What has become of a put that has joined a lane.
pub(crate) enum Outcome {
    /// Its batch has been stored, or has failed in a way that another try would not help.
    Packed(Result<Box<Member>, GatewayError>),
    /// Nothing of it is stored, and it is to go alone.
    Alone(Option<Flight>),
}

/// A put whose body has been read and verified.
pub(super) struct Waiting {
    /// It has no id or version number yet.
    pub(super) member: Box<Member>,
    pub(super) stored: Bytes,
    pub(super) answer: oneshot::Sender<Outcome>,
    /// The put stays among those in hand, even if its client leaves.
    _request: Arc<Permit>,
}

impl Lanes {
    /// Decides about an unconditional put of an object that has this many stored bytes.
    pub(crate) fn arrive(&self, options: &Options, stored_bytes: u64) -> Arrival {
        let is_paused = (self.paused_until.lock()).is_some_and(|until| Instant::now() < until);
        if is_paused || stored_bytes > MAX_PUT_BYTES {
            return Arrival::Alone(None);
        }
        let lane = self.lane(options);
        let state = lane.state.lock();
        let places = (!state.is_dispatching).then(|| state.places.clone());
        drop(state);
        match places.and_then(|places| places.try_acquire_owned().ok()) {
            Some(place) => Arrival::Alone(Some(lane.flight(Some(place)))),
            None => Arrival::Queue(lane),
        }
    }

    pub(super) fn pause(&self) {
        *self.paused_until.lock() = Some(Instant::now() + PAUSE);
    }

    fn lane(&self, options: &Options) -> Arc<Lane> {
        let mut all = self.all.lock();
        let mut lanes = all.iter().filter_map(Weak::upgrade);
        if let Some(lane) = lanes.find(|lane| lane.options == *options) {
            return lane;
        }
        let lane = Arc::new(Lane {
            options: options.clone(),
            state: Mutex::new(State {
                places: free_places(),
                waiting: VecDeque::new(),
                is_dispatching: false,
            }),
            joined: Notify::new(),
        });
        all.retain(|lane| lane.strong_count() > 0);
        all.push(Arc::downgrade(&lane));
        lane
    }
}

impl Lane {
    /// Queues a put for the next batch. That is stored by a task of its own, so it does not depend on
    /// any one client.
    pub(crate) async fn join(
        self: &Arc<Self>,
        gateway: &Gateway,
        member: Member,
        stored: Bytes,
        request: Arc<Permit>,
    ) -> Outcome {
        let (answer, outcome) = oneshot::channel();
        let was_dispatching = {
            let mut state = self.state.lock();
            state.waiting.push_back(Waiting {
                member: member.into(),
                stored,
                answer,
                _request: request,
            });
            std::mem::replace(&mut state.is_dispatching, true)
        };
        self.joined.notify_waiters();
        if !was_dispatching {
            tokio::spawn(self.clone().dispatch(gateway.clone()));
        }
        (outcome.await).unwrap_or_else(|_| Outcome::Packed(Err(Stopped.into())))
    }

    /// How many puts wait for the next batch.
    pub(super) fn waiting(&self) -> usize {
        self.state.lock().waiting.len()
    }

    /// Returns once so many puts wait, or after this time.
    pub(super) async fn gather(&self, puts: usize, patience: Duration) {
        let gathered = async {
            loop {
                let joined = self.joined.notified();
                if self.waiting() >= puts.min(MAX_BATCH) {
                    return;
                }
                joined.await;
            }
        };
        let _ = tokio::time::timeout(patience.min(MAX_WAIT), gathered).await;
    }

    async fn dispatch(self: Arc<Self>, gateway: Gateway) {
        loop {
            let mut flight = self.flight(self.take_places().await);
            let (mut batch, has_more) = self.state.lock().next_batch();
            if batch.len() > 1 {
                tokio::spawn(gateway.clone().store_batch(self.clone(), batch, flight));
            } else if let Some(put) = batch.pop() {
                flight.places = flight.places.and_then(|mut both| both.split(1));
                let _ = put.answer.send(Outcome::Alone(Some(flight)));
            }
            if !has_more {
                return;
            }
        }
    }

    /// Waits until nothing is in flight. What takes too long no longer counts as in flight.
    async fn take_places(&self) -> Option<Permit> {
        let places = self.state.lock().places.clone();
        if let Ok(both) = tokio::time::timeout(MAX_WAIT, places.acquire_many_owned(PLACES)).await {
            return both.ok();
        }
        let places = free_places();
        self.state.lock().places = places.clone();
        places.try_acquire_many_owned(PLACES).ok()
    }

    fn flight(self: &Arc<Self>, places: Option<Permit>) -> Flight {
        Flight {
            _lane: self.clone(),
            places,
        }
    }
}

impl State {
    /// Takes the puts that have waited longest, and says whether any are left. One whose client has
    /// gone is dropped, and one whose name is in the batch already goes alone.
    fn next_batch(&mut self) -> (Vec<Waiting>, bool) {
        let (mut batch, mut names, mut bytes) = (Vec::new(), HashSet::new(), 0);
        while batch.len() < MAX_BATCH
            && bytes < MAX_BATCH_BYTES
            && let Some(put) = self.waiting.pop_front()
        {
            if !put.answer.is_closed() && names.insert(put.member.name.clone()) {
                bytes += put.member.stored_bytes;
                batch.push(put);
            } else {
                let _ = put.answer.send(Outcome::Alone(None));
            }
        }
        self.is_dispatching = !self.waiting.is_empty();
        (batch, self.is_dispatching)
    }
}

fn free_places() -> Arc<Semaphore> {
    Arc::new(Semaphore::new(PLACES as usize))
}
