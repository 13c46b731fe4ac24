//! A small file in the data folder that the node must keep, such as its epoch.
//!
//! A disk that cannot take the file must not keep the node's fragments from being read. So the node
//! goes on without it, and tries again until the disk takes it.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::{fs, io};

use parking_lot::Mutex;
use planaria_files::{PRIVATE, write_whole};
use planaria_wire::blocking;
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use crate::store::Store;
use crate::watch;

pub(crate) struct Record {
    path: PathBuf,
    store: Arc<Store>,
    /// The text that the file should have. The lock is held during a write.
    text: Mutex<String>,
    is_unsaved: AtomicBool,
}

impl Record {
    /// The file at `path`, in the data folder of this store.
    pub(crate) fn new(path: PathBuf, store: &Arc<Store>) -> Arc<Self> {
        Arc::new(Self {
            path,
            store: store.clone(),
            text: Mutex::default(),
            is_unsaved: AtomicBool::new(false),
        })
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// Replaces the file with this line, durably. If that fails, it is tried again later.
    pub(crate) fn set(&self, line: &str) {
        let mut text = self.text.lock();
        *text = format!("{line}\n");
        let written = self.write(&text);
        self.is_unsaved.store(written.is_err(), Relaxed);
        if let Err(error) = written {
            warn!(
                "cannot write {:?}: {error}. The node keeps trying",
                self.path
            );
        }
    }

    /// Repeats any write that has failed, until the node stops.
    pub(crate) async fn retry(self: &Arc<Self>, stop: &CancellationToken) {
        while watch::rest(watch::PERIOD, stop).await {
            if self.is_unsaved.load(Relaxed) {
                let record = self.clone();
                blocking(move || record.write_again()).await;
            }
        }
    }

    fn write_again(&self) {
        let text = self.text.lock();
        if self.write(&text).is_ok() {
            self.is_unsaved.store(false, Relaxed);
            info!("{:?} is written now", self.path);
        }
    }

    fn write(&self, text: &str) -> io::Result<()> {
        // A folder that has taken the place of the node's own must get nothing.
        self.store.check_in_place()?;
        match self.store.sync {
            true => write_whole(&self.path, PRIVATE, text.as_bytes()),
            false => fs::write(&self.path, text),
        }
    }
}
