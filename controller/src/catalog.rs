//! The catalog on disk: a redb file that holds the sum of the machine's changes.

use std::path::{Path, PathBuf};

use planaria_coding::ObjectId;
use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition};
use serde::de::DeserializeOwned;

use crate::machine::{Change, Snapshot};

const FORMAT: u32 = 1;
/// The machine keeps all of the catalog in memory, so the file is hardly ever read.
const CACHE_BYTES: usize = 4 << 20;

/// `format` and `evidence`. Every value in every table is postcard.
const SETTINGS: TableDefinition<&str, &[u8]> = TableDefinition::new("settings");
const MANIFESTS: TableDefinition<&[u8; 16], &[u8]> = TableDefinition::new("manifests");
const PLACEMENTS: TableDefinition<&[u8; 16], &[u8]> = TableDefinition::new("placements");
const TOMBSTONES: TableDefinition<&[u8; 16], ()> = TableDefinition::new("tombstones");

pub(crate) struct Catalog {
    database: Database,
    path: PathBuf,
}

/// Why the catalog cannot be used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its variant means")]
pub enum CatalogError {
    #[error("another controller is using {}: stop it, or give this one its own --data", .0.display())]
    InUse(PathBuf),
    #[error("the catalog {} has format {found}, and this planaria reads format {FORMAT}: upgrade planaria", path.display())]
    Newer { path: PathBuf, found: u32 },
    #[error(
        "cannot read the catalog {}: {cause}. If it is damaged, move it away, and the controller \
         rebuilds it from the nodes", path.display()
    )]
    Unreadable { path: PathBuf, cause: String },
    #[error("cannot write the catalog {}: {cause}. Make room on its disk and start again", path.display())]
    Unwritable { path: PathBuf, cause: String },
}

type Failure = Box<dyn std::error::Error>;

impl Catalog {
    /// Opens the catalog, or makes an empty one, and reads all of it.
    pub(crate) fn open(path: &Path) -> Result<(Self, Snapshot), CatalogError> {
        let unreadable = |cause: &dyn std::fmt::Display| CatalogError::Unreadable {
            path: path.into(),
            cause: cause.to_string(),
        };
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
        };
        match catalog.format().map_err(|error| unreadable(&error))? {
            None => catalog.record(&[])?,
            Some(FORMAT) => {}
            Some(found) => {
                return Err(CatalogError::Newer {
                    path: path.into(),
                    found,
                });
            }
        }
        let snapshot = catalog.read().map_err(|error| unreadable(&error))?;
        Ok((catalog, snapshot))
    }

    /// Writes all of the changes or none, and syncs them.
    pub(crate) fn record(&self, changes: &[Change]) -> Result<(), CatalogError> {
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

    fn read(&self) -> Result<Snapshot, Failure> {
        let transaction = self.database.begin_read()?;
        let mut snapshot = Snapshot::default();
        for row in transaction.open_table(TOMBSTONES)?.iter()? {
            snapshot.apply(Change::Removed(ObjectId::from_bytes(*row?.0.value())));
        }
        for row in transaction.open_table(MANIFESTS)?.iter()? {
            snapshot.apply(Change::Published(parse(row?.1.value())?));
        }
        for row in transaction.open_table(PLACEMENTS)?.iter()? {
            let (id, placement) = row?;
            let id = ObjectId::from_bytes(*id.value());
            snapshot.apply(Change::Placed(id, parse(placement.value())?));
        }
        if let Some(evidence) = transaction.open_table(SETTINGS)?.get("evidence")? {
            snapshot.apply(Change::Learned(parse(evidence.value())?));
        }
        Ok(snapshot)
    }

    fn write(&self, changes: &[Change]) -> Result<(), Failure> {
        let transaction = self.database.begin_write()?;
        {
            let mut settings = transaction.open_table(SETTINGS)?;
            let mut manifests = transaction.open_table(MANIFESTS)?;
            let mut placements = transaction.open_table(PLACEMENTS)?;
            let mut tombstones = transaction.open_table(TOMBSTONES)?;
            if settings.get("format")?.is_none() {
                settings.insert("format", &*postcard::to_stdvec(&FORMAT)?)?;
            }
            for change in changes {
                match change {
                    Change::Published(manifest) => {
                        let id = manifest.id();
                        tombstones.remove(id.as_bytes())?;
                        manifests.insert(id.as_bytes(), &*postcard::to_stdvec(manifest)?)?;
                    }
                    Change::Placed(id, placement) => {
                        placements.insert(id.as_bytes(), &*postcard::to_stdvec(placement)?)?;
                    }
                    Change::Removed(id) => {
                        manifests.remove(id.as_bytes())?;
                        placements.remove(id.as_bytes())?;
                        tombstones.insert(id.as_bytes(), ())?;
                    }
                    Change::Learned(evidence) => {
                        settings.insert("evidence", &*postcard::to_stdvec(evidence)?)?;
                    }
                }
            }
        }
        Ok(transaction.commit()?)
    }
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
            .insert("format", &[2][..])
            .unwrap();
        transaction.commit().unwrap();
        drop(catalog);
        let error = Catalog::open(&path).err().unwrap().to_string();
        assert!(error.contains("has format 2"), "{error}");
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
