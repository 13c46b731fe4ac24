//! What a command needs before it opens a socket: threads, logs and a way to be stopped.

use anyhow::{Context, Result};
use planaria::internal::new_runtime;
use tokio_util::sync::CancellationToken;
use tracing::level_filters::LevelFilter;

use crate::{logging, signals};

/// Runs a command on a new runtime, logging at `level` unless the environment says otherwise.
///
/// The token that the command is given is cancelled by a signal such as SIGINT or SIGTERM, and the
/// command must then end. A second signal ends it where it stands.
pub(crate) fn run<T>(
    level: impl Into<LevelFilter>,
    command: impl AsyncFnOnce(CancellationToken) -> Result<T>,
) -> Result<T> {
    run_on(None, level, command)
}

/// As [`run`], with a say in the number of worker threads.
pub(crate) fn run_on<T>(
    workers: Option<usize>,
    level: impl Into<LevelFilter>,
    command: impl AsyncFnOnce(CancellationToken) -> Result<T>,
) -> Result<T> {
    let runtime = new_runtime(workers)?;
    logging::start(level.into())?;
    let (stop, abort) = (CancellationToken::new(), CancellationToken::new());
    signals::cancel_on_signal(stop.clone(), abort.clone())?;
    let result = runtime.block_on(abort.run_until_cancelled(Box::pin(command(stop))));
    // A read of stdin cannot be cancelled, and waiting for it could take for ever.
    runtime.shutdown_background();
    logging::flush();
    result.context("stopped at once by a second signal")?
}
