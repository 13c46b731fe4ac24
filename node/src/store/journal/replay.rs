//! Writing again the fragments of a segment that a crash has left.

use std::ffi::OsStr;
use std::io::{self, Write};

use planaria_coding::{FragmentError, FragmentHeader};
use planaria_wire::message::Tag;
use tracing::{info, warn};

use super::segment::{self, verify};
use crate::store::examine::blame_file;
use crate::store::folder::Folder;
use crate::store::names::{self, Extension};

/// Replays a segment and removes it, or makes a stray of it if it has damage. Nobody else may be
/// writing to the folder. If the replay fails, the segment is kept for the next one.
pub(in crate::store) fn replay(folder: &Folder, name: &OsStr) {
    if let Err(error) = try_replay(folder, name) {
        warn!(
            "cannot replay {:?}: {error}. It is kept, and tried again when the node next starts. \
             The controller repairs any fragment that is missing meanwhile",
            folder.path().join(name)
        );
    }
}

fn try_replay(folder: &Folder, name: &OsStr) -> io::Result<()> {
    let contents = segment::read(folder.open(name)?)?;
    // One file that cannot be written keeps none of the others from it.
    let mut outcome = Ok(());
    for (header, file) in &contents.fragments {
        outcome = outcome.and(restore(folder, header, file));
    }
    outcome?;
    folder.sync_file_system()?;
    let (path, fragments) = (folder.path().join(name), contents.fragments.len());
    info!(fragments, "replayed {path:?}");
    if !contents.has_damage {
        return folder.remove(name);
    }
    warn!(
        "part of {path:?} is damaged, or a crash tore its last write. The controller repairs any \
         fragment that is missing. The file is kept as a stray: delete that once no object is lost"
    );
    folder.rename(name, &names::stray(name))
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
