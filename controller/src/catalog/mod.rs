//! The catalog on disk: a redb file that holds the sum of the machine's changes.

mod versions;

use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use planaria_coding::ObjectId;
use planaria_files::PRIVATE;
use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition};
use serde::de::DeserializeOwned;

use crate::machine::{Amendment, Change, ChurnEvent, Snapshot};

/// The newest format. A catalog has format 1 until it gets a manifest of fragment format 2. A table
/// that is added leaves the format as it is, if a version that ignores it loses nothing.
const FORMAT: u32 = 2;
/// The machine keeps all of the catalog in memory, so the file is hardly ever read.
const CACHE_BYTES: usize = 4 << 20;
/// A backup is written in transactions of this many rows.
const BACKUP_BATCH: usize = 1 << 16;

/// `format`, `evidence` and `wear`. Every value in every table is postcard.
const SETTINGS: TableDefinition<&str, &[u8]> = TableDefinition::new("settings");
const MANIFESTS: TableDefinition<&[u8; 16], &[u8]> = TableDefinition::new("manifests");
const PLACEMENTS: TableDefinition<&[u8; 16], &[u8]> = TableDefinition::new("placements");
const TOMBSTONES: TableDefinition<&[u8; 16], ()> = TableDefinition::new("tombstones");
const QUARANTINE: TableDefinition<&[u8; 16], &[u8]> = TableDefinition::new("quarantine");
const HISTORY: TableDefinition<u64, &[u8]> = TableDefinition::new("history");

pub(crate) struct Catalog {
    database: Database,
    path: PathBuf,
    /// This is held while a backup is made, since each uses the same temporary file.
    backing_up: Mutex<()>,
}

/// Why the catalog cannot be used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its variant means")]
pub enum CatalogError {
    #[error("another controller is using {}: stop it, or give this one its own --data", .0.display())]
    InUse(PathBuf),
    #[error("the catalog {} has format {found}, and this planaria reads up to format {FORMAT}: upgrade planaria", path.display())]
    Newer { path: PathBuf, found: u32 },
    #[error(
        "cannot read the catalog {}: {cause}. If it is damaged, move it away, and the controller \
         rebuilds it from the nodes", path.display()
    )]
    Unreadable { path: PathBuf, cause: String },
    #[error("cannot write the catalog {}: {cause}. Make room on its disk and start again", path.display())]
    Unwritable { path: PathBuf, cause: String },
}

type Failure = Box<dyn std::error::Error + Send + Sync>;

impl Catalog {
    /// Opens the catalog, or makes an empty one, and reads all of it.
    pub(crate) fn open(path: &Path) -> Result<(Self, Snapshot), CatalogError> {
        let unreadable = |cause: &dyn std::fmt::Display| CatalogError::Unreadable {
            path: path.into(),
            cause: cause.to_string(),
        };
        create_private(path).map_err(|error| unreadable(&error))?;
        let mut builder = Database::builder();
        builder
            .set_cache_size(CACHE_BYTES)
            .set_check_integrity_on_open(true);
        let database = builder.create(path).map_err(|error| match error {
            redb::DatabaseError::DatabaseAlreadyOpen => CatalogError::InUse(path.into()),
            other => unreadable(&other),
        })?;
        let catalog = Self {
            database,
            path: path.into(),
            backing_up: Mutex::default(),
        };
        match catalog.format().map_err(|error| unreadable(&error))? {
            None => catalog.record(&[])?,
            Some(1..=FORMAT) => {}
            Some(found) => {
                return Err(CatalogError::Newer {
                    path: path.into(),
                    found,
                });
            }
        }
        let mut snapshot = Snapshot::default();
        snapshot.amend(Amendment::VersionsReserved(versions::read(path)));
        let read = catalog.read(|amendment| {
            snapshot.amend(amendment);
            Ok(())
        });
        read.map_err(|error| unreadable(&error))?;
        Ok((catalog, snapshot))
    }

    /// A catalog file with all that this one holds at one moment, and its length. The file has no
    /// name, and its space is freed when it is closed. Writes go on meanwhile.
    pub(crate) fn backup(&self) -> Result<(File, u64), Failure> {
        let _alone = self
            .backing_up
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        let path = self.path.with_extension("backup-in-progress");
        let _ = fs::remove_file(&path);
        let copy = || {
            let (copy, mut batch) = (Self::open(&path)?.0, Vec::new());
            self.read(|amendment| {
                batch.push(amendment);
                match batch.len() {
                    BACKUP_BATCH => copy.write(&std::mem::take(&mut batch)),
                    _ => Ok(()),
                }
            })?;
            copy.write(&batch)?;
            drop(copy);
            Ok((File::open(&path)?, fs::metadata(&path)?.len()))
        };
        let copied = copy();
        let _ = fs::remove_file(&path);
        copied
    }

    /// Writes all of the changes or none, and syncs them.
    pub(crate) fn record(&self, changes: &[Amendment]) -> Result<(), CatalogError> {
        self.write(changes)
            .map_err(|error| CatalogError::Unwritable {
                path: self.path.clone(),
                cause: error.to_string(),
            })
    }

    fn format(&self) -> Result<Option<u32>, Failure> {
        match self.database.begin_read()?.open_table(SETTINGS) {
            Err(redb::TableError::TableDoesNotExist(_)) => Ok(None),
            settings => settings?
                .get("format")?
                .map(|format| parse(format.value()))
                .transpose(),
        }
    }

    /// Gives the amendments that would make this catalog from an empty one.
    fn read(&self, mut each: impl FnMut(Amendment) -> Result<(), Failure>) -> Result<(), Failure> {
        let transaction = self.database.begin_read()?;
        // Quarantine comes first, so that a version that is listed as well stays listed.
        match transaction.open_table(QUARANTINE) {
            Err(redb::TableError::TableDoesNotExist(_)) => {}
            table => {
                for row in table?.iter()? {
                    let (id, value) = row?;
                    let (id, (reason, seconds)) =
                        (ObjectId::from_bytes(*id.value()), parse(value.value())?);
                    each(Amendment::Quarantined(id, reason, seconds))?;
                }
            }
        }
        match transaction.open_table(HISTORY) {
            Err(redb::TableError::TableDoesNotExist(_)) => {}
            table => {
                for row in table?.iter()? {
                    let (number, event) = row?;
                    each(Amendment::Witnessed(number.value(), parse(event.value())?))?;
                }
            }
        }
        if let Some(wear) = transaction.open_table(SETTINGS)?.get("wear")? {
            each(Amendment::Worn(parse(wear.value())?))?;
        }
        let mut each = |change| each(Amendment::Change(change));
        for row in transaction.open_table(TOMBSTONES)?.iter()? {
            each(Change::Removed(ObjectId::from_bytes(*row?.0.value())))?;
        }
        for row in transaction.open_table(MANIFESTS)?.iter()? {
            each(Change::Published(parse(row?.1.value())?))?;
        }
        for row in transaction.open_table(PLACEMENTS)?.iter()? {
            let (id, placement) = row?;
            let id = ObjectId::from_bytes(*id.value());
            each(Change::Placed(id, parse(placement.value())?))?;
        }
        match transaction.open_table(SETTINGS)?.get("evidence")? {
            Some(evidence) => each(Change::Learned(parse(evidence.value())?)),
            None => Ok(()),
        }
    }

    fn write(&self, amendments: &[Amendment]) -> Result<(), Failure> {
        let transaction = self.database.begin_write()?;
        {
            let mut settings = transaction.open_table(SETTINGS)?;
            let mut manifests = transaction.open_table(MANIFESTS)?;
            let mut placements = transaction.open_table(PLACEMENTS)?;
            let mut tombstones = transaction.open_table(TOMBSTONES)?;
            let mut quarantine = transaction.open_table(QUARANTINE)?;
            let mut history = transaction.open_table(HISTORY)?;
            if settings.get("format")?.is_none() {
                settings.insert("format", &*postcard::to_stdvec(&1_u32)?)?;
            }
            for amendment in amendments {
                match amendment {
                    Amendment::Change(Change::Published(manifest)) => {
                        let id = manifest.id();
                        if manifest.format() > 1 {
                            settings.insert("format", &*postcard::to_stdvec(&FORMAT)?)?;
                        }
                        tombstones.remove(id.as_bytes())?;
                        quarantine.remove(id.as_bytes())?;
                        manifests.insert(id.as_bytes(), &*postcard::to_stdvec(manifest)?)?;
                    }
                    Amendment::Change(Change::Placed(id, placement)) => {
                        placements.insert(id.as_bytes(), &*postcard::to_stdvec(placement)?)?;
                    }
                    Amendment::Change(Change::Removed(id)) => {
                        manifests.remove(id.as_bytes())?;
                        placements.remove(id.as_bytes())?;
                        tombstones.insert(id.as_bytes(), ())?;
                    }
                    Amendment::Change(Change::Learned(evidence)) => {
                        settings.insert("evidence", &*postcard::to_stdvec(evidence)?)?;
                    }
                    Amendment::Quarantined(id, reason, seconds) => {
                        manifests.remove(id.as_bytes())?;
                        placements.remove(id.as_bytes())?;
                        quarantine
                            .insert(id.as_bytes(), &*postcard::to_stdvec(&(reason, seconds))?)?;
                    }
                    Amendment::Worn(wear) => {
                        drop(settings.insert("wear", &*postcard::to_stdvec(wear)?)?)
                    }
                    Amendment::Witnessed(number, event) => {
                        history.insert(number, &*postcard::to_stdvec(event)?)?;
                        history.remove(number.wrapping_sub(ChurnEvent::KEPT))?;
                    }
                    Amendment::Released(id) => drop(quarantine.remove(id.as_bytes())?),
                    Amendment::VersionsReserved(last) => versions::write(&self.path, *last)?,
                }
            }
        }
        Ok(transaction.commit()?)
    }
}

/// The catalog holds every name, so only its owner may read it. That is set at each start, because
/// a restored copy may have any mode. A new file's name is synced, which redb leaves undone.
fn create_private(path: &Path) -> io::Result<()> {
    let mut options = File::options();
    let file = options.write(true).create(true).mode(PRIVATE).open(path)?;
    if let Err(error) = file.set_permissions(Permissions::from_mode(PRIVATE)) {
        tracing::warn!("other users may be able to read {path:?}: {error}");
    }
    File::open(std::path::absolute(path)?.with_file_name(""))?.sync_all()
}

fn parse<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Failure> {
    Ok(postcard::from_bytes(bytes)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_catalog_in_use_or_of_a_newer_format_is_refused_by_name() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("catalog.redb");
        let (catalog, _) = Catalog::open(&path).unwrap();
        assert!(matches!(Catalog::open(&path), Err(CatalogError::InUse(_))));

        let transaction = catalog.database.begin_write().unwrap();
        transaction
            .open_table(SETTINGS)
            .unwrap()
            .insert("format", &[3][..])
            .unwrap();
        transaction.commit().unwrap();
        drop(catalog);
        let error = Catalog::open(&path).err().unwrap().to_string();
        assert!(error.contains("has format 3"), "{error}");
    }

    #[test]
    fn a_damaged_catalog_is_left_as_it_is_and_the_error_gives_the_way_out() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("catalog.redb");
        std::fs::write(&path, [7; 10_000]).unwrap();
        let error = Catalog::open(&path).err().unwrap().to_string();
        assert!(error.contains("rebuilds it from the nodes"), "{error}");
        assert_eq!(std::fs::read(&path).unwrap(), [7; 10_000]);
    }
}
