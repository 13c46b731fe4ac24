//! What the store knows of its files. Nothing here touches the disk.
//!
//! A change and the notice that tells of it are made under one lock, so the notices reach the
//! controller in the order of the changes.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::ops::Range;
use std::time::{Duration, Instant};

use planaria_coding::{FragmentHeader, ObjectId};
use planaria_protocol::internal::{DeletionNote, NoteFile};
use planaria_protocol::{Fragment, Holding, MAX_FRAGMENTS, Notice};
use tokio::sync::mpsc;

use super::examine::{Finding, Health};
use super::names::Extension;
use super::space::Allocation;

/// Every file may vanish and come back before the controller has heard of the first. The queue
/// takes memory only for what is in it.
const NOTICE_QUEUE: usize = 2 * MAX_FRAGMENTS;
const FIRST_RETRY: Duration = Duration::from_secs(1);

/// What is known of one fragment file.
#[derive(Clone)]
pub(super) struct Entry {
    pub(super) holding: Holding,
    pub(super) health: Health,
    pub(super) listed: bool,
    /// The extension that the file has. It is the [due one](Self::due_extension) unless a rename
    /// has failed.
    pub(super) extension: Extension,
    pub(super) supplied_header: Option<Box<FragmentHeader>>,
    pub(super) passed: Option<Passed>,
    /// The bytes of its disk blocks, when it was written or last checked.
    pub(super) on_disk: u64,
}

/// A small file as it was when it last passed its checks.
#[derive(Clone)]
pub(super) struct Passed {
    /// The CRC-64 of the whole file.
    pub(super) checksum: u64,
    /// Where its one block is.
    pub(super) block: Range<u16>,
}

impl Entry {
    pub(super) fn new(object: ObjectId, extension: Extension, finding: Finding) -> Self {
        Self {
            holding: Holding {
                object,
                index: finding.index,
                tag: finding.tag,
                copy: rand::random(),
            },
            health: finding.health,
            listed: extension != Extension::Aside,
            extension,
            supplied_header: finding.supplied_header,
            passed: None,
            on_disk: 0,
        }
    }

    pub(super) fn fragment(&self) -> Fragment {
        Fragment::new(self.holding, self.health.integrity(), self.listed)
    }

    pub(super) fn file_name(&self) -> OsString {
        self.extension.file_name(self.holding.object)
    }

    /// The extension that the file should have. An I/O error alone does not change it.
    pub(super) fn due_extension(&self) -> Extension {
        let was_damaged = self.health != Health::Sound && self.extension == Extension::Damaged;
        if !self.listed {
            Extension::Aside
        } else if self.health.is_proved_damaged() || was_damaged {
            Extension::Damaged
        } else {
            Extension::Frag
        }
    }
}

/// When a file is next checked from end to end, and how long the wait for that is.
struct Retry {
    since: Instant,
    wait: Duration,
}

#[derive(Default)]
pub(super) struct Index {
    entries: HashMap<ObjectId, (Entry, Allocation)>,
    /// The sum of [`Entry::on_disk`].
    on_disk: u64,
    /// The deletion notes that are on the disk, and the bytes of their records. A note outlasts a file
    /// that has only vanished, since that may turn up again.
    notes: HashMap<ObjectId, DeletionNote>,
    note_bytes: u64,
    retries: HashMap<ObjectId, Retry>,
    strays: HashMap<OsString, Allocation>,
    fault: Option<String>,
    subscriber: Option<mpsc::Sender<Notice>>,
}

/// The store at one moment, and all that changes after it.
pub(crate) struct Subscription {
    pub(crate) inventory: Vec<Fragment>,
    pub(crate) notes: Vec<(ObjectId, DeletionNote)>,
    pub(crate) fault: Option<String>,
    pub(crate) strays: u32,
    /// The channel closes if its reader falls too far behind.
    pub(crate) changes: mpsc::Receiver<Notice>,
}

impl Index {
    /// Takes the place of any earlier subscription.
    pub(super) fn subscribe(&mut self) -> Subscription {
        let (subscriber, changes) = mpsc::channel(NOTICE_QUEUE);
        self.subscriber = Some(subscriber);
        let mut notes = self.notes();
        notes.retain(|(pack, _)| self.entries.contains_key(pack));
        Subscription {
            inventory: self.entries().map(Entry::fragment).collect(),
            notes,
            fault: self.fault.clone(),
            strays: self.strays.len() as u32,
            changes,
        }
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.entries.values().map(|(entry, _)| entry)
    }

    pub(super) fn on_disk(&self) -> u64 {
        self.on_disk
    }

    pub(super) fn is_full(&self) -> bool {
        self.entries.len() >= MAX_FRAGMENTS
    }

    pub(super) fn get(&self, object: ObjectId) -> Option<Entry> {
        self.entries.get(&object).map(|(entry, _)| entry.clone())
    }

    /// The room that an object's file takes on the disk.
    pub(super) fn allocated(&self, object: ObjectId) -> Option<u64> {
        let (_, allocation) = self.entries.get(&object)?;
        Some(allocation.bytes())
    }

    /// The entry of this very file, unless its integrity has changed since `holding` was reported.
    pub(super) fn get_exact(&self, holding: Holding) -> Option<Entry> {
        self.get(holding.object).filter(|e| e.holding == holding)
    }

    /// Adds a fragment that has just been written and verified, which its writer reports. Returns
    /// the object's earlier file.
    pub(super) fn insert_written(
        &mut self,
        entry: Entry,
        allocation: Allocation,
    ) -> Option<Holding> {
        let replaced = self.remove_quietly(entry.holding.object);
        self.on_disk += entry.on_disk;
        self.entries
            .insert(entry.holding.object, (entry, allocation));
        replaced
    }

    /// Reports a file and its replacement in one notice, so that a get is never offered neither.
    pub(super) fn report_replaced(&mut self, replaced: Holding) {
        match self.get(replaced.object).map(|entry| entry.fragment()) {
            Some(after) => self.publish(Notice::Changed {
                before: Some(replaced),
                after,
            }),
            None => self.report_gone(replaced),
        }
    }

    /// Adds a file that was found in the folder, and reports it.
    pub(super) fn insert_found(&mut self, entry: Entry, allocation: Allocation) {
        let after = entry.fragment();
        let before = self.insert_written(entry, allocation);
        if let Some((&pack, note)) = self.notes.get_key_value(&after.holding.object) {
            self.publish(Notice::Notes(vec![(pack, note.clone())]));
        }
        self.publish(Notice::Changed { before, after });
    }

    /// Forgets an object's file, and reports it gone.
    pub(super) fn remove(&mut self, object: ObjectId) {
        if let Some(holding) = self.remove_quietly(object) {
            self.report_gone(holding);
        }
    }

    pub(super) fn remove_quietly(&mut self, object: ObjectId) -> Option<Holding> {
        self.retries.remove(&object);
        let (entry, _) = self.entries.remove(&object)?;
        self.on_disk -= entry.on_disk;
        Some(entry.holding)
    }

    pub(super) fn report_gone(&mut self, holding: Holding) {
        self.publish(Notice::Gone(holding));
    }

    /// Sets a file's state. If that is news to the controller, the file gets a new copy number and
    /// is reported. Returns its holding from now on.
    pub(super) fn update(&mut self, object: ObjectId, finding: Finding) -> Option<Holding> {
        let (entry, _) = self.entries.get_mut(&object)?;
        let before = entry.fragment();
        entry.health = finding.health;
        entry.supplied_header = finding.supplied_header;
        entry.passed = None;
        (entry.holding.index, entry.holding.tag) = (finding.index, finding.tag);
        if entry.fragment() != before {
            entry.holding.copy = rand::random();
        }
        let after = entry.fragment();
        if after != before {
            let before = Some(before.holding);
            self.publish(Notice::Changed { before, after });
        }
        if finding.health == Health::Sound {
            self.retries.remove(&object);
        } else {
            self.check_soon(object);
        }
        Some(after.holding)
    }

    /// Returns whether this very file was listed before, if the store has it.
    pub(super) fn set_listed(&mut self, holding: Holding, listed: bool) -> Option<bool> {
        let (entry, _) = self.entries.get_mut(&holding.object)?;
        (entry.holding == holding).then(|| std::mem::replace(&mut entry.listed, listed))
    }

    pub(super) fn set_passed(&mut self, holding: Holding, passed: Passed) {
        let found = self.entries.get_mut(&holding.object);
        if let Some((entry, _)) = found.filter(|(entry, _)| entry.holding == holding) {
            entry.passed = Some(passed);
        }
    }

    pub(super) fn set_extension(&mut self, object: ObjectId, extension: Extension) {
        if let Some((entry, _)) = self.entries.get_mut(&object) {
            entry.extension = extension;
        }
    }

    pub(super) fn set_size(&mut self, object: ObjectId, new: Allocation, on_disk: u64) {
        if let Some((entry, allocation)) = self.entries.get_mut(&object) {
            self.on_disk = self.on_disk - entry.on_disk + on_disk;
            entry.on_disk = on_disk;
            *allocation = new;
        }
    }

    /// Has the file checked, again and again, until it is found to be sound.
    pub(super) fn check_soon(&mut self, object: ObjectId) {
        let (since, wait) = (Instant::now(), FIRST_RETRY);
        self.retries.entry(object).or_insert(Retry { since, wait });
    }

    /// The objects whose files are due for a check. The wait for the next one is twice as long.
    pub(super) fn take_due(&mut self, now: Instant, longest_wait: Duration) -> Vec<ObjectId> {
        let mut due = Vec::new();
        for (&object, retry) in &mut self.retries {
            if now.duration_since(retry.since) >= retry.wait {
                retry.since = now;
                retry.wait = longest_wait.min(retry.wait.saturating_mul(2));
                due.push(object);
            }
        }
        due
    }

    pub(super) fn notes(&self) -> Vec<(ObjectId, DeletionNote)> {
        Vec::from_iter(self.notes.iter().map(|(&pack, note)| (pack, note.clone())))
    }

    pub(super) fn note_bytes(&self) -> u64 {
        self.note_bytes
    }

    pub(super) fn set_note(&mut self, pack: ObjectId, note: DeletionNote) {
        self.note_bytes += NoteFile::record_bytes(&note);
        let replaced = self.notes.insert(pack, note);
        self.note_bytes -= replaced.as_ref().map_or(0, NoteFile::record_bytes);
    }

    /// Takes a note from the log, if its pack has a file and no note yet.
    pub(super) fn add_found_note(&mut self, pack: ObjectId, note: DeletionNote) {
        if self.entries.contains_key(&pack) && !self.notes.contains_key(&pack) {
            self.set_note(pack, note);
        }
    }

    /// Drops an object's note, unless it has a file.
    pub(super) fn forget_note(&mut self, object: ObjectId) {
        if !self.entries.contains_key(&object) {
            let note = self.notes.remove(&object);
            self.note_bytes -= note.as_ref().map_or(0, NoteFile::record_bytes);
        }
    }

    pub(super) fn strays(&self) -> impl Iterator<Item = &OsString> {
        self.strays.keys()
    }

    pub(super) fn is_stray(&self, name: &OsStr) -> bool {
        self.strays.contains_key(name)
    }

    pub(super) fn insert_stray(&mut self, name: OsString, allocation: Allocation) {
        if self.strays.insert(name, allocation).is_none() {
            self.publish(Notice::Strays(self.strays.len() as u32));
        }
    }

    pub(super) fn remove_stray(&mut self, name: &OsStr) {
        if self.strays.remove(name).is_some() {
            self.publish(Notice::Strays(self.strays.len() as u32));
        }
    }

    pub(super) fn fault(&self) -> Option<&str> {
        self.fault.as_deref()
    }

    /// Sets or clears the fault, and returns whether it has changed.
    pub(super) fn set_fault(&mut self, fault: Option<String>) -> bool {
        let changed = self.fault != fault;
        if changed {
            self.fault.clone_from(&fault);
            self.publish(Notice::StoreFault(fault));
        }
        changed
    }

    /// Sends a notice to the session. If there is none, the next inventory tells the same.
    fn publish(&mut self, notice: Notice) {
        self.subscriber
            .take_if(|subscriber| subscriber.try_send(notice).is_err());
    }
}
