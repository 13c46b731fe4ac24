//! Requests on a few names, a record of how each ended, and the check that some order explains them.
//!
//! Each put has a length that no other has. That is its value, which a HEAD shows too.

use std::collections::BTreeSet;
use std::io::Write;
use std::net::TcpStream;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use porcupine_rs::{CheckResult, Model, Operation, check_operations_timeout};

use crate::cluster::{PATIENCE, content};
use crate::reply::Reply;

pub(super) const NAMES: usize = 3;
/// A controller that answers with these words has passed the request to nobody.
const UNSENT: [&str; 3] = [
    "no controller is active",
    "is not active",
    "cannot be reached",
];

#[derive(Clone, Debug)]
pub(super) enum Request {
    Get,
    /// It is answered from the catalog alone, so that no node can refuse a stale one.
    Head,
    Delete,
    Put,
    PutIfAbsent,
    PutIfMatch(Version),
}

#[derive(Clone, Debug)]
pub(super) struct Version {
    value: usize,
    etag: String,
}

pub(super) enum Ending {
    /// With the version that it read or wrote, if any.
    Answered(Option<Version>),
    /// It had no effect.
    Failed,
    /// It may take effect at any later time, or never.
    Unknown,
}

/// What an operation did to the register of one name.
#[derive(Clone, Debug)]
enum Step {
    Read(Option<usize>),
    /// It sets the register to `new` if `expected` holds. `done` is whether it did, if that is known.
    Write {
        expected: Expected,
        new: Option<usize>,
        done: Option<bool>,
    },
}

#[derive(Clone, Copy, Debug)]
enum Expected {
    Anything,
    Present,
    Just(Option<usize>),
}

#[derive(Clone, Debug)]
struct Register;

impl Model for Register {
    /// Each value that it may have. A write with no known outcome leaves both the old and the new, so
    /// the checker need not try putting it off to the end.
    type State = BTreeSet<Option<usize>>;
    type Op = Step;
    type Metadata = ();

    fn init() -> Self::State {
        [None].into()
    }

    fn step(values: &Self::State, step: &Step) -> (bool, Self::State) {
        let next = Self::State::from_iter(values.iter().flat_map(|&value| step.after(value)));
        (!next.is_empty(), next)
    }
}

impl Step {
    /// The values that may follow this one. None do if the step's answer rules it out.
    fn after(&self, value: Option<usize>) -> Vec<Option<usize>> {
        let (expected, new, done) = match *self {
            Self::Read(read) => (Expected::Just(read), read, Some(true)),
            Self::Write {
                expected,
                new,
                done,
            } => (expected, new, done),
        };
        let holds = match expected {
            Expected::Anything => true,
            Expected::Present => value.is_some(),
            Expected::Just(expected) => value == expected,
        };
        match (holds, done) {
            (true, Some(true)) => vec![new],
            (true, None) => vec![value, new],
            (false, Some(false) | None) => vec![value],
            _ => vec![],
        }
    }
}

pub(super) struct History {
    token: String,
    start: Instant,
    last_value: AtomicUsize,
    by_name: Mutex<[Vec<Operation<Register>>; NAMES]>,
}

/// A request that is on its way.
pub(super) struct Sent {
    name: usize,
    request: Request,
    value: usize,
    time: i64,
    socket: TcpStream,
}

impl History {
    pub(super) fn new(token: String) -> Self {
        Self {
            token,
            start: Instant::now(),
            last_value: AtomicUsize::new(0),
            by_name: Mutex::default(),
        }
    }

    pub(super) fn ask(&self, address: &str, name: usize, request: Request) -> Ending {
        let sent = self.send(address, name, request, "");
        sent.map_or(Ending::Failed, |sent| self.finish(sent))
    }

    /// None if nothing listens there. Each of `headers` ends its own line.
    pub(super) fn send(
        &self,
        address: &str,
        name: usize,
        request: Request,
        headers: &str,
    ) -> Option<Sent> {
        let (time, mut socket) = (self.now(), TcpStream::connect(address).ok()?);
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        let (method, condition) = match &request {
            Request::Get => ("GET", String::new()),
            Request::Head => ("HEAD", String::new()),
            Request::Delete => ("DELETE", String::new()),
            Request::Put => ("PUT", String::new()),
            Request::PutIfAbsent => ("PUT", "If-None-Match: *\r\n".into()),
            Request::PutIfMatch(version) => ("PUT", format!("If-Match: {}\r\n", version.etag)),
        };
        let value = match method {
            "PUT" => self.last_value.fetch_add(1, Ordering::Relaxed) + 1,
            _ => 0,
        };
        let head = format!(
            "{method} /v1/objects/{name} HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {}\r\n\
             {condition}{headers}Content-Length: {value}\r\nConnection: close\r\n\r\n",
            self.token
        );
        // A write that fails may have got far enough, so the answer decides.
        let _ = socket.write_all(&[head.into_bytes(), body(value)].concat());
        Some(Sent {
            name,
            request,
            value,
            time,
            socket,
        })
    }

    /// Waits for the answer, and records it.
    pub(super) fn finish(&self, sent: Sent) -> Ending {
        let Sent {
            name,
            request,
            value,
            time,
            socket,
        } = sent;
        let reply = Reply::try_read(socket).ok();
        let status = reply.as_ref().map(|reply| reply.status);
        assert!(
            matches!(status, None | Some(200..300 | 404 | 412 | 500..)),
            "{status:?}"
        );
        let version = |value| {
            let etag = reply.as_ref()?.header("etag")?.into();
            Some(Version { value, etag })
        };
        let write = |expected, new| {
            let done = status.filter(|&it| it < 500).map(|it| it < 300);
            (
                Step::Write {
                    expected,
                    new,
                    done,
                },
                version(value).filter(|_| done == Some(true)),
            )
        };
        let (step, version) = match (request, &reply) {
            (_, Some(reply)) if UNSENT.iter().any(|it| reply.text().contains(it)) => {
                return Ending::Failed;
            }
            (Request::Get | Request::Head, _) if status == Some(404) => (Step::Read(None), None),
            (Request::Get | Request::Head, Some(reply)) if reply.status == 200 => {
                let value = reply.header("content-length").unwrap().parse().unwrap();
                assert!(
                    body(value).starts_with(&reply.body),
                    "wrong bytes were read"
                );
                (Step::Read(Some(value)), version(value))
            }
            (Request::Get | Request::Head, _) => return Ending::Failed,
            (Request::Delete, _) => write(Expected::Present, None),
            (Request::Put, _) => write(Expected::Anything, Some(value)),
            (Request::PutIfAbsent, _) => write(Expected::Just(None), Some(value)),
            (Request::PutIfMatch(old), _) => write(Expected::Just(Some(old.value)), Some(value)),
        };
        let is_unknown = matches!(step, Step::Write { done: None, .. });
        self.by_name.lock().unwrap()[name].push(Operation {
            client_id: None,
            call_time: time,
            return_time: if is_unknown { i64::MAX } else { self.now() },
            op: step,
            metadata: None,
        });
        match is_unknown {
            true => Ending::Unknown,
            false => Ending::Answered(version),
        }
    }

    /// How many writes to each name have been acknowledged.
    pub(super) fn acknowledged(&self) -> [usize; NAMES] {
        let is_done = |it: &&Operation<Register>| {
            matches!(
                it.op,
                Step::Write {
                    done: Some(true),
                    ..
                }
            )
        };
        let by_name = self.by_name.lock().unwrap();
        by_name
            .each_ref()
            .map(|all| all.iter().filter(is_done).count())
    }

    pub(super) fn assert_linearizable(&self) {
        for (name, all) in self.by_name.lock().unwrap().iter().enumerate() {
            let unknown = all.iter().filter(|it| it.return_time == i64::MAX).count();
            println!(
                "name {name}: {} operations, {unknown} with no known outcome",
                all.len()
            );
            let result = check_operations_timeout(all, PATIENCE);
            assert!(
                matches!(result, CheckResult::Ok),
                "name {name} is {result:?}"
            );
        }
    }

    fn now(&self) -> i64 {
        self.start.elapsed().as_micros() as i64
    }
}

fn body(value: usize) -> Vec<u8> {
    content(&value.to_string(), value)
}
