//! The highest epoch that a controller has told this node of. One with a lower epoch has been
//! replaced, and is not obeyed.

use std::path::Path;
use std::sync::Arc;
use std::{fs, io};

use parking_lot::Mutex;
use tracing::warn;

use crate::record::Record;
use crate::store::Store;

pub(crate) struct Epoch {
    pub(crate) record: Arc<Record>,
    highest: Mutex<u64>,
}

impl Epoch {
    /// The file is made with the first epoch.
    pub(crate) fn read(data: &Path, store: &Arc<Store>) -> Self {
        let path = data.join("epoch");
        let text = fs::read_to_string(&path);
        let highest = text.and_then(|text| text.trim().parse().map_err(io::Error::other));
        let highest = highest.unwrap_or_else(|error| {
            if error.kind() != io::ErrorKind::NotFound {
                warn!("cannot read {path:?}, so the next controller's epoch stands: {error}");
            }
            0
        });
        Self {
            record: Record::new(path, store),
            highest: Mutex::new(highest),
        }
    }

    /// Accepts an epoch that is no lower than any so far.
    pub(crate) fn accept(&self, epoch: u64) -> io::Result<()> {
        let mut highest = self.highest.lock();
        if epoch < *highest {
            let message = format!(
                "its epoch {epoch} is below {highest}, so another has taken over from it. If none \
                 has, stop this node and remove {}",
                self.record.path().display()
            );
            return Err(io::Error::new(io::ErrorKind::PermissionDenied, message));
        }
        self.replace(&mut highest, epoch);
        Ok(())
    }

    /// Forgets the epochs so far, which say nothing about the controllers of another cluster.
    pub(crate) fn reset(&self) {
        self.replace(&mut self.highest.lock(), 0);
    }

    fn replace(&self, highest: &mut u64, epoch: u64) {
        if std::mem::replace(highest, epoch) != epoch {
            self.record.set(&epoch.to_string());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lower_epoch_is_refused_also_after_a_restart() {
        let data = tempfile::tempdir().unwrap();
        let store = Arc::new(Store::open(data.path(), None, true).unwrap());
        Epoch::read(data.path(), &store).accept(7).unwrap();
        let epoch = Epoch::read(data.path(), &store);
        assert!(epoch.accept(6).unwrap_err().to_string().contains("below 7"));
        epoch.accept(7).unwrap();
    }
}
