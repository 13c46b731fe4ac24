//! Running a daemon on a task, and stopping it.

use tokio::task::JoinHandle;
use tokio_util::sync::{CancellationToken, DropGuard};

/// The task of a running daemon. Dropping it stops the daemon too, without waiting.
pub struct DaemonTask<T> {
    task: JoinHandle<T>,
    stop: DropGuard,
}

impl<T: Send + 'static> DaemonTask<T> {
    /// Starts a daemon that ends once `stop` is cancelled.
    pub fn spawn(stop: CancellationToken, run: impl Future<Output = T> + Send + 'static) -> Self {
        let (task, stop) = (tokio::spawn(run), stop.drop_guard());
        Self { task, stop }
    }

    /// Waits for the daemon to end, and stops it if `until` completes first.
    pub async fn run_until(mut self, until: impl Future<Output = ()>) -> T {
        let ended = tokio::select! {
            ended = &mut self.task => ended,
            () = until => {
                drop(self.stop);
                self.task.await
            }
        };
        ended.unwrap_or_else(|error| std::panic::resume_unwind(error.into_panic()))
    }
}
