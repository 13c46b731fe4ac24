//! Writing again the fragments of a segment that a crash has left.

use std::ffi::OsStr;
use std::io::{self, Cursor, Read, Seek, Write};
use std::ops::ControlFlow;

use planaria_coding::{FragmentError, FragmentHeader, FragmentReader};
use planaria_wire::message::Tag;
use tracing::{info, warn};

use super::segment;
use crate::store::examine::blame_file;
use crate::store::folder::Folder;
use crate::store::names::{self, Extension};

/// Replays a segment and removes it. Nobody else may be writing to the folder. If the replay fails,
/// the segment is kept for the next one.
pub(in crate::store) fn replay(folder: &Folder, name: &OsStr) {
    let path = folder.path().join(name);
    match restore_all(folder, name) {
        Ok(count) => info!("replayed {path:?}, which had {count} fragments"),
        Err(error) => warn!(
            "cannot replay {path:?}: {error}. It is kept, and tried again when the node next \
             starts. The controller repairs any fragment that is missing meanwhile"
        ),
    }
}

fn restore_all(folder: &Folder, name: &OsStr) -> io::Result<usize> {
    let bytes = segment::read(folder.open(name)?)?;
    let (mut count, mut outcome) = (0, Ok(()));
    for file in segment::records(&bytes) {
        let restored = match verify(Cursor::new(file)) {
            Ok(header) => restore(folder, &header, file),
            Err(newer @ FragmentError::NewerFormat(_)) => Err(io::Error::other(newer)),
            Err(_) => continue,
        };
        count += 1;
        outcome = outcome.and(restored);
    }
    outcome?;
    folder.sync_file_system()?;
    folder.remove(name)?;
    Ok(count)
}

/// Writes a fragment file unless its object has a later one that is sound. A file that looks the
/// same is written too, since it may be only in the cache of a disk that has refused it.
fn restore(folder: &Folder, header: &FragmentHeader, file: &[u8]) -> io::Result<()> {
    let object = header.manifest.id();
    let mut target = Extension::Aside.file_name(object);
    let present = Extension::ALL.map(|extension| extension.file_name(object));
    if let Some(name) = present.into_iter().find(|name| !folder.lacks(name)) {
        let found = folder.open(&name).map_err(Into::into).and_then(verify);
        match found {
            Ok(found) if Tag::of(&found) == Tag::of(header) => {}
            Ok(found) if found.manifest.id() == object => return Ok(()),
            Err(FragmentError::Damaged(_) | FragmentError::WrongContent(_)) => {}
            unknown => {
                unknown.err().map(blame_file).transpose()?;
                folder.rename(&name, &names::stray(&name))?;
            }
        }
        target = name;
    }
    let draft = names::draft(object);
    let written =
        (folder.create(&draft)?.write_all(file)).and_then(|()| folder.rename(&draft, &target));
    written.inspect_err(|_| drop(folder.remove(&draft)))
}

fn verify(file: impl Read + Seek) -> Result<FragmentHeader, FragmentError> {
    let mut reader = FragmentReader::open(file)?;
    let _ = reader.verify(|_| ControlFlow::Continue(()))?;
    Ok(reader.header().clone())
}
