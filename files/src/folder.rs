//! Making folders that survive a power cut.

use std::fs::{DirBuilder, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use crate::shortage::explain_failed_creation;

/// Makes a folder that only its owner can enter, and any missing folders above it, and syncs them.
/// A folder that exists keeps the permissions that its owner gave it.
pub fn create_private_folder(path: &Path) -> io::Result<()> {
    create(path, 0o700, drop)
}

/// Makes and syncs each missing folder of `path`, outermost first, and passes it to `made`.
pub(crate) fn create(path: &Path, mode: u32, mut made: impl FnMut(PathBuf)) -> io::Result<()> {
    let path = std::path::absolute(Path::new(".").join(path))?;
    let missing: Vec<_> = path.ancestors().take_while(|p| !p.is_dir()).collect();
    for &folder in missing.iter().rev() {
        let parent = folder.parent().unwrap_or(folder);
        match DirBuilder::new().mode(mode).create(folder) {
            Ok(()) => made(folder.into()),
            // Another process made it meanwhile.
            Err(_) if folder.is_dir() => {}
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                return Err(ErrorKind::NotADirectory.into());
            }
            Err(error) => return Err(explain_failed_creation(error, parent)),
        }
        sync(parent)?;
    }
    Ok(())
}

/// Makes the names in a folder durable, unless the folder may not be read or its file system does
/// not sync folders.
pub(crate) fn sync(folder: &Path) -> io::Result<()> {
    use ErrorKind::{InvalidInput, PermissionDenied, Unsupported};
    match File::open(folder).and_then(|folder| folder.sync_all()) {
        Err(error) if matches!(error.kind(), PermissionDenied | InvalidInput | Unsupported) => {
            Ok(())
        }
        result => result,
    }
}
