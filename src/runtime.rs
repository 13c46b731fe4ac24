//! What a command needs before it opens a socket: threads, logs, open files and a way to be stopped.

use std::env;
use std::io::{self, IsTerminal};

use anyhow::{Context, Result};
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::EnvFilter;

use crate::exit::bad_arguments;

/// Each blocking thread may hold a stripe, so their number bounds memory.
const BLOCKING_THREADS: usize = 64;
/// The variables that choose what is logged. The first that is set wins.
const LOG_VARIABLES: [&str; 2] = ["PLANARIA_LOG", "RUST_LOG"];

/// Runs a command on a new runtime, logging at `level` unless the environment says otherwise.
///
/// The token that the command is given is cancelled by SIGINT or SIGTERM, and the command must then
/// end. A second signal ends it where it stands. The handlers are in place before it starts.
pub(crate) fn run<T>(
    level: impl Into<LevelFilter>,
    command: impl AsyncFnOnce(CancellationToken) -> Result<T>,
) -> Result<T> {
    start_logging(level.into())?;
    let runtime = build()?;
    let result = runtime.block_on(async {
        let stop = CancellationToken::new();
        let insisted = tokio::spawn(signals(stop.clone()).context("cannot handle signals")?);
        tokio::select! {
            result = Box::pin(command(stop)) => result,
            _ = insisted => anyhow::bail!("stopped at once by a second signal"),
        }
    });
    // A read of stdin cannot be cancelled, and waiting for it could take for ever.
    runtime.shutdown_background();
    result
}

/// A bare runtime, for a command that logs nothing and has nothing to tidy when it is interrupted.
pub(crate) fn build() -> Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_multi_thread()
        .max_blocking_threads(BLOCKING_THREADS)
        .enable_all()
        .build()
        .context("cannot start threads")
}

/// Cancels `stop` at the first signal and completes at the second.
fn signals(stop: CancellationToken) -> io::Result<impl Future<Output = ()>> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        for _ in 0..2 {
            tokio::select! {
                _ = interrupt.recv() => {}
                _ = terminate.recv() => {}
            }
            stop.cancel();
        }
    })
}

/// Raises the limit on open files as far as the system allows, and returns it. The usual 1,024 is
/// too few for a controller's sockets, or for an experiment's.
pub(crate) fn raise_open_files() -> u64 {
    rlimit::increase_nofile_limit(u64::MAX)
        .or_else(|_| rlimit::Resource::NOFILE.get_soft())
        .unwrap_or(1024)
}

fn start_logging(level: LevelFilter) -> Result<()> {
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
    let colour = io::stderr().is_terminal() && env::var_os("NO_COLOR").is_none();
    // Only a second runtime in one process finds a subscriber there, and that one will do.
    let _ = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(io::stderr)
        .with_ansi(colour)
        .with_target(false)
        // It would report a closed stderr on stderr, and panic.
        .log_internal_errors(false)
        .try_init();
    Ok(())
}
