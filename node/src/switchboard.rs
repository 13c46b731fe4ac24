//! Matching the streams that peers open with the outputs that orders promise them.

use std::collections::HashMap;
use std::io;
use std::time::Duration;

use parking_lot::Mutex;
use planaria_coding::Port;
use planaria_protocol::{JobId, NodeId};
use planaria_wire::Stream;
use tokio::sync::{Notify, oneshot};

/// A peer may get its order before this node gets its own, so a pull that no order names waits this long.
const ORDER_TIMEOUT: Duration = Duration::from_secs(10);

type Offers = HashMap<(JobId, Port, NodeId), oneshot::Sender<Stream>>;

#[derive(Default)]
pub(crate) struct Switchboard {
    offers: Mutex<Offers>,
    offered: Notify,
}

impl Switchboard {
    /// Lets `peer`, and nobody else, pull this output once.
    pub(crate) fn offer(&self, job: JobId, port: Port, peer: NodeId) -> oneshot::Receiver<Stream> {
        let (sender, receiver) = oneshot::channel();
        self.offers.lock().insert((job, port, peer), sender);
        self.offered.notify_waiters();
        receiver
    }

    /// Takes back what a job offered and nobody pulled.
    pub(crate) fn withdraw(&self, job: JobId) {
        self.offers
            .lock()
            .retain(|&(offered_by, ..), _| offered_by != job);
    }

    /// Hands `stream` to the job that offered this output to this peer.
    pub(crate) async fn connect(
        &self,
        job: JobId,
        port: Port,
        peer: NodeId,
        stream: Stream,
    ) -> io::Result<()> {
        let offer = async {
            loop {
                let offered = self.offered.notified();
                if let Some(offer) = self.offers.lock().remove(&(job, port, peer)) {
                    return offer;
                }
                offered.await;
            }
        };
        let denied = || io::Error::new(io::ErrorKind::PermissionDenied, "no order names this pull");
        let offer = tokio::time::timeout(ORDER_TIMEOUT, offer)
            .await
            .map_err(|_| denied())?;
        offer.send(stream).map_err(|_| denied())
    }
}
