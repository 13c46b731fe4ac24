//! What the objects of an experiment hold.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use tokio_util::io::ReaderStream;

use super::Chunks;

const CHUNK_BYTES: usize = 256 << 10;

/// A file or random data. It is read afresh for each store, so it need not fit in memory.
#[derive(Clone, Debug)]
pub struct Content {
    file: Option<PathBuf>,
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
        std::fs::File::open(path).map_err(unreadable)?;
        Ok(Self {
            file: Some(path.into()),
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
        let Some(other) = Self::file(path)
            .ok()
            .filter(|other| other.size == self.size)
        else {
            return Ok(false);
        };
        Ok(self.hash(seed, 0).await? == other.hash(seed, 0).await?)
    }

    pub(super) fn chunks(&self, seed: u64, object: usize) -> Chunks {
        if let Some(path) = self.file.clone() {
            let open = stream::once(tokio::fs::File::open(path));
            return open
                .map_ok(|file| ReaderStream::with_capacity(file, CHUNK_BYTES))
                .try_flatten()
                .boxed();
        }
        let subject = format!("content {seed} {object}");
        let mut source = blake3::Hasher::new()
            .update(subject.as_bytes())
            .finalize_xof();
        let size = self.size;
        let chunks = (0..size).step_by(CHUNK_BYTES).map(move |start| {
            let mut chunk = vec![0; (size - start).min(CHUNK_BYTES as u64) as usize];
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
