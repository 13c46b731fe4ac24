//! A node with no disk. It keeps a real session, reports the fragments that it is said to have, and
//! answers every order as done.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use planaria_protocol::{
    Contact, Fragment, Holding, Instruction, Integrity, JoinToken, MAX_OPENING_BYTES, NodeId,
    Notice, Opening, Order, Reply, Role, Tag, Transport,
};
use planaria_wire::{Endpoint, Identity};
use tokio_util::sync::CancellationToken;

const PAGE: usize = 4096;
/// About the pause between a real node's attempts to join, once a controller has been away a while.
const RETRY_PAUSE: Duration = Duration::from_millis(1500);
const HEARTBEAT: Notice = Notice::Heartbeat {
    free: 1 << 50,
    wire_bytes: 0,
};

#[derive(Clone)]
pub(crate) struct StandIn {
    identity: Arc<Identity>,
    fragments: Arc<Mutex<Vec<Fragment>>>,
    gone: CancellationToken,
}

impl StandIn {
    pub(crate) fn new(number: usize) -> Self {
        Self {
            identity: Arc::new(Identity::from_seed(
                blake3::hash(&number.to_le_bytes()).into(),
            )),
            fragments: Arc::default(),
            gone: CancellationToken::new(),
        }
    }

    pub(crate) fn id(&self) -> NodeId {
        self.identity.id()
    }

    pub(crate) fn add(&self, fragment: Fragment) {
        self.fragments.lock().push(fragment);
    }

    pub(crate) fn depart(&self) {
        self.gone.cancel();
    }

    /// Keeps a session with whichever of the controllers is active, until it departs.
    pub(crate) async fn run(self, controllers: Vec<Contact>, token: JoinToken) {
        let bound = Endpoint::listen(&self.identity, Transport::Tcp.loopback());
        let (endpoint, mut inbound) = bound.await.unwrap();
        let sessions = async {
            loop {
                for &controller in &controllers {
                    let _ = self.session(&endpoint, controller, &token).await;
                }
                tokio::time::sleep(RETRY_PAUSE).await;
            }
        };
        tokio::select! {
            () = sessions => {}
            () = async { while inbound.recv().await.is_some() {} } => {}
            () = self.gone.cancelled() => {}
        }
        endpoint.close().await;
    }

    async fn session(
        &self,
        endpoint: &Endpoint,
        controller: Contact,
        token: &JoinToken,
    ) -> io::Result<()> {
        let opening = Opening::Join {
            secret: token.secret().clone(),
            address: endpoint.contact().address,
        };
        let connection = endpoint.dial(controller).await.map_err(io::Error::other)?;
        let mut stream = (connection.open_stream(&opening).await).map_err(io::Error::other)?;
        let Reply::Admitted(heartbeat) = stream.receive(MAX_OPENING_BYTES).await? else {
            return Ok(());
        };
        let (mut receiver, mut sender) = stream.patience(heartbeat.silence).split();
        let (answers, mut queued) = tokio::sync::mpsc::channel(PAGE);
        let listen = async {
            loop {
                let answer = match receiver.receive_message().await? {
                    Instruction::Ping => Notice::Pong,
                    Instruction::Run(order) => self.carry_out(&order),
                    _ => continue,
                };
                answers.send(answer).await.map_err(io::Error::other)?;
            }
        };
        let speak = async {
            let inventory = self.fragments.lock().clone();
            for page in inventory.chunks(PAGE) {
                sender.send_message(&Notice::Inventory(page.into())).await?;
            }
            drop(inventory);
            sender.send_message(&Notice::KeepsNotes).await?;
            let mut beats = tokio::time::interval(heartbeat.interval());
            loop {
                let notice = tokio::select! {
                    biased;
                    _ = beats.tick() => HEARTBEAT,
                    Some(answer) = queued.recv() => answer,
                };
                sender.send_message(&notice).await?;
            }
        };
        tokio::select! {
            ended = listen => ended,
            ended = speak => ended,
        }
    }

    fn carry_out(&self, order: &Order) -> Notice {
        let store = order.steps.iter().find_map(|(_, step)| step.store.as_ref());
        let stored = match (&order.role, store) {
            (Role::Newcomer(manifest), Some(store)) => Some(Holding {
                object: manifest.id(),
                index: store.held.index,
                tag: Tag::new(&manifest.digest(), &store.held),
                copy: order.job.0,
            }),
            _ => None,
        };
        if let Some(holding) = stored {
            self.add(Fragment::new(holding, Integrity::Sound, true));
        }
        Notice::Finished {
            job: order.job,
            received: 0,
            result: Ok(stored),
        }
    }
}
