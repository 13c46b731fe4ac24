//! The state of a connection's streams, and what each frame and each call does to it. There is no
//! socket here.

use std::collections::{HashMap, VecDeque};
use std::io;
use std::task::{Context, Poll, Waker};
use std::time::Instant;

use libp2p::core::Endpoint as Role;

use super::frame::{ACK, FIN, Header, Kind, Piece, RST, SYN, violation};
use super::inbox::Inbox;
use super::outbox::{Outbox, Share};
use super::round_trip::RoundTrip;
use super::window::{Budget, FIRST_WINDOW, Window};

/// A stream beyond this many is refused, and the connection goes on.
pub(super) const MAX_STREAMS: usize = 4096;
/// Our streams that the peer has yet to accept. libp2p's yamux drops any beyond this many.
const MAX_UNACCEPTED: usize = 256;

pub(super) struct Streams {
    budget: &'static Budget,
    open: HashMap<u32, State>,
    /// The dialler's streams have odd ids, and the listener's have even ones.
    next_id: u32,
    unaccepted: usize,
    /// The peer's streams that the swarm has yet to take.
    arrived: VecDeque<u32>,
    outbox: Outbox,
    /// The streams that have used up their share of this batch.
    waiting: Vec<u32>,
    round_trip: RoundTrip,
    opener: Option<Waker>,
    acceptor: Option<Waker>,
}

struct State {
    inbox: Inbox,
    window: Window,
    /// What we may still send.
    credit: usize,
    share: Share,
    is_waiting: bool,
    /// The flag that our first frame is to carry, and then none.
    greeting: u16,
    is_unaccepted: bool,
    may_receive: bool,
    may_send: bool,
    reader: Option<Waker>,
    writer: Option<Waker>,
}

impl State {
    fn new(budget: &'static Budget, greeting: u16) -> Self {
        Self {
            inbox: Inbox::default(),
            window: Window::new(budget),
            credit: FIRST_WINDOW,
            share: Share::default(),
            is_waiting: false,
            greeting,
            is_unaccepted: greeting == SYN,
            may_receive: true,
            may_send: true,
            reader: None,
            writer: None,
        }
    }

    /// `value` is never more than a window.
    fn header(&mut self, stream: u32, kind: Kind, flags: u16, value: usize) -> Header {
        Header {
            kind,
            flags: flags | std::mem::take(&mut self.greeting),
            stream,
            value: value as u32,
        }
    }

    /// What has arrived can still be read.
    fn end_receiving(&mut self) {
        self.may_receive = false;
        wake(&mut self.reader);
    }

    fn end(&mut self) {
        self.end_receiving();
        self.may_send = false;
        wake(&mut self.writer);
    }
}

/// The calls of the task that has the socket.
impl Streams {
    pub(super) fn new(role: Role, budget: &'static Budget) -> Self {
        Self {
            budget,
            open: HashMap::new(),
            next_id: if role.is_dialer() { 1 } else { 2 },
            unaccepted: 0,
            arrived: VecDeque::new(),
            outbox: Outbox::default(),
            waiting: Vec::new(),
            round_trip: RoundTrip::default(),
            opener: None,
            acceptor: None,
        }
    }

    pub(super) fn poll_open(&mut self, cx: &Context<'_>) -> Poll<io::Result<u32>> {
        if self.unaccepted >= MAX_UNACCEPTED || self.open.len() >= MAX_STREAMS {
            self.opener = Some(cx.waker().clone());
            return Poll::Pending;
        }
        let (id, spent) = (self.next_id, || io::Error::other("no stream id is left"));
        self.next_id = id.checked_add(2).ok_or_else(spent)?;
        self.open.insert(id, State::new(self.budget, SYN));
        self.unaccepted += 1;
        Poll::Ready(Ok(id))
    }

    pub(super) fn poll_accept(&mut self, cx: &Context<'_>) -> Poll<u32> {
        let arrived = self.arrived.pop_front();
        self.acceptor = arrived.is_none().then(|| cx.waker().clone());
        arrived.map_or(Poll::Pending, Poll::Ready)
    }

    pub(super) fn has_short_batch(&self) -> bool {
        self.outbox.is_short()
    }

    /// The frames to send next. If there are none, the task is woken when there are.
    pub(super) fn take_batch(&mut self, cx: &Context<'_>) -> Vec<u8> {
        for id in self.waiting.drain(..) {
            if let Some(stream) = self.open.get_mut(&id) {
                stream.is_waiting = false;
                wake(&mut stream.writer);
            }
        }
        self.outbox.take(cx.waker())
    }

    /// An error ends the connection.
    pub(super) fn receive(&mut self, piece: Piece) -> io::Result<()> {
        match piece {
            Piece::Header(header) => match header.kind {
                Kind::Data | Kind::WindowUpdate => self.receive_header(header)?,
                Kind::Ping if header.has(ACK) => self.round_trip.answered(header.value),
                Kind::Ping => {
                    let answer = Header::of_connection(Kind::Ping, ACK, header.value);
                    self.outbox.push(answer, &[]);
                }
                Kind::GoAway => return Err(io::ErrorKind::ConnectionAborted.into()),
            },
            Piece::Body {
                header,
                bytes,
                missing,
            } => self.receive_body(header, bytes, missing)?,
        }
        match self.outbox.is_flooded() {
            true => Err(violation("requests, and read no answers")),
            false => Ok(()),
        }
    }

    fn receive_header(&mut self, header: Header) -> io::Result<()> {
        if header.has(SYN) && !header.has(RST) {
            self.admit(header.stream)?;
        }
        // A frame may have been on its way when its stream was dropped.
        let Some(stream) = self.open.get_mut(&header.stream) else {
            return Ok(());
        };
        if std::mem::take(&mut stream.is_unaccepted) {
            self.unaccepted -= 1;
            wake(&mut self.opener);
        }
        if header.kind == Kind::WindowUpdate {
            stream.credit = stream.credit.saturating_add(header.value as usize);
            wake(&mut stream.writer);
        }
        let has_body = header.kind == Kind::Data && header.value > 0;
        if header.has(RST) {
            stream.end();
        } else if header.has(FIN) && !has_body {
            stream.end_receiving();
        }
        Ok(())
    }

    fn receive_body(&mut self, header: Header, bytes: &[u8], missing: usize) -> io::Result<()> {
        let stream = self.open.get_mut(&header.stream);
        let Some(stream) = stream.filter(|stream| stream.may_receive) else {
            return Ok(());
        };
        if !stream.window.admit(bytes.len()) {
            return Err(violation("more than a stream's window"));
        }
        stream.inbox.push(bytes, missing);
        wake(&mut stream.reader);
        if header.has(FIN) && missing == 0 {
            stream.end_receiving();
        }
        Ok(())
    }

    fn admit(&mut self, id: u32) -> io::Result<()> {
        if id == 0 || id % 2 == self.next_id % 2 || self.open.contains_key(&id) {
            return Err(violation("a stream id that is not free for it"));
        }
        let mut stream = State::new(self.budget, ACK);
        if self.open.len() >= MAX_STREAMS {
            self.outbox.push(stream.header(id, Kind::Data, RST, 0), &[]);
        } else {
            self.open.insert(id, stream);
            self.arrived.push_back(id);
            wake(&mut self.acceptor);
        }
        Ok(())
    }

    pub(super) fn say_goodbye(&mut self) {
        let goodbye = Header::of_connection(Kind::GoAway, 0, 0);
        self.outbox.push(goodbye, &[]);
    }

    /// The connection is gone.
    pub(super) fn end_all(&mut self) {
        self.open.values_mut().for_each(State::end);
    }
}

/// The calls of one stream.
impl Streams {
    /// A stream that was reset, or whose connection is gone, reads as one that has ended.
    pub(super) fn poll_read(
        &mut self,
        id: u32,
        cx: &Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        let stream = self.open.get_mut(&id).ok_or_else(closed)?;
        let taken = stream.inbox.take(buffer);
        if !stream.may_receive || buffer.is_empty() {
            return Poll::Ready(Ok(taken));
        }
        if taken == 0 {
            stream.reader = Some(cx.waker().clone());
            return Poll::Pending;
        }
        let credit = stream
            .window
            .release(taken, Instant::now(), self.round_trip.get());
        if credit > 0 {
            // Only a connection that carries much data needs to know its round trip.
            if let Some(number) = self.round_trip.next_ping() {
                let ping = Header::of_connection(Kind::Ping, SYN, number);
                self.outbox.push(ping, &[]);
            }
            let update = stream.header(id, Kind::WindowUpdate, 0, credit);
            self.outbox.push(update, &[]);
        }
        Poll::Ready(Ok(taken))
    }

    pub(super) fn poll_write(
        &mut self,
        id: u32,
        cx: &Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let stream = self.open.get_mut(&id).filter(|stream| stream.may_send);
        let stream = stream.ok_or_else(closed)?;
        if bytes.is_empty() {
            return Poll::Ready(Ok(0));
        }
        let wanted = bytes.len().min(stream.credit);
        let length = self.outbox.claim(&mut stream.share, wanted);
        if length == 0 {
            stream.writer = Some(cx.waker().clone());
            if wanted > 0 && !stream.is_waiting {
                stream.is_waiting = true;
                self.waiting.push(id);
            }
            return Poll::Pending;
        }
        stream.credit -= length;
        let header = stream.header(id, Kind::Data, 0, length);
        self.outbox.push(header, &bytes[..length]);
        Poll::Ready(Ok(length))
    }

    pub(super) fn finish(&mut self, id: u32) {
        if let Some(stream) = self.open.get_mut(&id).filter(|stream| stream.may_send) {
            stream.may_send = false;
            self.outbox.push(stream.header(id, Kind::Data, FIN, 0), &[]);
        }
    }

    /// The peer is told to stop sending, unless this end has answered the peer's stream in full. A
    /// reset could then fail the peer's writes before it has read the answer.
    pub(super) fn remove(&mut self, id: u32) {
        let Some(mut stream) = self.open.remove(&id) else {
            return;
        };
        self.unaccepted -= usize::from(stream.is_unaccepted);
        wake(&mut self.opener);
        let is_ours = id % 2 == self.next_id % 2;
        let flag = match (stream.may_send, stream.may_receive) {
            // The peer has not heard of the stream.
            _ if stream.greeting == SYN => return,
            (true, false) => FIN,
            (true, true) => RST,
            (false, true) if is_ours => RST,
            (false, _) => return,
        };
        self.outbox
            .push(stream.header(id, Kind::Data, flag, 0), &[]);
    }
}

fn wake(waker: &mut Option<Waker>) {
    if let Some(waker) = waker.take() {
        waker.wake();
    }
}

fn closed() -> io::Error {
    io::Error::new(io::ErrorKind::WriteZero, "the stream is closed")
}
