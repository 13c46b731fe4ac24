//! The log on stderr. A reader that stops reading it never stops a daemon.

mod throttle;

use std::env;
use std::fmt::Display;
use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::os::fd::AsFd;
use std::sync::OnceLock;
use std::time::Duration;

use anyhow::Result;
use parking_lot::{Condvar, Mutex};
use planaria::internal::bad_arguments;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::EnvFilter;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

use self::throttle::Throttle;

/// The variables that choose what is logged. The first that is set wins.
const LOG_VARIABLES: [&str; 2] = ["PLANARIA_LOG", "RUST_LOG"];
/// Past this many bytes that wait for the reader, log lines are dropped and counted.
const QUEUE_BYTES: usize = 1 << 20;
/// The longest wait for the reader to take a message, or the rest of the log at exit.
pub(crate) const READER_TIMEOUT: Duration = Duration::from_secs(1);

static IS_QUEUED: OnceLock<bool> = OnceLock::new();
static QUEUE: Mutex<Queue> = Mutex::new(Queue {
    waiting: Vec::new(),
    dropped: 0,
    writing: false,
});
static QUEUE_CHANGED: Condvar = Condvar::new();

struct Queue {
    waiting: Vec<u8>,
    /// The lines that were dropped after those that are waiting.
    dropped: u64,
    writing: bool,
}

/// Starts to log at `level`, unless the environment says otherwise.
pub(crate) fn start(level: LevelFilter) -> Result<()> {
    let chosen = LOG_VARIABLES.into_iter().find_map(|name| {
        let value = env::var(name).ok().filter(|value| !value.is_empty())?;
        Some((name, value))
    });
    let filter = match chosen {
        Some((name, value)) => EnvFilter::try_new(&value).map_err(|error| {
            bad_arguments(format!(
                "{name}: {error}; try debug, or planaria_node=debug"
            ))
        })?,
        // A target matches by prefix, so this covers all of our crates and none of libp2p's.
        None => EnvFilter::new(format!("planaria={level}")),
    };
    // Its debug lines have the values of statements, and the cluster's secrets are among those.
    let filter = filter.add_directive("tokio_postgres=off".parse()?);
    let throttle = Throttle::start(filter.max_level_hint() < Some(LevelFilter::DEBUG));
    // The throttle's counts stand for lines that the filter has let through.
    let filter = filter.add_directive("planaria::logging=info".parse()?);
    never_block();
    let colour = io::stderr().is_terminal() && env::var_os("NO_COLOR").is_none();
    // Only a second runtime in one process finds a subscriber there, and that one will do.
    let _ = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(|| LogWriter)
        .with_ansi(colour)
        .with_target(false)
        // It would report a closed stderr on stderr, and panic.
        .log_internal_errors(false)
        .finish()
        .with(throttle)
        .try_init();
    Ok(())
}

/// Puts a queue and a thread in front of stderr, unless that is a regular file. A file has no
/// reader to wait for, and writing it at once keeps the last lines before a crash.
pub(crate) fn never_block() {
    IS_QUEUED.get_or_init(|| {
        let Ok(stderr) = io::stderr().as_fd().try_clone_to_owned().map(File::from) else {
            return false;
        };
        let is_file = stderr.metadata().is_ok_and(|found| found.is_file());
        !is_file && std::thread::Builder::new().spawn(|| drain(stderr)).is_ok()
    });
}

/// Prints a message for the user, which a full queue does not drop. If stderr fails, there is
/// nowhere left to say so.
pub(crate) fn write_line(text: impl Display) {
    let line = format!("{text}\n");
    if IS_QUEUED.get() == Some(&true) {
        QUEUE.lock().waiting.extend(line.as_bytes());
        QUEUE_CHANGED.notify_all();
        wait_for_reader();
    } else {
        let _ = io::stderr().write_all(line.as_bytes());
    }
}

/// Logs what has only been counted so far, and waits a short while for the queue to be written out.
pub(crate) fn flush() {
    throttle::end_period();
    wait_for_reader();
}

fn wait_for_reader() {
    let busy = |queue: &mut Queue| queue.writing || !queue.waiting.is_empty();
    QUEUE_CHANGED.wait_while_for(&mut QUEUE.lock(), busy, READER_TIMEOUT);
}

/// The subscriber gives this one whole line in each call.
struct LogWriter;

impl Write for LogWriter {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        if IS_QUEUED.get() != Some(&true) {
            return io::stderr().write(line);
        }
        let mut queue = QUEUE.lock();
        if queue.waiting.len() < QUEUE_BYTES {
            queue.waiting.extend(line);
            QUEUE_CHANGED.notify_all();
        } else {
            queue.dropped += 1;
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn drain(mut stderr: File) {
    loop {
        let mut queue = QUEUE.lock();
        queue.writing = false;
        QUEUE_CHANGED.notify_all();
        QUEUE_CHANGED.wait_while(&mut queue, |queue| queue.waiting.is_empty());
        let mut text = std::mem::take(&mut queue.waiting);
        let dropped = std::mem::take(&mut queue.dropped);
        queue.writing = true;
        drop(queue);
        if dropped > 0 {
            let _ = writeln!(
                text,
                "warning: dropped {dropped} log lines: stderr was read too slowly"
            );
        }
        let _ = stderr.write_all(&text);
    }
}
