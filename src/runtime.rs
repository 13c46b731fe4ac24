//! What a command needs before it opens a socket: threads, logs, open files and a way to be stopped.

use anyhow::{Context, Result};
use tokio::runtime::{Builder, Runtime};
use tokio_util::sync::CancellationToken;
use tracing::level_filters::LevelFilter;

use crate::{logging, signals};

/// Each blocking thread may hold a stripe, so their number bounds memory.
const BLOCKING_THREADS: usize = 64;

/// Runs a command on a new runtime, logging at `level` unless the environment says otherwise.
///
/// The token that the command is given is cancelled by a signal such as SIGINT or SIGTERM, and the
/// command must then end. A second signal ends it where it stands.
pub(crate) fn run<T>(
    level: impl Into<LevelFilter>,
    command: impl AsyncFnOnce(CancellationToken) -> Result<T>,
) -> Result<T> {
    run_on(build()?, level, command)
}

/// As [`run`], on this runtime.
pub(crate) fn run_on<T>(
    runtime: Runtime,
    level: impl Into<LevelFilter>,
    command: impl AsyncFnOnce(CancellationToken) -> Result<T>,
) -> Result<T> {
    logging::start(level.into())?;
    let (stop, abort) = (CancellationToken::new(), CancellationToken::new());
    signals::cancel_on_signal(stop.clone(), abort.clone())?;
    let result = runtime.block_on(abort.run_until_cancelled(Box::pin(command(stop))));
    // A read of stdin cannot be cancelled, and waiting for it could take for ever.
    runtime.shutdown_background();
    logging::flush();
    result.context("stopped at once by a second signal")?
}

/// Builds a runtime with no logging and no signal handling.
pub(crate) fn build() -> Result<Runtime> {
    finish(&mut Builder::new_multi_thread())
}

/// A node codes and writes on blocking threads, and one connection carries most of its traffic. So
/// more workers would mostly wake each other.
pub(crate) fn build_for_node() -> Result<Runtime> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    finish(Builder::new_multi_thread().worker_threads(cores.div_ceil(4)))
}

fn finish(builder: &mut Builder) -> Result<Runtime> {
    builder
        .max_blocking_threads(BLOCKING_THREADS)
        .enable_all()
        .build()
        .context("cannot start threads")
}

/// Raises the limit on open files as far as the system allows, and returns it. The usual 1,024 is
/// too few for a controller's sockets, or for an experiment's.
pub(crate) fn raise_open_files() -> u64 {
    rlimit::increase_nofile_limit(u64::MAX)
        .or_else(|_| rlimit::Resource::NOFILE.get_soft())
        .unwrap_or(1024)
}
