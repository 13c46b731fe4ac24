//! The files of a controller's data folder, and the copies that PostgreSQL keeps of its secrets.

use std::collections::BTreeMap;
use std::path::Path;
use std::{fs, io};

use planaria_files::{PRIVATE, create_private_folder, write_whole};

use super::CatalogError;
use super::rows::{Edits, Table};

pub(crate) const CATALOG: &str = "catalog.redb";
pub(crate) const KEY: &str = "key";
pub(crate) const JOIN_TOKEN: &str = "tokens/join";
pub(crate) const API_TOKEN: &str = "tokens/api";
/// It follows from the key and the API token, so the database needs no copy.
pub(crate) const GATEWAY_TOKEN: &str = "tokens/gateway";
pub(crate) const ACCESS_KEYS: &str = "tokens/s3";
/// This file keeps a controller that has lost its `--catalog` from running beside the real ones.
const IN_POSTGRES: &str = "catalog-is-in-postgresql";
const SECRETS: [&str; 4] = [KEY, JOIN_TOKEN, API_TOKEN, ACCESS_KEYS];

/// The text of some of the secret files, by their names.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Secrets(BTreeMap<&'static str, Vec<u8>>);

impl Secrets {
    /// Those that a folder has.
    pub(crate) fn read(data: &Path) -> Result<Self, CatalogError> {
        let mut secrets = Self::default();
        for name in SECRETS {
            match fs::read(data.join(name)) {
                Ok(text) => drop(secrets.0.insert(name, text)),
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                Err(error) => return Err(unusable(&data.join(name), &error)),
            }
        }
        Ok(secrets)
    }

    /// Makes the folder's secrets just these.
    pub(crate) fn write(&self, data: &Path) -> Result<(), CatalogError> {
        let there = Self::read(data)?;
        let differs = |name: &&str| there.0.get(name) != self.0.get(name);
        for name in SECRETS.into_iter().filter(differs) {
            let path = data.join(name);
            let written = match self.0.get(name) {
                Some(text) => (path.parent().map_or(Ok(()), create_private_folder))
                    .and_then(|()| write_whole(&path, PRIVATE, text)),
                None => fs::remove_file(&path),
            };
            written.map_err(|error| unusable(&path, &error))?;
        }
        Ok(())
    }

    /// Adds those of `other` that it lacks.
    pub(crate) fn or(self, mut other: Self) -> Self {
        other.0.extend(self.0);
        other
    }

    pub(crate) fn has_key(&self) -> bool {
        self.0.contains_key(KEY)
    }

    /// Whether both have a key, and not the same.
    pub(crate) fn is_other_cluster(&self, other: &Self) -> bool {
        let keys = self.0.get(KEY).zip(other.0.get(KEY));
        keys.is_some_and(|(own, other)| own.trim_ascii() != other.trim_ascii())
    }

    /// Takes up the secrets among these rows. A row cannot name any other file.
    pub(super) fn follow(&mut self, edits: &Edits) {
        for name in SECRETS {
            let text = edits.get(Table::Secrets, name.as_bytes());
            self.0.extend(text.map(|text| (name, text.into())));
        }
    }

    pub(super) fn to_rows(&self) -> Edits {
        let mut edits = Edits::default();
        for (name, text) in &self.0 {
            edits.put(Table::Secrets, name.as_bytes(), text);
        }
        edits
    }
}

pub(crate) fn check_not_in_postgres(data: &Path) -> Result<(), CatalogError> {
    match data.join(IN_POSTGRES).exists() {
        true => Err(CatalogError::Refused(format!(
            "the catalog of {0} is in PostgreSQL: give --catalog, or bring it back with `planaria \
             catalog copy --from postgres://… --to {0}`. If the database is lost for good, remove {1}",
            data.display(),
            data.join(IN_POSTGRES).display()
        ))),
        false => Ok(()),
    }
}

pub(crate) fn set_in_postgres(data: &Path, in_postgres: bool) -> Result<(), CatalogError> {
    let path = data.join(IN_POSTGRES);
    let changed = match (in_postgres, path.exists()) {
        (true, false) => write_whole(&path, PRIVATE, b""),
        (false, true) => fs::remove_file(&path),
        _ => Ok(()),
    };
    changed.map_err(|error| unusable(&path, &error))
}

pub(super) fn unusable(path: &Path, cause: &io::Error) -> CatalogError {
    CatalogError::Refused(format!("cannot use {}: {cause}", path.display()))
}
