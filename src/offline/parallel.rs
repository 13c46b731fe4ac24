//! Work on every core, with results in order and a bounded number of items in memory.

use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread;

use anyhow::{Context, Result};

use crate::runtime::cores;

/// More workers would only wait for the one thread that reads and writes.
const MAX_WORKERS: usize = 8;

/// Passes each item through `work` on some other thread, and the results to `sink` on this one, in
/// the items' order. It stops at the first error.
pub(crate) fn in_order<T: Send, U: Send>(
    items: impl IntoIterator<Item = Result<T>>,
    work: impl Fn(T) -> Result<U> + Sync,
    mut sink: impl FnMut(U) -> Result<()>,
) -> Result<()> {
    thread::scope(|scope| {
        let spawn = |_| -> (SyncSender<T>, Receiver<Result<U>>) {
            let ((give, inbox), (outbox, take)) = (sync_channel(1), sync_channel(1));
            let work = &work;
            scope.spawn(move || inbox.iter().all(|item| outbox.send(work(item)).is_ok()));
            (give, take)
        };
        let workers: Vec<_> = (0..cores().min(MAX_WORKERS)).map(spawn).collect();
        let mut collect = |turn: usize| sink(workers[turn % workers.len()].1.recv()??);
        let (mut given, mut taken) = (0, 0);
        for item in items {
            let sent = workers[given % workers.len()].0.send(item?);
            sent.ok().context("a worker thread stopped")?;
            given += 1;
            if given - taken > workers.len() {
                collect(taken)?;
                taken += 1;
            }
        }
        (taken..given).try_for_each(collect)
    })
}
