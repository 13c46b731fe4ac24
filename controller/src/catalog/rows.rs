//! The catalog as rows of bytes, which are the same in a file and in PostgreSQL.

use std::collections::BTreeMap;

use planaria_coding::ObjectId;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Failure;
use crate::machine::ChurnEvent;
use crate::machine::internal::{Record, Snapshot};

/// The newest format. A catalog has format 1 until it gets a manifest of fragment format 2, or drops
/// a tombstone, and then format 2 until it gets a pack's index or note. A row that is added leaves the
/// format as it is, if a version that ignores it loses nothing. No write lowers a catalog's format.
pub(super) const FORMAT: u32 = 3;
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
    Indexes,
    Notes,
}

impl Table {
    pub(super) const ALL: [Self; 9] = [
        Self::Settings,
        Self::History,
        Self::Quarantine,
        Self::Tombstones,
        Self::Manifests,
        Self::Placements,
        Self::Secrets,
        Self::Indexes,
        Self::Notes,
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

/// Rows to store, and with no value to delete. Every value but a secret or an index is postcard.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Edits {
    rows: BTreeMap<(Table, Vec<u8>), Option<Vec<u8>>>,
    #[serde(skip)]
    bytes: usize,
}

impl Edits {
    pub(super) fn of(records: &[Record]) -> Result<Self, Failure> {
        let mut edits = Self::default();
        records.iter().try_for_each(|it| edits.add(it))?;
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

    pub(super) fn add(&mut self, record: &Record) -> Result<(), Failure> {
        use Table::*;
        match record {
            Record::Published(manifest) => {
                let id = manifest.id();
                if manifest.format() > 1 {
                    self.need_format(2)?;
                }
                self.delete(Tombstones, id.as_bytes());
                self.delete(Quarantine, id.as_bytes());
                self.set(Manifests, id.as_bytes(), manifest)
            }
            Record::Placed(id, at) => self.set(Placements, id.as_bytes(), at),
            Record::Removed(id) => {
                self.unlist(id);
                self.set(Tombstones, id.as_bytes(), &())
            }
            Record::Learned(it) => self.set(Settings, setting::EVIDENCE, it),
            Record::Quarantined(id, reason, seconds) => {
                self.unlist(id);
                self.set(Quarantine, id.as_bytes(), &(reason, seconds))
            }
            Record::Released(id) => {
                self.delete(Quarantine, id.as_bytes());
                Ok(())
            }
            Record::VersionsReserved(last) => self.set(Settings, setting::LAST_VERSION, last),
            Record::Worn(wear) => self.set(Settings, setting::WEAR, wear),
            Record::Witnessed(number, event) => {
                let oldest = number.wrapping_sub(ChurnEvent::KEPT);
                self.delete(History, &oldest.to_be_bytes());
                self.set(History, &number.to_be_bytes(), event)
            }
            Record::Forgotten(id, horizon) => {
                self.delete(Tombstones, id.as_bytes());
                self.need_format(2)?;
                self.set(Settings, setting::HORIZON, horizon)
            }
            Record::Draining(nodes) => self.set(Settings, setting::DRAINING, nodes),
            Record::Indexed(id, index) => {
                self.put(Indexes, id.as_bytes(), index);
                self.need_format(3)
            }
            Record::Noted(id, note) => {
                self.set(Notes, id.as_bytes(), note)?;
                self.need_format(3)
            }
            Record::PackDropped(id) => {
                self.delete(Indexes, id.as_bytes());
                self.delete(Notes, id.as_bytes());
                Ok(())
            }
        }
    }

    fn need_format(&mut self, format: u32) -> Result<(), Failure> {
        let earlier = self.get(Table::Settings, setting::FORMAT).map(parse);
        let format = format.max(earlier.transpose()?.unwrap_or(format));
        self.set(Table::Settings, setting::FORMAT, &format)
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
                (Table::Quarantine, None) => snapshot.apply(Record::Released(id(key)?)),
                (Table::Tombstones, None) => snapshot.drop_tombstone(id(key)?),
                (Table::Indexes, None) => snapshot.apply(Record::PackDropped(id(key)?)),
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
        (Table::Settings, setting::EVIDENCE) => snapshot.apply(Record::Learned(parse(value)?)),
        (Table::Settings, setting::WEAR) => snapshot.apply(Record::Worn(parse(value)?)),
        (Table::Settings, setting::DRAINING) => snapshot.apply(Record::Draining(parse(value)?)),
        (Table::Settings, setting::HORIZON) => snapshot.set_horizon(parse(value)?),
        (Table::Settings, setting::LAST_VERSION) => {
            snapshot.apply(Record::VersionsReserved(parse(value)?));
        }
        (Table::Settings | Table::Secrets, _) => {}
        (Table::History, _) => {
            let number = u64::from_be_bytes(key.try_into()?);
            snapshot.apply(Record::Witnessed(number, parse(value)?));
        }
        (Table::Quarantine, _) => {
            let (reason, seconds) = parse(value)?;
            snapshot.apply(Record::Quarantined(id(key)?, reason, seconds));
        }
        (Table::Tombstones, _) => snapshot.apply(Record::Removed(id(key)?)),
        (Table::Manifests, _) => snapshot.apply(Record::Published(parse(value)?)),
        (Table::Placements, _) => snapshot.apply(Record::Placed(id(key)?, parse(value)?)),
        (Table::Indexes, _) => snapshot.apply(Record::Indexed(id(key)?, value.into())),
        (Table::Notes, _) => snapshot.apply(Record::Noted(id(key)?, parse(value)?)),
    }
    Ok(())
}

pub(super) fn parse<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Failure> {
    Ok(postcard::from_bytes(bytes)?)
}

fn id(key: &[u8]) -> Result<ObjectId, Failure> {
    Ok(ObjectId::from_bytes(key.try_into()?))
}
