//! Telling the controller what the node holds and what happens to it. Nothing here waits for the
//! disk.

use std::io;
use std::time::Duration;

use planaria_protocol::{Fragment, Heartbeat, Holding, Integrity, Notice};
use planaria_wire::Sender;
use tokio::sync::mpsc;
use tokio::time::MissedTickBehavior;

use crate::Config;
use crate::disk_queue::DiskQueues;
use crate::session::Session;

const INVENTORY_PAGE: usize = 4096;
const NOTES_PAGE: usize = 256;
/// This many notices may share one heartbeat.
const NOTICES_TOGETHER: usize = 64;
/// A change in how the disk stands is told at most this often.
const DISK_PERIOD: Duration = Duration::from_secs(1);

/// The sending half of a session.
pub(crate) struct Speaker<'a> {
    session: &'a Session,
    disk: &'a DiskQueues,
    sender: Sender,
    /// What the sockets had received at the last heartbeat.
    reported_wire_bytes: u64,
    /// What the last [`Notice::Disk`] said.
    reported_disk: Option<(u64, bool)>,
}

impl<'a> Speaker<'a> {
    pub(crate) fn new(session: &'a Session, disk: &'a DiskQueues, sender: Sender) -> Self {
        Self {
            session,
            disk,
            sender,
            reported_wire_bytes: session.resources.endpoint.wire_bytes(),
            reported_disk: None,
        }
    }

    /// Describes the node, and then sends heartbeats, the store's changes and the `queued` notices
    /// until the stream breaks.
    pub(crate) async fn speak(
        mut self,
        config: &Config,
        heartbeat: Heartbeat,
        mut queued: mpsc::Receiver<Notice>,
    ) -> io::Result<()> {
        let store = self.session.resources.store.subscribe();
        self.send(Notice::StoreFault(store.fault)).await?;
        self.send(Notice::Strays(store.strays)).await?;
        let settings = [
            Some(Notice::ChecksGrants),
            (self.session.resources.store.keeps_notes()).then_some(Notice::KeepsNotes),
            Some(Notice::Routes {
                relays: config.relay,
                name: (config.advertise_name.clone()).filter(|_| config.advertise.is_none()),
            }),
            config.link.map(Notice::Link),
            config.zone.clone().map(Notice::Zone),
            (self.session.resources.membership.is_member()).then_some(Notice::Member),
        ];
        for notice in settings.into_iter().flatten() {
            self.send(notice).await?;
        }
        self.tell_of_disk().await?;
        for page in { store.notes }.chunks(NOTES_PAGE) {
            self.send(Notice::Notes(page.into())).await?;
        }
        for page in { store.inventory }.chunks(INVENTORY_PAGE) {
            self.send(Notice::Inventory(page.into())).await?;
        }
        let (mut changes, mut notices) = (store.changes, Vec::new());
        let mut beats = tokio::time::interval(heartbeat.interval());
        beats.set_missed_tick_behavior(MissedTickBehavior::Delay);
        beats.tick().await;
        let mut looks = tokio::time::interval(DISK_PERIOD);
        looks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        self.beat().await?;
        loop {
            tokio::select! {
                biased;
                _ = beats.tick() => self.beat().await?,
                _ = looks.tick() => self.tell_of_disk().await?,
                change = changes.recv() => {
                    let overflow = || io::Error::other("too many files changed to report each");
                    self.send(change.ok_or_else(overflow)?).await?;
                }
                1.. = queued.recv_many(&mut notices, NOTICES_TOGETHER) => {
                    // The controller should know the room left, and the traffic, when it hears of a
                    // new fragment. A node that is killed soon after would otherwise never tell.
                    if notices.iter().any(is_of_new_fragment) {
                        self.beat().await?;
                    }
                    for notice in notices.drain(..) {
                        self.answer(notice, &mut changes).await?;
                    }
                }
            }
        }
    }

    async fn beat(&mut self) -> io::Result<()> {
        let resources = &self.session.resources;
        let before = self.reported_wire_bytes;
        self.reported_wire_bytes = resources.endpoint.wire_bytes();
        let heartbeat = Notice::Heartbeat {
            free: resources.store.free(),
            wire_bytes: self.reported_wire_bytes - before,
        };
        self.sender.send_message(&heartbeat).await
    }

    /// Says how the disk stands, unless the controller knows.
    async fn tell_of_disk(&mut self) -> io::Result<()> {
        let store = &self.session.resources.store;
        let now @ (used, out_of_inodes) = (store.on_disk(), store.is_out_of_inodes());
        if self.reported_disk.replace(now) == Some(now) {
            return Ok(());
        }
        self.send(Notice::Disk {
            used,
            out_of_inodes,
        })
        .await
    }

    /// Sends a notice from one of the session's tasks.
    async fn answer(
        &mut self,
        mut notice: Notice,
        changes: &mut mpsc::Receiver<Notice>,
    ) -> io::Result<()> {
        // The controller asks for a header only once. If the file's integrity has changed since, the
        // answer goes under the copy number that the controller knows by now.
        if let Notice::Header(holding, _) = &mut notice
            && self.session.features.reports_damage
        {
            let current = self.catch_up(*holding, changes).await?;
            *holding = current.filter(|c| c.tag == holding.tag).unwrap_or(*holding);
        }
        self.send(notice).await
    }

    /// Sends all changes so far, and returns what has become of `holding` by the last of them.
    async fn catch_up(
        &mut self,
        holding: Holding,
        changes: &mut mpsc::Receiver<Notice>,
    ) -> io::Result<Option<Holding>> {
        loop {
            let current = self.session.resources.store.holding(holding.object);
            match changes.try_recv() {
                Ok(change) => self.send(change).await?,
                Err(_) => return Ok(current),
            }
        }
    }

    async fn send(&mut self, notice: Notice) -> io::Result<()> {
        match self.session.features.reports_damage {
            true => self.sender.send_message(&notice).await,
            false => self.send_without_damage(notice).await,
        }
    }

    /// Puts a notice in the terms of a controller that knows only sound fragments, takes them all as
    /// listed, and takes any node that has a session as working.
    async fn send_without_damage(&mut self, notice: Notice) -> io::Result<()> {
        let if_sound = |f: &Fragment| (f.integrity == Integrity::Sound).then_some(f.holding);
        match notice {
            Notice::Inventory(page) => {
                self.make_listed(&page).await;
                let sound = page.iter().filter_map(if_sound).collect();
                self.sender.send_message(&Notice::Holdings(sound)).await
            }
            Notice::Changed { before, after } => {
                self.make_listed(&[after]).await;
                let reports = [
                    before.map(Notice::Gone),
                    if_sound(&after).map(Notice::Stored),
                ];
                for report in reports.into_iter().flatten() {
                    self.sender.send_message(&report).await?;
                }
                Ok(())
            }
            Notice::StoreFault(Some(_)) => Err(io::Error::other(
                "this node stays away from it while its store is out of order",
            )),
            notice => self.sender.send_message(&notice).await,
        }
    }

    async fn make_listed(&mut self, fragments: &[Fragment]) {
        for fragment in fragments.iter().filter(|fragment| !fragment.listed) {
            self.disk.mark(fragment.holding, true).await;
        }
    }
}

fn is_of_new_fragment(notice: &Notice) -> bool {
    matches!(
        notice,
        Notice::Stored(_)
            | Notice::Finished {
                result: Ok(Some(_)),
                ..
            }
    )
}
