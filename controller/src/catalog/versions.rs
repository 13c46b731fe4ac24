//! The highest version number that may have been given out.
//!
//! It has a file of its own, so that it stays when the catalog is lost or an old copy is restored.
//! New versions are then still numbered above all that nodes hold, whatever the clock says.

use std::path::Path;
use std::time::{Duration, Instant, SystemTime};
use std::{fs, io};

use planaria_files::{PRIVATE, write_whole};
use rustix::io::Errno;

const FILE: &str = "last-version";
/// How long a write waits for the process to have a file to spare. Idle connections end within it.
const FILES_PATIENCE: Duration = Duration::from_secs(40);

/// Zero if it is not known, which leaves version numbers to the clock.
pub(super) fn read(catalog: &Path) -> u64 {
    let path = catalog.with_file_name(FILE);
    let text = fs::read_to_string(&path);
    match text.and_then(|text| text.trim().parse::<i64>().map_err(io::Error::other)) {
        Ok(version) => {
            warn_if_ahead(version.unsigned_abs());
            version.unsigned_abs()
        }
        Err(error) if error.kind() == io::ErrorKind::NotFound => 0,
        Err(error) => {
            tracing::warn!("cannot read {path:?}, so the next put writes it anew: {error}");
            0
        }
    }
}

fn warn_if_ahead(version: u64) {
    let last_put = SystemTime::UNIX_EPOCH + Duration::from_micros(version);
    if let Some(lead) = last_put
        .duration_since(SystemTime::now())
        .ok()
        .filter(|lead| lead.as_secs() > 60)
    {
        tracing::warn!(
            "the clock is {} s behind the last put. Versions stay in order, but until it catches \
             up, Last-Modified is the present time and only ETags serve in conditions",
            lead.as_secs()
        );
    }
}

pub(super) fn write(catalog: &Path, version: u64) -> io::Result<()> {
    let line = format!("{version}\n");
    let deadline = Instant::now() + FILES_PATIENCE;
    loop {
        match write_whole(&catalog.with_file_name(FILE), PRIVATE, line.as_bytes()) {
            Err(error) if is_out_of_files(&error) && Instant::now() < deadline => {
                std::thread::sleep(Duration::from_millis(50));
            }
            written => return written,
        }
    }
}

fn is_out_of_files(error: &io::Error) -> bool {
    matches!(
        Errno::from_io_error(error),
        Some(Errno::MFILE | Errno::NFILE)
    )
}
