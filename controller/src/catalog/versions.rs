//! The highest version number that may have been given out.
//!
//! It has a file of its own, so that it stays when the catalog is lost or an old copy is restored.
//! New versions are then still numbered above all that nodes hold, whatever the clock says.

use std::path::Path;
use std::{fs, io};

use planaria_files::{PRIVATE, write_whole};

const FILE: &str = "last-version";

/// Zero if it is not known, which leaves version numbers to the clock.
pub(super) fn read(catalog: &Path) -> u64 {
    let path = catalog.with_file_name(FILE);
    let text = fs::read_to_string(&path);
    match text.and_then(|text| text.trim().parse().map_err(io::Error::other)) {
        Ok(version) => version,
        Err(error) if error.kind() == io::ErrorKind::NotFound => 0,
        Err(error) => {
            tracing::warn!("cannot read {path:?}, so the next put writes it anew: {error}");
            0
        }
    }
}

pub(super) fn write(catalog: &Path, version: u64) -> io::Result<()> {
    let line = format!("{version}\n");
    write_whole(&catalog.with_file_name(FILE), PRIVATE, line.as_bytes())
}
