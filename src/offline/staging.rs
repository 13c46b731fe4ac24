//! New files that appear whole or not at all.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::{io, process, thread};

use anyhow::{Context, Result, bail};
use tempfile::TempDir;
use tokio::signal::unix::{SignalKind, signal};

use super::is_taken;

/// A hidden folder inside the destination, where files are written before they get their names.
///
/// Unless [`Self::commit`] succeeds, it goes when it is dropped or the process is interrupted,
/// together with any folders that were made for it.
pub(crate) struct Staging {
    destination: PathBuf,
    path: PathBuf,
    litter: Arc<Mutex<Litter>>,
}

#[derive(Default)]
struct Litter {
    staging: Option<TempDir>,
    /// Innermost first.
    folders: Vec<PathBuf>,
}

impl Staging {
    pub(crate) fn new(destination: &Path) -> Result<Self> {
        let litter = Arc::default();
        sweep_on_interrupt(Arc::clone(&litter)).context("cannot watch for Ctrl-C")?;
        let mut staging = Self {
            destination: destination.into(),
            path: PathBuf::new(),
            litter,
        };
        let made = lock(&staging.litter).make(destination);
        staging.path = made.with_context(|| format!("cannot write in {destination:?}"))?;
        Ok(staging)
    }

    /// Starts the file that will be `name` in the destination.
    pub(crate) fn create(&self, name: &Path) -> Result<File> {
        let _no_sweep_meanwhile = lock(&self.litter);
        File::create_new(self.path.join(name)).with_context(|| self.cannot_write(name))
    }

    pub(crate) fn cannot_write(&self, name: &Path) -> String {
        format!("cannot write {:?}", self.destination.join(name))
    }

    /// Syncs the files, runs `make_room`, and moves them into the destination. An interrupt waits
    /// for the last two.
    pub(crate) fn commit(
        self,
        files: Vec<(PathBuf, File)>,
        overwrite: bool,
        make_room: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        for (name, file) in &files {
            file.sync_all().with_context(|| self.cannot_write(name))?;
        }
        let mut litter = lock(&self.litter);
        make_room()?;
        for (name, _) in &files {
            let path = self.destination.join(name);
            if path.is_dir() || (!overwrite && is_taken(&path)) {
                bail!("{path:?} is in the way: move it and try again");
            }
        }
        for (name, _) in &files {
            fs::rename(self.path.join(name), self.destination.join(name))
                .with_context(|| self.cannot_write(name))?;
        }
        litter.folders.clear();
        let synced = File::open(&self.destination).and_then(|folder| folder.sync_all());
        synced.with_context(|| format!("cannot sync {:?}", self.destination))
    }
}

impl Drop for Staging {
    fn drop(&mut self) {
        lock(&self.litter).sweep();
    }
}

impl Litter {
    fn make(&mut self, destination: &Path) -> io::Result<PathBuf> {
        let absent = destination
            .ancestors()
            .take_while(|folder| !is_taken(folder));
        self.folders = absent.map(PathBuf::from).collect();
        fs::create_dir_all(destination)?;
        let staging = TempDir::with_prefix_in(".planaria-", destination);
        // tempfile's own message would name a path that the user never chose.
        let staging = staging.map_err(|error| io::Error::from(error.kind()))?;
        Ok(self.staging.insert(staging).path().into())
    }

    fn sweep(&mut self) {
        self.staging = None;
        for folder in self.folders.drain(..) {
            // This fails, as it should, if someone else has put a file there.
            let _ = fs::remove_dir(folder);
        }
    }
}

fn lock(litter: &Mutex<Litter>) -> MutexGuard<'_, Litter> {
    litter.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Uses a thread of its own, because the main one may be blocked on a pipe.
fn sweep_on_interrupt(litter: Arc<Mutex<Litter>>) -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_io()
        .build()?;
    let (mut interrupt, mut terminate) = {
        let _context = runtime.enter();
        (
            signal(SignalKind::interrupt())?,
            signal(SignalKind::terminate())?,
        )
    };
    thread::spawn(move || {
        runtime.block_on(async {
            tokio::select! {
                _ = interrupt.recv() => {}
                _ = terminate.recv() => {}
            }
        });
        let mut litter = lock(&litter);
        litter.sweep();
        crate::output::log("error: interrupted");
        process::exit(1);
    });
    Ok(())
}
