//! Marks, deletes and the word that a file is sound. The controller acts on each, so a power cut
//! must undo none of them. Marks share a sync with those that come with them, and so do deletes.

use std::io;

use planaria_protocol::Holding;

use super::cached;
use super::edit::{Editor, Store};
use super::folder::{Folder, Since};

/// A file, and whether it is to be listed.
pub(crate) type Mark = (Holding, bool);

impl Store {
    /// Makes these very files listed or unlisted, durably, and returns for each whether it is there.
    /// A mark that has failed is taken back, and may be repeated.
    pub(crate) fn mark_all(&self, marks: &[Mark]) -> io::Result<Vec<io::Result<bool>>> {
        // No checkpoint may begin between a rename and the choice to leave its sync to the journal.
        let mut journal = self.journal.lock();
        let editor = self.edit()?;
        let (folder, since) = (editor.folder.clone(), editor.folder.since());
        let before = Vec::from_iter(marks.iter().map(|&mark| editor.set_listed(mark)));
        drop(editor);
        let made = marks.iter().zip(&before);
        let made = made.filter_map(|(&mark, before)| Some((mark, (*before.as_ref().ok()?)?)));
        let journaled = (made.clone())
            .try_for_each(|((holding, listed), _)| journal.mark(holding.object, listed))
            .and_then(|()| journal.sync());
        // A replay lists a file for its record's sake, but unlists none.
        let is_covered = (made.clone()).all(|((file, listed), _)| listed && journal.covers(file));
        drop(journal);
        let synced = journaled.and_then(|()| match is_covered {
            true => Ok(()),
            false => self.sync_names(&folder, since),
        });
        if let Err(error) = synced {
            // The next try must rename again, or its sync would find nothing to write.
            let editor = self.edit()?;
            for ((holding, _), was_listed) in made.rev() {
                let _ = editor.set_listed((holding, was_listed));
            }
            return Err(error);
        }
        let is_there = |before: io::Result<Option<bool>>| Ok(before?.is_some());
        Ok(before.into_iter().map(is_there).collect())
    }

    /// Deletes these very files, whatever their integrity, and never a later one of the same object.
    /// After an error the call may be repeated. The inner error says that the files are gone, but a
    /// power cut may bring them back.
    pub(crate) fn delete_all(&self, holdings: &[Holding]) -> io::Result<io::Result<()>> {
        let (folder, mut erased) = (self.folder(), Ok(()));
        let since = folder.since();
        for &holding in holdings {
            // No new fragment of the object may be appended before the old record is erased.
            let mut journal = self.journal.lock();
            if self.edit()?.delete(holding) {
                erased = erased.and(journal.erase(holding.object));
            }
        }
        let journaled = self.journal.lock().sync();
        let synced = erased.and(journaled).and(self.sync_names(&folder, since));
        // A file that a power cut may bring back keeps its note.
        if synced.is_ok() {
            self.forget_notes(holdings.iter().map(|holding| holding.object));
        }
        Ok(synced)
    }

    /// Makes sure that this very file is on the disk, since the controller may delete another copy
    /// for its sake. A file that someone has put in the folder may be only in the kernel's cache.
    pub(crate) fn sync_file(&self, holding: Holding) -> io::Result<()> {
        if !self.sync {
            return Ok(());
        }
        let editor = self.edit()?;
        let (folder, since) = (editor.folder.clone(), editor.folder.since());
        let entry = self.index().get_exact(holding);
        let file = folder.open(&entry.ok_or(io::ErrorKind::NotFound)?.file_name())?;
        drop(editor);
        // The next check must read what the disk has, and not the pages that it refused.
        file.sync_all().inspect_err(|_| cached::evict(&file))?;
        folder.sync(since)
    }

    pub(super) fn sync_names(&self, folder: &Folder, since: Since) -> io::Result<()> {
        match self.sync {
            true => folder.sync(since),
            false => Ok(()),
        }
    }
}

impl Editor<'_> {
    /// Renames a file, and returns whether it was listed before. A file that is gone is reported.
    fn set_listed(&self, (holding, listed): Mark) -> io::Result<Option<bool>> {
        self.forget_if_vanished(holding.object);
        let Some(before) = self.store.index().set_listed(holding, listed) else {
            self.store.index().report_gone(holding);
            return Ok(None);
        };
        let take_back = |_: &io::Error| _ = self.store.index().set_listed(holding, before);
        (self.try_update_name(holding.object)).inspect_err(take_back)?;
        Ok(Some(before))
    }

    /// Returns whether the store had this very file.
    fn delete(&self, holding: Holding) -> bool {
        let Some(entry) = self.store.index().get_exact(holding) else {
            return false;
        };
        let name = entry.file_name();
        if let Err(error) = self.folder.remove(&name) {
            self.make_stray(&name, &format!("it cannot be deleted: {error}"));
        }
        self.store.index().remove_quietly(holding.object);
        true
    }
}
