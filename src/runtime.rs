//! What the work needs of the system: threads and open files.

use anyhow::{Context, Result};
use tokio::runtime::{Builder, Runtime};

/// Each blocking thread may hold a stripe, so their number bounds memory.
const BLOCKING_THREADS: usize = 64;

/// How many threads can run at once.
pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// A runtime with so many worker threads, or one for each core.
pub fn new_runtime(workers: Option<usize>) -> Result<Runtime> {
    let mut builder = Builder::new_multi_thread();
    if let Some(workers) = workers {
        builder.worker_threads(workers);
    }
    builder.max_blocking_threads(BLOCKING_THREADS).enable_all();
    builder.build().context("cannot start threads")
}

/// Raises the limit on open files as far as the system allows, and returns it. The usual 1,024 is
/// too few for a controller's sockets, or for an experiment's.
pub fn raise_open_files() -> u64 {
    rlimit::increase_nofile_limit(u64::MAX)
        .or_else(|_| rlimit::Resource::NOFILE.get_soft())
        .unwrap_or(1024)
}
