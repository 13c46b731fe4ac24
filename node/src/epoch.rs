//! The highest epoch that a controller has told this node of. One with a lower epoch has been
//! replaced, and is not obeyed.

use std::path::{Path, PathBuf};
use std::{fs, io};

use parking_lot::Mutex;
use planaria_files::{PRIVATE, write_whole};
use tracing::warn;

pub(crate) struct Epoch {
    path: PathBuf,
    highest: Mutex<u64>,
}

impl Epoch {
    /// The file is made with the first epoch.
    pub(crate) fn read(data: &Path) -> Self {
        let path = data.join("epoch");
        let text = fs::read_to_string(&path);
        let highest = text.and_then(|text| text.trim().parse().map_err(io::Error::other));
        let highest = highest.unwrap_or_else(|error| {
            if error.kind() != io::ErrorKind::NotFound {
                warn!("cannot read {path:?}, so the next controller's epoch stands: {error}");
            }
            0
        });
        let highest = Mutex::new(highest);
        Self { path, highest }
    }

    /// Accepts an epoch that is no lower than any so far. A disk that cannot keep it must not keep
    /// the node's fragments from being read.
    pub(crate) fn accept(&self, epoch: u64) -> io::Result<()> {
        let mut highest = self.highest.lock();
        if epoch < *highest {
            let message = format!(
                "its epoch {epoch} is below {highest}, so another has taken over from it. If none \
                 has, stop this node and remove {}",
                self.path.display()
            );
            return Err(io::Error::new(io::ErrorKind::PermissionDenied, message));
        }
        if std::mem::replace(&mut *highest, epoch) != epoch
            && let Err(error) = write_whole(&self.path, PRIVATE, format!("{epoch}\n").as_bytes())
        {
            warn!("cannot write {:?}: {error}", self.path);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lower_epoch_is_refused_also_after_a_restart() {
        let data = tempfile::tempdir().unwrap();
        Epoch::read(data.path()).accept(7).unwrap();
        let epoch = Epoch::read(data.path());
        assert!(epoch.accept(6).unwrap_err().to_string().contains("below 7"));
        epoch.accept(7).unwrap();
    }
}
