//! Writing a fragment. It is written under a temporary name, verified, synced and then renamed, so
//! it is either whole or absent.

use std::ffi::OsString;
use std::io::{self, Seek, SeekFrom, Write};
use std::sync::Arc;

use planaria_coding::{
    Code, FragmentError, FragmentHeader, FragmentIndex, FragmentWriter, ObjectId,
};
use planaria_protocol::Holding;
use tokio::runtime::{Handle, RuntimeFlavor};

use super::edit::Store;
use super::examine::{Finding, Health};
use super::folder::{Folder, bytes_on_disk};
use super::index::Entry;
use super::names::{self, Extension};
use super::space::{Allocation, at_capacity};
use super::spool::Spool;

/// Why a fragment was not stored.
#[derive(Debug, thiserror::Error)]
pub(crate) enum WriteError {
    #[error("the fragment does not match its manifest")]
    WrongBytes,
    #[error(transparent)]
    Storage(#[from] io::Error),
}

/// A fragment that is being written. Dropping it frees all that it took.
pub(crate) struct Draft {
    store: Arc<Store>,
    writer: FragmentWriter<DraftFile>,
    listed: bool,
}

impl Store {
    /// Starts a new fragment, which is to be stored as `listed` or not.
    pub(crate) fn draft(
        self: &Arc<Self>,
        code: &Code,
        object: ObjectId,
        index: FragmentIndex,
        listed: bool,
    ) -> Result<Draft, WriteError> {
        self.check_fault()?;
        if self.index().is_full() {
            return Err(at_capacity().into());
        }
        // Even an empty file can make the folder grow, so its first block is claimed beforehand.
        let mut allocation = self.space.allocate(0);
        allocation.grow_to(1)?;
        let (folder, name) = (self.folder(), names::draft(object));
        let file = DraftFile {
            file: Spool::new(folder.create(&name)?, self.sync),
            name: DraftName {
                folder,
                name: Some(name),
            },
            allocation,
        };
        self.space.measure(&file.name.folder);
        Ok(Draft {
            store: self.clone(),
            writer: FragmentWriter::new(file, code, object, index)?,
            listed,
        })
    }

    /// Makes a finished draft the store's file of its object.
    fn install(&self, mut draft: DraftFile, mut entry: Entry) -> io::Result<Option<Holding>> {
        let (editor, object) = (self.edit()?, entry.holding.object);
        let mut old = self.index().get(object);
        let is_unread =
            |old: &mut Entry| old.health != Health::Sound && !old.health.is_proved_damaged();
        if let Some(unread) = old.take_if(is_unread) {
            editor.make_stray_of_entry(&unread, "it could not be read, and has been replaced");
        }
        let old_extension = old.map(|old| old.extension);
        for extension in Extension::ALL {
            if Some(extension) != old_extension {
                editor.vacate(&extension.file_name(object))?;
            }
        }
        // The draft takes the old file's name first, so that no crash leaves both files or neither.
        entry.extension = old_extension.unwrap_or(entry.extension);
        if let Some(name) = &draft.name.name {
            editor.folder.rename(name, &entry.file_name())?;
        }
        draft.name.name = None;
        let replaced = self.index().insert_written(entry, draft.allocation);
        editor.update_name(object);
        Ok(replaced)
    }
}

impl Draft {
    pub(crate) fn append(mut self, blocks: &[impl AsRef<[u8]>]) -> Result<Self, WriteError> {
        for block in blocks {
            self.store.check_fault()?;
            self.writer.write_block(block.as_ref())?;
        }
        Ok(self)
    }

    /// Verifies the fragment against `header` and makes it the node's fragment of its object.
    pub(crate) fn commit(self, header: &FragmentHeader) -> Result<Holding, WriteError> {
        let (store, mut draft) = (self.store, self.writer.finish_file(header)?);
        store.reserve_for_notes(&header.manifest)?;
        match store.sync {
            true => draft.file.sync()?,
            false => draft.file.flush()?,
        }
        let extension = if self.listed {
            Extension::Frag
        } else {
            Extension::Aside
        };
        let mut entry = Entry::new(header.manifest.id(), extension, Finding::sound(header));
        entry.on_disk = bytes_on_disk(&draft.file.metadata()?);
        let (holding, folder) = (entry.holding, draft.name.folder.clone());
        let since = folder.since();
        let replaced = store.install(draft, entry)?;
        store.space.measure(&folder);
        if let Err(error) = store.sync_names(&folder, since) {
            if let Some(replaced) = replaced {
                store.index().report_gone(replaced);
            }
            // The file may have replaced the only other one, so it is not simply deleted.
            let editor = store.edit()?;
            let entry = store.index().get_exact(holding);
            if let Some(entry) = entry {
                editor.make_stray_of_entry(&entry, &format!("it could not be synced: {error}"));
            }
            return Err(error.into());
        }
        if let Some(replaced) = replaced {
            store.index().report_replaced(replaced);
        }
        Ok(holding)
    }
}

/// A draft's file, which claims each block from the capacity before it writes to it.
struct DraftFile {
    file: Spool,
    name: DraftName,
    allocation: Allocation,
}

impl Write for DraftFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let end = self.file.position() + bytes.len() as u64;
        self.allocation.grow_to(end)?;
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

impl Seek for DraftFile {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.file.seek(to)
    }
}

/// A draft's name, until the draft is renamed. Dropping it removes the file.
struct DraftName {
    folder: Arc<Folder>,
    name: Option<OsString>,
}

impl Drop for DraftName {
    fn drop(&mut self) {
        let Some(name) = &self.name else {
            return;
        };
        // A draft that cannot be removed now is removed at the next start.
        let remove = || drop(self.folder.remove(name));
        // A task that is cancelled drops its draft on a thread that also sends the heartbeats.
        match Handle::try_current().map(|runtime| runtime.runtime_flavor()) {
            Ok(RuntimeFlavor::MultiThread) => tokio::task::block_in_place(remove),
            _ => remove(),
        }
    }
}

impl From<FragmentError> for WriteError {
    fn from(error: FragmentError) -> Self {
        match error {
            FragmentError::Io(error) => Self::Storage(error),
            _ => Self::WrongBytes,
        }
    }
}

impl From<WriteError> for io::Error {
    fn from(error: WriteError) -> Self {
        Self::other(error)
    }
}
