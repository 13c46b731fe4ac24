//! The catalog as a redb file.

use std::fs::{File, Permissions};
use std::io;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::panic::resume_unwind;
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::thread;

use planaria_files::PRIVATE;
use redb::{Database, ReadTransaction, ReadableDatabase, ReadableTable, TableDefinition};

use super::rows::{Edits, FORMAT, Table, parse, setting};
use super::{CatalogError, Failure, versions};
use crate::machine::internal::{Record, Snapshot};

/// The machine keeps all of the catalog in memory, so the file is hardly ever read.
const CACHE_BYTES: usize = 4 << 20;

const SETTINGS: TableDefinition<&str, &[u8]> = TableDefinition::new("settings");
const MANIFESTS: TableDefinition<&[u8; 16], &[u8]> = TableDefinition::new("manifests");
const PLACEMENTS: TableDefinition<&[u8; 16], &[u8]> = TableDefinition::new("placements");
const TOMBSTONES: TableDefinition<&[u8; 16], ()> = TableDefinition::new("tombstones");
const QUARANTINE: TableDefinition<&[u8; 16], &[u8]> = TableDefinition::new("quarantine");
const INDEXES: TableDefinition<&[u8; 16], &[u8]> = TableDefinition::new("indexes");
const NOTES: TableDefinition<&[u8; 16], &[u8]> = TableDefinition::new("notes");
const HISTORY: TableDefinition<u64, &[u8]> = TableDefinition::new("history");

pub(crate) struct CatalogFile {
    database: Database,
    path: PathBuf,
}

impl CatalogFile {
    /// Opens the catalog, or makes an empty one.
    pub(crate) fn open(path: &Path) -> Result<Self, CatalogError> {
        create_private(path).map_err(|error| unreadable(path, &error))?;
        let mut builder = Database::builder();
        builder
            .set_cache_size(CACHE_BYTES)
            .set_check_integrity_on_open(true);
        let database = builder.create(path).map_err(|error| match error {
            redb::DatabaseError::DatabaseAlreadyOpen => CatalogError::InUse(path.into()),
            other => unreadable(path, &other),
        })?;
        let path = path.to_owned();
        let catalog = Self { database, path };
        let format = catalog.format();
        match format.map_err(|error| unreadable(&catalog.path, &error))? {
            None => catalog.write(&Edits::empty_catalog())?,
            Some(1..=FORMAT) => {}
            Some(found) => {
                let path = catalog.path;
                return Err(CatalogError::Newer { path, found });
            }
        }
        Ok(catalog)
    }

    pub(crate) fn load(&self) -> Result<Snapshot, CatalogError> {
        let mut snapshot = Snapshot::default();
        let (sender, batches) = mpsc::sync_channel(1);
        thread::scope(|scope| {
            let reader = scope.spawn(move || self.read_batches(|rows| sender.send(rows).is_ok()));
            let apply = |rows: Edits| rows.apply(&mut snapshot);
            let applied = batches.into_iter().try_for_each(apply);
            let read = reader.join().unwrap_or_else(|panic| resume_unwind(panic));
            applied.map_err(|error| unreadable(&self.path, &error))?;
            read
        })?;
        snapshot.note_last_version(versions::read(&self.path));
        Ok(snapshot)
    }

    /// As [`Self::read`], a batch at a time, for as long as `take` returns true.
    pub(super) fn read_batches(
        &self,
        mut take: impl FnMut(Edits) -> bool,
    ) -> Result<(), CatalogError> {
        let mut rows = Edits::default();
        self.read(|table, key, value| {
            rows.put(table, key, value);
            match !rows.is_full() || take(std::mem::take(&mut rows)) {
                true => Ok(()),
                false => Err("the read was given up".into()),
            }
        })?;
        take(rows);
        Ok(())
    }

    /// Writes all of the records or none, and syncs them.
    pub(super) fn record(&self, records: &[Record]) -> Result<(), CatalogError> {
        let edits = || {
            let edits = Edits::of(records)?;
            if let Some(last) = edits.get(Table::Settings, setting::LAST_VERSION) {
                versions::write(&self.path, parse(last)?)?;
            }
            Ok(edits)
        };
        self.write(&edits().map_err(|error| self.unwritable(error))?)
    }

    pub(super) fn write(&self, edits: &Edits) -> Result<(), CatalogError> {
        self.commit(edits).map_err(|error| self.unwritable(error))
    }

    /// Gives every row as it is at one moment, in the order of the tables. Writes go on meanwhile.
    fn read(
        &self,
        mut each: impl FnMut(Table, &[u8], &[u8]) -> Result<(), Failure>,
    ) -> Result<(), CatalogError> {
        let mut read = || {
            let at = self.database.begin_read()?;
            scan(&at, SETTINGS, |key, value| {
                each(Table::Settings, key.as_bytes(), value)
            })?;
            scan(&at, HISTORY, |key, value| {
                each(Table::History, &key.to_be_bytes(), value)
            })?;
            scan(&at, QUARANTINE, |id, row| each(Table::Quarantine, id, row))?;
            scan(&at, TOMBSTONES, |id, ()| each(Table::Tombstones, id, &[]))?;
            scan(&at, MANIFESTS, |id, row| each(Table::Manifests, id, row))?;
            scan(&at, PLACEMENTS, |id, row| each(Table::Placements, id, row))?;
            scan(&at, INDEXES, |id, row| each(Table::Indexes, id, row))?;
            scan(&at, NOTES, |id, row| each(Table::Notes, id, row))
        };
        read().map_err(|error| unreadable(&self.path, &error))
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

    fn commit(&self, edits: &Edits) -> Result<(), Failure> {
        let transaction = self.database.begin_write()?;
        {
            let mut settings = transaction.open_table(SETTINGS)?;
            let mut manifests = transaction.open_table(MANIFESTS)?;
            let mut placements = transaction.open_table(PLACEMENTS)?;
            let mut tombstones = transaction.open_table(TOMBSTONES)?;
            let mut quarantine = transaction.open_table(QUARANTINE)?;
            let mut history = transaction.open_table(HISTORY)?;
            let mut indexes = transaction.open_table(INDEXES)?;
            let mut notes = transaction.open_table(NOTES)?;
            // A format is one byte, so its rows sort as the numbers do.
            let format = settings.get("format")?.map(|row| row.value().to_vec());
            for (table, key, value) in edits.iter() {
                let id = || <&[u8; 16]>::try_from(key);
                match table {
                    Table::Settings if key == setting::FORMAT && value <= format.as_deref() => {}
                    Table::Settings => change(&mut settings, str::from_utf8(key)?, value)?,
                    Table::History => {
                        change(&mut history, u64::from_be_bytes(key.try_into()?), value)?;
                    }
                    Table::Quarantine => change(&mut quarantine, id()?, value)?,
                    Table::Tombstones => change(&mut tombstones, id()?, value.map(drop))?,
                    Table::Manifests => change(&mut manifests, id()?, value)?,
                    Table::Placements => change(&mut placements, id()?, value)?,
                    Table::Indexes => change(&mut indexes, id()?, value)?,
                    Table::Notes => change(&mut notes, id()?, value)?,
                    Table::Secrets => {}
                }
            }
        }
        Ok(transaction.commit()?)
    }

    fn unwritable(&self, cause: Failure) -> CatalogError {
        CatalogError::Unwritable {
            path: self.path.clone(),
            cause: cause.to_string(),
        }
    }
}

fn change<K: redb::Key, V: redb::Value>(
    table: &mut redb::Table<K, V>,
    key: K::SelfType<'_>,
    value: Option<V::SelfType<'_>>,
) -> Result<(), redb::StorageError> {
    match value {
        Some(value) => table.insert(key, value).map(drop),
        None => table.remove(key).map(drop),
    }
}

/// A table that an older catalog lacks is empty.
fn scan<K: redb::Key, V: redb::Value>(
    transaction: &ReadTransaction,
    table: TableDefinition<K, V>,
    mut each: impl FnMut(K::SelfType<'_>, V::SelfType<'_>) -> Result<(), Failure>,
) -> Result<(), Failure> {
    match transaction.open_table(table) {
        Err(redb::TableError::TableDoesNotExist(_)) => Ok(()),
        table => table?.iter()?.try_for_each(|row| {
            let (key, value) = row?;
            each(key.value(), value.value())
        }),
    }
}

fn unreadable(path: &Path, cause: &dyn std::fmt::Display) -> CatalogError {
    CatalogError::Unreadable {
        path: path.into(),
        cause: cause.to_string(),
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

#[cfg(test)]
mod tests {
    use planaria_coding::{Code, Encoder, ManifestBuilder, ObjectId};
    use planaria_protocol::internal::{Member, PackBuilder};
    use planaria_protocol::{Label, Options};

    use super::*;
    use crate::machine::internal::{Machine, Note};

    #[test]
    fn a_catalog_in_use_or_of_a_newer_format_is_refused_by_name() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("catalog.redb");
        let catalog = CatalogFile::open(&path).unwrap();
        let second = CatalogFile::open(&path);
        assert!(matches!(second, Err(CatalogError::InUse(_))));

        let mut newer = Edits::default();
        newer.put(Table::Settings, b"format", &[4]);
        catalog.write(&newer).unwrap();
        drop(catalog);
        let error = CatalogFile::open(&path).err().unwrap().to_string();
        assert!(error.contains("has format 4"), "{error}");
    }

    /// It has `ant`, and a pack of `bee`, `cat` and `dog`, of which `cat` is deleted. Never rewrite it.
    const FORMAT_3: &str = concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/../tests/fixtures/catalog-3.redb"
    );

    #[test]
    fn a_stored_catalog_of_format_3_lists_the_members_that_are_not_deleted() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("catalog.redb");
        std::fs::copy(FORMAT_3, &path).unwrap();
        let catalog = CatalogFile::open(&path).unwrap();
        let machine = Machine::new(Default::default(), catalog.load().unwrap(), 0.0).unwrap();
        let objects = machine.status(false).objects.into_iter();
        let objects = objects.map(|it| format!("{} {} {}", it.name, it.size, it.pack.is_some()));
        assert_eq!(
            Vec::from_iter(objects),
            ["ant 0 false", "bee 3 true", "dog 3 true"]
        );

        // A dropped tombstone needs only format 2, which an earlier planaria would open.
        let id = ObjectId::from_bytes([9; 16]);
        catalog.record(&[Record::Forgotten(id, 1)]).unwrap();
        assert_eq!(catalog.format().unwrap(), Some(3));
    }

    #[test]
    #[ignore = "adds the fixture"]
    fn write_the_fixture_of_format_3() {
        let (options, id) = (Options::default(), |byte| ObjectId::from_bytes([byte; 16]));
        let code = Code::new(options.resolve(&options).unwrap().0, None).unwrap();
        let mut index = PackBuilder::default();
        for (number, name) in (3..).zip(["bee", "cat", "dog"]) {
            let label = Label::new(name.into());
            assert!(index.push(&Member::new(
                id(number),
                number.into(),
                label,
                name.as_bytes()
            )));
        }
        let (_, attribute, index) = index.finish();
        let content = [b"beecatdog", &index[..]].concat();
        let label = Label::of_pack(id(2), attribute);
        let (name, attributes) = label.write((id(2), 6, content.len() as u64), None);
        let mut pack = ManifestBuilder::new(&code, id(2));
        pack.push(
            &Encoder::new(&code, id(2))
                .encode(0, content.into())
                .unwrap(),
        );
        let pack = pack.finish_with(name, 6, Vec::new(), attributes);
        let ant = ManifestBuilder::new(&code, id(1)).finish("ant", 1, Vec::new());
        let mut note = Note::default();
        note.deleted.insert(1);
        let records = [
            Record::Published(ant.unwrap().into()),
            Record::Published(pack.unwrap().into()),
            Record::Indexed(id(2), index),
            Record::Noted(id(2), note),
        ];
        let mut catalog = CatalogFile::open(Path::new(FORMAT_3)).unwrap();
        catalog.record(&records).unwrap();
        catalog
            .database
            .compact(redb::CompactionMode::Maximum)
            .unwrap();
    }

    #[test]
    fn a_damaged_catalog_is_left_as_it_is_and_the_error_gives_the_way_out() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("catalog.redb");
        std::fs::write(&path, [7; 10_000]).unwrap();
        let error = CatalogFile::open(&path).err().unwrap().to_string();
        assert!(error.contains("rebuilds it from the nodes"), "{error}");
        assert_eq!(std::fs::read(&path).unwrap(), [7; 10_000]);
    }
}
