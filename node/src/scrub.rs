//! Finding damage before a read or a repair needs the fragment.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::{Duration, Instant};

use planaria_coding::ObjectId;
use planaria_wire::blocking;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use crate::store::Store;

/// Verifies every fragment at start, and then once in each interval, spread evenly over it.
pub(crate) async fn run(store: Arc<Store>, interval: Duration, stop: &CancellationToken) {
    let mut pass = Duration::ZERO;
    while !stop.is_cancelled() {
        let (fragments, _) = store.inventory();
        let pause = pass / fragments.len().max(1) as u32;
        if fragments.is_empty() {
            stop.run_until_cancelled(tokio::time::sleep(pause)).await;
        }
        for holding in fragments {
            if stop
                .run_until_cancelled(tokio::time::sleep(pause))
                .await
                .is_none()
            {
                return;
            }
            check(&store, holding.object, stop, true).await;
        }
        pass = interval;
    }
}

/// Verifies the fragments that the controller suspects, at full speed.
pub(crate) async fn on_demand(
    store: Arc<Store>,
    mut objects: mpsc::Receiver<ObjectId>,
    stop: CancellationToken,
) {
    while let Some(Some(object)) = stop.run_until_cancelled(objects.recv()).await {
        check(&store, object, &stop, false).await;
    }
}

async fn check(store: &Arc<Store>, object: ObjectId, stop: &CancellationToken, paced: bool) {
    let (store, stop) = (store.clone(), stop.clone());
    let mut resumed = Instant::now();
    let after_block = move |_| {
        if paced {
            // Resting as long as the block took leaves half of the disk to real work.
            std::thread::sleep(resumed.elapsed().min(Duration::from_millis(100)));
            resumed = Instant::now();
        }
        if stop.is_cancelled() {
            return ControlFlow::Break(());
        }
        ControlFlow::Continue(())
    };
    // The store itself reports what it finds.
    let _ = blocking(move || {
        store
            .read(store.holding(object)?)
            .ok()?
            .verify(after_block)
            .ok()
    })
    .await;
}
