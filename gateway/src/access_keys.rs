//! The keys that sign S3 requests. They have a file of their own, and so outlive the catalog.

use std::collections::BTreeMap;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::time::{SystemTime, UNIX_EPOCH};
use std::{fmt, fs};

use parking_lot::{Mutex, RwLock};
use planaria_files::{PRIVATE, create_private_folder, write_whole};
use planaria_protocol::is_bucket_name;
use rand::distr::{Alphanumeric, SampleString};
use serde::{Deserialize, Serialize};
use tokio::sync::watch;

const FORMAT: u32 = 1;
const MAX_KEYS: usize = 1000;
/// Several times what [`MAX_KEYS`] keys take.
const MAX_FILE_BYTES: u64 = 1 << 20;
/// The lengths of Amazon's own, which some clients take for granted.
const ACCESS_KEY_CHARS: usize = 20;
const SECRET_KEY_CHARS: usize = 40;

/// A key with its secret, which `Debug` leaves out.
#[derive(Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct AccessKey {
    /// What a request names it by.
    pub access_key: String,
    /// What a request is signed with.
    pub secret_key: String,
    /// The only bucket that it reaches, if it is held to one.
    pub bucket: Option<String>,
    /// Whether it may change nothing.
    pub read_only: bool,
    /// When it was made, in seconds since 1970.
    pub created: u64,
}

/// All of an [`AccessKey`] but its secret.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the fields are those of `AccessKey`")]
pub struct ListedKey {
    pub access_key: String,
    pub bucket: Option<String>,
    pub read_only: bool,
    pub created: u64,
}

/// Why the keys could not be read or changed. No message has a secret in it.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its variant means")]
pub enum AccessKeyError {
    #[error("cannot use the access keys in {}: {cause}", path.display())]
    File { path: PathBuf, cause: String },
    #[error(
        "{0:?} is not a bucket's name: use 3 to 63 lower-case letters, digits, dots and hyphens"
    )]
    BadBucket(String),
    #[error("there are {MAX_KEYS} access keys already: remove one with `planaria s3-key rm`")]
    TooMany,
    #[error("there is no such access key: see `planaria s3-key ls`")]
    Unknown,
}

/// A cluster's access keys. Clones share them, and the default keeps them in memory alone.
///
/// A change blocks until it is on disk, and is in force when it returns. One that fails changes
/// nothing.
#[derive(Clone, Default)]
pub struct AccessKeys(Arc<Shared>);

#[derive(Default)]
struct Shared {
    /// Held through a change, so that readers of `keys` never wait for the disk.
    path: Mutex<Option<PathBuf>>,
    keys: RwLock<Keys>,
    share: OnceLock<Box<Share>>,
    changes: watch::Sender<()>,
}

type Share = dyn Fn(&[u8]) -> io::Result<()> + Send + Sync;

#[derive(Clone, Default)]
struct Keys {
    by_id: BTreeMap<String, AccessKey>,
    starter: Option<String>,
}

/// The file.
#[derive(Serialize, Deserialize)]
struct Stored {
    format: u32,
    /// See [`AccessKeys::starter`]. It stays here after it is revoked.
    starter: Option<String>,
    keys: Vec<AccessKey>,
}

impl AccessKeys {
    /// Reads the keys at `path`. The file is made with the first key.
    pub fn open(path: &Path) -> Result<Self, AccessKeyError> {
        let mut bytes = Vec::new();
        let file = fs::File::open(path);
        let keys = match file.and_then(|file| file.take(MAX_FILE_BYTES).read_to_end(&mut bytes)) {
            Ok(_) => Keys::parse(&bytes).map_err(|cause| unusable(path, cause))?,
            Err(error) if error.kind() == io::ErrorKind::NotFound => Keys::default(),
            Err(error) => return Err(unusable(path, error)),
        };
        Ok(Self(Arc::new(Shared {
            path: Mutex::new(Some(path.into())),
            keys: RwLock::new(keys),
            ..Shared::default()
        })))
    }

    /// Has each new text of the file given to `share` first. If that fails, so does the change.
    pub fn share(&self, share: impl Fn(&[u8]) -> io::Result<()> + Send + Sync + 'static) {
        let _ = self.0.share.set(Box::new(share));
    }

    /// Tells of each change from now on.
    #[doc(hidden)]
    pub fn changes(&self) -> watch::Receiver<()> {
        self.0.changes.subscribe()
    }

    /// The text of the file, for a gateway in another process.
    #[doc(hidden)]
    pub fn text(&self) -> Vec<u8> {
        self.0.keys.read().text()
    }

    /// Takes the controller's [`text`](Self::text) in place of what it has in memory.
    pub(crate) fn replace(&self, text: &[u8]) -> io::Result<()> {
        *self.0.keys.write() = Keys::parse(text).map_err(io::Error::other)?;
        Ok(())
    }

    /// The key that a request names, unless it is unknown or revoked.
    pub fn get(&self, access_key: &str) -> Option<AccessKey> {
        self.0.keys.read().by_id.get(access_key).cloned()
    }

    /// Every key, oldest first.
    pub fn list(&self) -> Vec<ListedKey> {
        let mut keys = Vec::from_iter(self.0.keys.read().by_id.values().map(AccessKey::listed));
        keys.sort_by_key(|key| key.created);
        keys
    }

    /// Makes a key.
    pub fn create(
        &self,
        bucket: Option<String>,
        read_only: bool,
    ) -> Result<AccessKey, AccessKeyError> {
        match bucket {
            Some(name) if !is_bucket_name(&name) => Err(AccessKeyError::BadBucket(name)),
            _ => self.change(|keys| keys.add(bucket, read_only)),
        }
    }

    /// Revokes a key.
    pub fn remove(&self, access_key: &str) -> Result<(), AccessKeyError> {
        let remove = |keys: &mut Keys| keys.by_id.remove(access_key).ok_or(AccessKeyError::Unknown);
        self.change(remove).map(drop)
    }

    /// The key that a new cluster hands to its user, which may do everything. It is made once, if
    /// there is no other key, and is not replaced when it is revoked.
    pub fn starter(&self) -> Result<Option<AccessKey>, AccessKeyError> {
        if self.0.keys.read().wants_starter() {
            self.change(|keys| {
                if keys.wants_starter() {
                    keys.starter = Some(keys.add(None, false)?.access_key);
                }
                Ok(())
            })?;
        }
        let starter = self.0.keys.read().starter.clone();
        Ok(starter.and_then(|id| self.get(&id)))
    }

    fn change<T>(
        &self,
        change: impl FnOnce(&mut Keys) -> Result<T, AccessKeyError>,
    ) -> Result<T, AccessKeyError> {
        let path = self.0.path.lock();
        let mut keys = self.0.keys.read().clone();
        let result = change(&mut keys)?;
        if let Some(path) = &*path {
            keys.write(path, self.0.share.get().map(|it| &**it))
                .map_err(|error| unusable(path, error))?;
        }
        *self.0.keys.write() = keys;
        self.0.changes.send_replace(());
        Ok(result)
    }
}

impl Keys {
    fn parse(bytes: &[u8]) -> Result<Self, String> {
        #[derive(Deserialize)]
        struct Version {
            format: u32,
        }
        // The parser's own message may quote a secret.
        let damaged = |error: serde_json::Error| {
            format!(
                "it is damaged at line {}; restore it from a backup, or remove it and make new keys",
                error.line()
            )
        };
        let Version { format } = serde_json::from_slice(bytes).map_err(damaged)?;
        if format != FORMAT {
            return Err(format!(
                "it has format {format}, and this planaria reads format {FORMAT}: upgrade planaria"
            ));
        }
        let Stored { starter, keys, .. } = serde_json::from_slice(bytes).map_err(damaged)?;
        let by_id = keys.into_iter().map(|key| (key.access_key.clone(), key));
        Ok(Self {
            by_id: by_id.collect(),
            starter,
        })
    }

    fn text(&self) -> Vec<u8> {
        let stored = Stored {
            format: FORMAT,
            starter: self.starter.clone(),
            keys: self.by_id.values().cloned().collect(),
        };
        let text = serde_json::to_string_pretty(&stored).expect("every field has a JSON form");
        (text + "\n").into()
    }

    fn write(&self, path: &Path, share: Option<&Share>) -> io::Result<()> {
        let text = self.text();
        share.map_or(Ok(()), |share| share(&text))?;
        path.parent().map_or(Ok(()), create_private_folder)?;
        write_whole(path, PRIVATE, &text)
    }

    fn wants_starter(&self) -> bool {
        self.starter.is_none() && self.by_id.is_empty()
    }

    fn add(
        &mut self,
        bucket: Option<String>,
        read_only: bool,
    ) -> Result<AccessKey, AccessKeyError> {
        if self.by_id.len() >= MAX_KEYS {
            return Err(AccessKeyError::TooMany);
        }
        let random = |length| Alphanumeric.sample_string(&mut rand::rng(), length);
        let now = SystemTime::now().duration_since(UNIX_EPOCH);
        let key = AccessKey {
            access_key: random(ACCESS_KEY_CHARS).to_uppercase(),
            secret_key: random(SECRET_KEY_CHARS),
            bucket,
            read_only,
            created: now.unwrap_or_default().as_secs(),
        };
        self.by_id.insert(key.access_key.clone(), key.clone());
        Ok(key)
    }
}

impl AccessKey {
    fn listed(&self) -> ListedKey {
        ListedKey {
            access_key: self.access_key.clone(),
            bucket: self.bucket.clone(),
            read_only: self.read_only,
            created: self.created,
        }
    }
}

impl fmt::Debug for AccessKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("AccessKey").field(&self.listed()).finish()
    }
}

fn unusable(path: &Path, cause: impl fmt::Display) -> AccessKeyError {
    AccessKeyError::File {
        path: path.into(),
        cause: cause.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FORMAT_1: &str = r#"{"format": 1, "starter": "A", "keys": [
        {"access_key": "A", "secret_key": "hush", "bucket": "logs", "read_only": true, "created": 7}
    ]}"#;

    #[test]
    fn a_file_of_format_1_keeps_opening() {
        let key = &Keys::parse(FORMAT_1.as_bytes()).unwrap().by_id["A"];
        assert_eq!((&*key.secret_key, key.created), ("hush", 7));
        assert_eq!((key.bucket.as_deref(), key.read_only), (Some("logs"), true));
        assert!(!format!("{key:?}").contains("hush"));
    }

    #[test]
    fn a_damaged_or_newer_file_is_refused_without_being_quoted() {
        let refusal = |text: &str| Keys::parse(text.as_bytes()).err().unwrap();
        assert!(refusal(&FORMAT_1.replace("1,", "2,")).contains("upgrade"));
        for text in ["", &FORMAT_1[..80], &FORMAT_1.replace('7', "\"hush\"")] {
            let message = refusal(text);
            assert!(message.contains("damaged") && !message.contains("hush"));
        }
    }

    #[test]
    fn keys_are_bounded_in_number() {
        let mut keys = Keys::default();
        (0..MAX_KEYS).for_each(|_| drop(keys.add(None, false).unwrap()));
        assert!(matches!(
            keys.add(None, false),
            Err(AccessKeyError::TooMany)
        ));
    }

    #[test]
    fn a_starter_is_made_once_and_only_where_there_is_no_key() {
        let keys = AccessKeys::default();
        let first = keys.starter().unwrap().unwrap().access_key;
        assert_eq!(keys.starter().unwrap().unwrap().access_key, first);
        keys.remove(&first).unwrap();
        assert!(keys.get(&first).is_none() && keys.starter().unwrap().is_none());

        let keys = AccessKeys::default();
        keys.create(None, false).unwrap();
        assert!(keys.starter().unwrap().is_none());
    }
}
