//! The catalog as rows of bytes, which are the same in a file and in PostgreSQL.

use std::collections::BTreeMap;

use planaria_coding::ObjectId;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Failure;
use crate::machine::{Amendment, Change, ChurnEvent, Snapshot};

/// The newest format. A catalog has format 1 until it gets a manifest of fragment format 2, or drops
/// a tombstone. A row that is added leaves the format as it is, if a version that ignores it loses
/// nothing.
pub(super) const FORMAT: u32 = 2;
/// A whole catalog is read and written in batches of about so many rows, or bytes.
const BATCH_ROWS: usize = 1 << 13;
const BATCH_BYTES: usize = 8 << 20;

/// The tables, in the order in which they must be loaded: a version that is both set aside and listed
/// stays listed, and a placement needs its manifest. PostgreSQL stores their numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum Table {
    Settings,
    History,
    Quarantine,
    Tombstones,
    Manifests,
    Placements,
    /// The files that a data folder has beside its catalog, by their names. Only PostgreSQL has it.
    Secrets,
}

impl Table {
    pub(super) const ALL: [Self; 7] = [
        Self::Settings,
        Self::History,
        Self::Quarantine,
        Self::Tombstones,
        Self::Manifests,
        Self::Placements,
        Self::Secrets,
    ];
}

/// The keys of [`Table::Settings`].
pub(super) mod setting {
    pub(crate) const FORMAT: &[u8] = b"format";
    pub(crate) const LAST_VERSION: &[u8] = b"last-version";
    pub(super) const EVIDENCE: &[u8] = b"evidence";
    pub(super) const WEAR: &[u8] = b"wear";
    pub(super) const HORIZON: &[u8] = b"horizon";
    pub(super) const DRAINING: &[u8] = b"draining";
}

/// Rows to store, and with no value to delete. Every value but a secret's is postcard.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Edits {
    rows: BTreeMap<(Table, Vec<u8>), Option<Vec<u8>>>,
    #[serde(skip)]
    bytes: usize,
}

impl Edits {
    pub(super) fn of(amendments: &[Amendment]) -> Result<Self, Failure> {
        let mut edits = Self::default();
        amendments.iter().try_for_each(|it| edits.amend(it))?;
        Ok(edits)
    }

    /// The one row that an empty catalog has.
    pub(super) fn empty_catalog() -> Self {
        let mut edits = Self::default();
        edits.put(Table::Settings, setting::FORMAT, &[1]);
        edits
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (Table, &[u8], Option<&[u8]>)> {
        let rows = self.rows.iter();
        rows.map(|((table, key), value)| (*table, &key[..], value.as_deref()))
    }

    pub(super) fn get(&self, table: Table, key: &[u8]) -> Option<&[u8]> {
        self.rows.get(&(table, key.into()))?.as_deref()
    }

    pub(super) fn is_full(&self) -> bool {
        self.rows.len() >= BATCH_ROWS || self.bytes >= BATCH_BYTES
    }

    pub(super) fn put(&mut self, table: Table, key: &[u8], value: &[u8]) {
        self.bytes += value.len();
        self.rows.insert((table, key.into()), Some(value.into()));
    }

    pub(super) fn set(
        &mut self,
        table: Table,
        key: &[u8],
        value: &impl Serialize,
    ) -> Result<(), Failure> {
        self.put(table, key, &postcard::to_stdvec(value)?);
        Ok(())
    }

    fn delete(&mut self, table: Table, key: &[u8]) {
        self.rows.insert((table, key.into()), None);
    }

    pub(super) fn amend(&mut self, amendment: &Amendment) -> Result<(), Failure> {
        use Table::*;
        match amendment {
            Amendment::Change(Change::Published(manifest)) => {
                let id = manifest.id();
                if manifest.format() > 1 {
                    self.set(Settings, setting::FORMAT, &FORMAT)?;
                }
                self.delete(Tombstones, id.as_bytes());
                self.delete(Quarantine, id.as_bytes());
                self.set(Manifests, id.as_bytes(), manifest)
            }
            Amendment::Change(Change::Placed(id, at)) => self.set(Placements, id.as_bytes(), at),
            Amendment::Change(Change::Removed(id)) => {
                self.unlist(id);
                self.set(Tombstones, id.as_bytes(), &())
            }
            Amendment::Change(Change::Learned(it)) => self.set(Settings, setting::EVIDENCE, it),
            Amendment::Quarantined(id, reason, seconds) => {
                self.unlist(id);
                self.set(Quarantine, id.as_bytes(), &(reason, seconds))
            }
            Amendment::Released(id) => {
                self.delete(Quarantine, id.as_bytes());
                Ok(())
            }
            Amendment::VersionsReserved(last) => self.set(Settings, setting::LAST_VERSION, last),
            Amendment::Worn(wear) => self.set(Settings, setting::WEAR, wear),
            Amendment::Witnessed(number, event) => {
                self.delete(
                    History,
                    &number.wrapping_sub(ChurnEvent::KEPT).to_be_bytes(),
                );
                self.set(History, &number.to_be_bytes(), event)
            }
            Amendment::Forgotten(id, horizon) => {
                self.delete(Tombstones, id.as_bytes());
                self.set(Settings, setting::FORMAT, &FORMAT)?;
                self.set(Settings, setting::HORIZON, horizon)
            }
            Amendment::Draining(nodes) => self.set(Settings, setting::DRAINING, nodes),
        }
    }

    fn unlist(&mut self, id: &ObjectId) {
        self.delete(Table::Manifests, id.as_bytes());
        self.delete(Table::Placements, id.as_bytes());
    }

    /// Does to a snapshot what these edits do to a catalog.
    pub(super) fn apply(&self, snapshot: &mut Snapshot) -> Result<(), Failure> {
        for (table, key, value) in self.iter() {
            match (table, value) {
                (_, Some(value)) => load(snapshot, table, key, value)?,
                (Table::Quarantine, None) => snapshot.amend(Amendment::Released(id(key)?)),
                (Table::Tombstones, None) => snapshot.drop_tombstone(id(key)?),
                (Table::Manifests, None) => snapshot.unlist(id(key)?),
                _ => {}
            }
        }
        Ok(())
    }
}

/// Adds one row to a snapshot.
fn load(snapshot: &mut Snapshot, table: Table, key: &[u8], value: &[u8]) -> Result<(), Failure> {
    match (table, key) {
        (Table::Settings, setting::EVIDENCE) => snapshot.apply(Change::Learned(parse(value)?)),
        (Table::Settings, setting::WEAR) => snapshot.amend(Amendment::Worn(parse(value)?)),
        (Table::Settings, setting::DRAINING) => snapshot.amend(Amendment::Draining(parse(value)?)),
        (Table::Settings, setting::HORIZON) => snapshot.set_horizon(parse(value)?),
        (Table::Settings, setting::LAST_VERSION) => {
            snapshot.amend(Amendment::VersionsReserved(parse(value)?));
        }
        (Table::Settings | Table::Secrets, _) => {}
        (Table::History, _) => {
            let number = u64::from_be_bytes(key.try_into()?);
            snapshot.amend(Amendment::Witnessed(number, parse(value)?));
        }
        (Table::Quarantine, _) => {
            let (reason, seconds) = parse(value)?;
            snapshot.amend(Amendment::Quarantined(id(key)?, reason, seconds));
        }
        (Table::Tombstones, _) => snapshot.apply(Change::Removed(id(key)?)),
        (Table::Manifests, _) => snapshot.apply(Change::Published(parse(value)?)),
        (Table::Placements, _) => snapshot.apply(Change::Placed(id(key)?, parse(value)?)),
    }
    Ok(())
}

pub(super) fn parse<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Failure> {
    Ok(postcard::from_bytes(bytes)?)
}

fn id(key: &[u8]) -> Result<ObjectId, Failure> {
    Ok(ObjectId::from_bytes(key.try_into()?))
}
