//! The keys that encrypt objects.

use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;

use crate::secret::{self, Secret, SecretError};

const KIND: &str = "encryption";
/// How many keys one file holds at most.
const MAX_KEYS: usize = 512;

/// The key that encrypts new objects, and then the keys that it has replaced, which only decrypt.
/// Its file has one on each line. It is never sent to a node.
#[derive(Clone, Debug)]
pub struct Keyring(Arc<[Secret]>);

impl Keyring {
    /// One new key.
    pub fn generate() -> Self {
        Self([Secret::generate()].into())
    }

    /// A new key, followed by all of these.
    pub fn replaced(&self) -> Self {
        let keys = [Secret::generate()].into_iter();
        Self(keys.chain(self.0.iter().cloned()).collect())
    }

    /// Reads the keys in a file.
    pub fn read(path: &Path) -> Result<Self, SecretError> {
        secret::read(path, str::parse)
    }

    /// Writes the keys to a new file that only its owner can read. It never overwrites one.
    pub fn write(&self, path: &Path) -> Result<(), SecretError> {
        if self.0.len() > MAX_KEYS {
            let cause = format!("a file holds at most {MAX_KEYS} keys: remove the last lines");
            return Err(secret::unusable(path, cause));
        }
        let lines = self.0.iter().map(|key| secret::label(KIND, &key.to_hex()));
        let text = Vec::from_iter(lines).join("\n");
        secret::create(path, &text).map_err(|error| secret::unusable(path, error))
    }

    /// For each key, newest first, 32 bytes that follow from it and from `salt`, and that tell
    /// nothing about it. `purpose` keeps the results for one use apart from those for another.
    pub fn derive(&self, purpose: &str, salt: &[u8]) -> impl Iterator<Item = [u8; 32]> {
        self.0.iter().map(move |key| {
            let mut hasher = blake3::Hasher::new_derive_key(purpose);
            hasher.update(&key.0).update(salt).finalize().into()
        })
    }
}

impl FromStr for Keyring {
    type Err = SecretError;

    fn from_str(text: &str) -> Result<Self, SecretError> {
        let lines = text.lines().filter(|line| !line.trim().is_empty());
        let keys = lines.map(|line| Secret::from_hex(KIND, secret::unlabel(KIND, line)?));
        match keys.collect::<Result<Arc<[_]>, _>>() {
            Ok(keys) if !keys.is_empty() => Ok(Self(keys)),
            Err(newer @ SecretError::Newer { .. }) => Err(newer),
            _ => Err(SecretError::NotAKey),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn derived(keys: &Keyring) -> Vec<[u8; 32]> {
        keys.derive("test", b"salt").collect()
    }

    #[test]
    fn a_replaced_key_stays_in_the_file_and_no_file_is_overwritten() {
        let folder = tempfile::tempdir().unwrap();
        let (path, old) = (folder.path().join("key"), Keyring::generate());
        let new = old.replaced();
        new.write(&path).unwrap();
        assert!(old.write(&path).is_err());
        let read = derived(&Keyring::read(&path).unwrap());
        assert_eq!(read, derived(&new));
        assert_eq!(read[1..], derived(&old));
        assert_ne!(read[0], read[1]);
    }

    #[test]
    fn what_is_not_a_key_is_refused_with_the_way_to_make_one() {
        for text in ["", "\n", "hunter2", "planaria-encryption-1-00"] {
            let error = text.parse::<Keyring>().unwrap_err().to_string();
            assert!(error.contains("planaria keygen"), "{error}");
        }
    }
}
