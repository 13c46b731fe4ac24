//! What the objects of an experiment hold.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use planaria_files::{Input, SHARED};
use planaria_wire::blocking;

use super::Chunks;

const CHUNK_BYTES: usize = 256 << 10;

/// A file or random data. It is read afresh for each store, so it need not fit in memory, and
/// reading fails if the file has changed.
#[derive(Clone, Debug)]
pub struct Content {
    file: Option<Arc<Input>>,
    size: u64,
}

impl Content {
    /// So many bytes that follow from the experiment's seed, and differ for each object.
    pub fn random(size: u64) -> Result<Self> {
        ensure!(
            size > 0,
            "there is nothing to repair in 0 bytes: the size must be 1 byte or more"
        );
        Ok(Self { file: None, size })
    }

    /// The bytes of a file.
    pub fn file(path: &Path) -> Result<Self> {
        let advice = "give a file of 1 byte or more, or --size for random data";
        let unreadable = |error| anyhow::anyhow!("cannot read {path:?}: {error}; {advice}");
        let metadata = path.metadata().map_err(unreadable)?;
        ensure!(
            metadata.is_file(),
            "{path:?} is not a regular file: {advice}"
        );
        ensure!(metadata.len() > 0, "{path:?} is empty: {advice}");
        Ok(Self {
            file: Some(Arc::new(Input::open(path).map_err(unreadable)?)),
            size: metadata.len(),
        })
    }

    /// The size in bytes.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// Whether the file at `path` holds just what the first object of an experiment with this seed
    /// does, so that writing that object there would lose nothing.
    pub async fn is_at(&self, path: &Path, seed: u64) -> Result<bool> {
        let Ok(other) = Self::file(path) else {
            return Ok(false);
        };
        Ok(other.size == self.size && self.hash(seed, 0).await? == other.hash(seed, 0).await?)
    }

    /// The permissions for a copy of it.
    pub(super) fn mode(&self) -> u32 {
        self.file.as_ref().map_or(SHARED, |file| file.mode())
    }

    pub(super) fn chunks(&self, seed: u64, object: usize) -> Chunks {
        let size = self.size;
        let length = move |start: u64| (size - start).min(CHUNK_BYTES as u64) as usize;
        let starts = (0..size).step_by(CHUNK_BYTES);
        let blanks = starts.map(move |start| (start, vec![0; length(start)]));
        if let Some(file) = self.file.clone() {
            let read = move |(start, mut chunk): (u64, Vec<u8>)| {
                let file = file.clone();
                blocking(move || file.read_exact_at(&mut chunk, start).map(|()| chunk.into()))
            };
            return stream::iter(blanks).then(read).boxed();
        }
        let mut source = random_bytes(&format!("content {seed} {object}"));
        let chunks = blanks.map(move |(_, mut chunk)| {
            source.fill(&mut chunk);
            Ok(Bytes::from(chunk))
        });
        stream::iter(chunks).boxed()
    }

    pub(super) async fn hash(&self, seed: u64, object: usize) -> Result<blake3::Hash> {
        let (mut chunks, mut hasher) = (self.chunks(seed, object), blake3::Hasher::new());
        while let Some(chunk) = chunks.try_next().await.context("cannot read the file")? {
            hasher.update(&chunk);
        }
        Ok(hasher.finalize())
    }
}

/// An endless stream of bytes that follow from `subject` alone.
pub(super) fn random_bytes(subject: &str) -> blake3::OutputReader {
    let mut hasher = blake3::Hasher::new();
    hasher.update(subject.as_bytes()).finalize_xof()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_file_that_changes_during_an_experiment_is_named_as_the_cause() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "first").unwrap();
        let content = Content::file(file.path()).unwrap();
        assert_eq!(content.hash(0, 0).await.unwrap(), blake3::hash(b"first"));
        std::fs::write(&file, "other").unwrap();
        let error = format!("{:#}", content.hash(0, 0).await.unwrap_err());
        assert!(error.contains("it changed"), "{error}");
    }
}
