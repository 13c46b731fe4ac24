//! Secrets, and the one-line files that keep them.

use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::{fmt, fs};

use planaria_files::{PRIVATE, Staging, create_private_folder};
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;

/// The format of every key and token: `planaria-KIND-VERSION-BODY`.
const VERSION: u32 = 1;
/// No key or token comes near this, so a wrong path cannot make us read a huge file.
const MAX_FILE_BYTES: u64 = 64 << 10;

/// 256 random bits. They compare in constant time and never show in a log.
#[derive(Clone, Serialize, Deserialize)]
pub struct Secret(pub(crate) [u8; 32]);

/// Why a key or a token could not be used. No message repeats any of its text.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its variant means")]
pub enum SecretError {
    #[error("cannot use {}: {cause}", path.display())]
    File { path: PathBuf, cause: String },
    #[error("this is not a planaria {kind} token: it should read planaria-{kind}-{VERSION}-…")]
    Malformed { kind: &'static str },
    #[error(
        "this {kind} token has format {version}, and this planaria reads format {VERSION}: upgrade planaria"
    )]
    Newer { kind: &'static str, version: u32 },
    #[error("this is not an encryption key: make one with `planaria keygen`")]
    NotAKey,
}

impl Secret {
    pub(crate) fn generate() -> Self {
        Self(rand::random())
    }

    pub(crate) fn to_hex(&self) -> String {
        hex::encode(self.0)
    }

    pub(crate) fn from_hex(kind: &'static str, text: &str) -> Result<Self, SecretError> {
        let mut bytes = [0; 32];
        hex::decode_to_slice(text, &mut bytes).map_err(|_| SecretError::Malformed { kind })?;
        Ok(Self(bytes))
    }
}

impl PartialEq for Secret {
    fn eq(&self, other: &Self) -> bool {
        self.0.ct_eq(&other.0).into()
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}

pub(crate) fn label(kind: &str, body: &str) -> String {
    format!("planaria-{kind}-{VERSION}-{body}")
}

/// The body of a labelled secret, once its kind and version have been checked.
pub(crate) fn unlabel<'a>(kind: &'static str, text: &'a str) -> Result<&'a str, SecretError> {
    let text = text.trim_start_matches('\u{feff}').trim();
    match text.splitn(4, '-').collect::<Vec<_>>()[..] {
        ["planaria", found, version, body] if found == kind => match version.parse() {
            Ok(VERSION) => Ok(body),
            Ok(version) if version > VERSION => Err(SecretError::Newer { kind, version }),
            _ => Err(SecretError::Malformed { kind }),
        },
        _ => Err(SecretError::Malformed { kind }),
    }
}

pub(crate) fn read<T>(
    path: &Path,
    parse: impl FnOnce(&str) -> Result<T, SecretError>,
) -> Result<T, SecretError> {
    let mut bytes = Vec::new();
    fs::File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES).read_to_end(&mut bytes))
        .map_err(|error| unusable(path, error))?;
    parse(&String::from_utf8_lossy(&bytes)).map_err(|error| unusable(path, error))
}

/// Reads the file, first making it from `fresh` if it is not there.
pub(crate) fn read_or_create<T>(
    path: &Path,
    fresh: impl FnOnce() -> String,
    parse: impl FnOnce(&str) -> Result<T, SecretError>,
) -> Result<T, SecretError> {
    if !path.exists() {
        create(path, &fresh()).map_err(|error| unusable(path, error))?;
    }
    read(path, parse)
}

/// Reads the seed of a daemon's key, first making its file if that is not there.
pub fn read_or_create_seed(path: &Path) -> Result<[u8; 32], SecretError> {
    const KIND: &str = "key";
    let fresh = || label(KIND, &Secret::generate().to_hex());
    let parse = |text: &str| Secret::from_hex(KIND, unlabel(KIND, text)?);
    read_or_create(path, fresh, parse).map(|seed| seed.0)
}

/// The file appears whole or not at all, and only its owner can read it.
pub(crate) fn create(path: &Path, line: &str) -> io::Result<()> {
    path.parent().map_or(Ok(()), create_private_folder)?;
    let (staging, mut file) = Staging::single(path, PRIVATE)?;
    writeln!(file, "{line}")?;
    staging.commit(false)
}

pub(crate) fn unusable(path: &Path, cause: impl fmt::Display) -> SecretError {
    SecretError::File {
        path: path.into(),
        cause: cause.to_string(),
    }
}
