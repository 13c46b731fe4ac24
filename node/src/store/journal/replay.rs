//! Writing again the fragments of a segment that a crash or a failed checkpoint has left.

use std::io::{self, Write};

use planaria_coding::FragmentError;
use planaria_protocol::Tag;

use super::format::{Contents, Record, verify};
use super::segment::Segment;
use crate::store::examine::blame_file;
use crate::store::folder::Folder;
use crate::store::names::{self, Extension};

/// Writes the segment's fragments to their files, with no sync. Nobody else may be changing files.
pub(super) fn write_files_again(segment: &mut Segment) -> io::Result<Contents> {
    let contents = segment.read()?;
    segment.files_written_since = segment.folder.since();
    // One file that cannot be written keeps none of the others from it.
    let mut outcome = Ok(());
    for record in &contents.records {
        outcome = outcome.and(restore(&segment.folder, record));
    }
    outcome.map(|()| contents)
}

/// Writes a fragment file unless its object has a later one that is sound. A file that looks the
/// same is written too, since it may be only in the cache of a disk that has refused it. The file is
/// listed if its record or its name says so.
fn restore(folder: &Folder, record: &Record) -> io::Result<()> {
    let object = record.header.manifest.id();
    let unlisted = Extension::Aside.file_name(object);
    let mut target = unlisted.clone();
    let present = Extension::ALL.map(|extension| extension.file_name(object));
    if let Some(name) = present.into_iter().find(|name| !folder.lacks(name)) {
        let found = folder.open(&name).map_err(Into::into).and_then(verify);
        match found {
            Ok(found) if Tag::of(&found) == Tag::of(&record.header) => {}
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
    let written = (folder.create(&draft)?.write_all(&record.file))
        .and_then(|()| folder.rename(&draft, &target));
    written.inspect_err(|_| drop(folder.remove(&draft)))?;
    if record.listed && target == unlisted {
        folder.rename(&target, &Extension::Frag.file_name(object))?;
    }
    Ok(())
}
