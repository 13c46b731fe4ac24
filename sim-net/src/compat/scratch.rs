//! The temporary file through which release 0.1 wrote its results.

use std::fs::Permissions;
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use tempfile::NamedTempFile;

/// A temporary file that can be renamed to `path`. It has the permissions of any new file, and goes
/// when it is dropped.
#[deprecated(note = "use `planaria_files::Staging`")]
#[doc(hidden)]
pub fn scratch_beside(path: &Path) -> io::Result<NamedTempFile> {
    tempfile::Builder::new()
        .prefix(".planaria-")
        .permissions(Permissions::from_mode(0o666))
        .tempfile_in(path.with_file_name("."))
}
