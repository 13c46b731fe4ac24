//! Writing several fragment files of one object side by side.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use planaria_coding::{
    Code, FragmentError, FragmentHeader, FragmentWriter, Held, Manifest, ObjectId,
};
use planaria_files::Staging;

use super::file_name;
use crate::{Event, Monitor};

/// New fragment files. None appears in the folder until all are whole and verified.
pub(crate) struct Writers<'a> {
    monitor: &'a Monitor,
    dir: PathBuf,
    writers: Vec<(Held, FragmentWriter<File>)>,
    staging: Staging,
}

impl<'a> Writers<'a> {
    pub(crate) fn new(
        dir: &Path,
        mode: u32,
        code: &Code,
        id: ObjectId,
        fragments: impl Iterator<Item = Held>,
        monitor: &'a Monitor,
    ) -> Result<Self> {
        monitor.tell(Event::Writing);
        let mut staging = Staging::new(dir).with_context(|| cannot_write_in(dir))?;
        let start = |held: Held| {
            let file = staging.create(&file_name(held.index), mode)?;
            let writer = FragmentWriter::new(file, code, id, held.index)?;
            Ok((held, writer))
        };
        let writers = fragments.map(start).collect::<Result<_>>();
        Ok(Self {
            monitor,
            dir: dir.into(),
            writers: writers.with_context(|| cannot_write_in(dir))?,
            staging,
        })
    }

    /// Calls `write` for each fragment, with its position in the order given.
    pub(crate) fn each(
        &mut self,
        mut write: impl FnMut(usize, &mut FragmentWriter<File>) -> Result<(), FragmentError>,
    ) -> Result<()> {
        self.monitor.check_cancelled()?;
        for (position, (_, writer)) in self.writers.iter_mut().enumerate() {
            write(position, writer).with_context(|| cannot_write_in(&self.dir))?;
        }
        Ok(())
    }

    /// Ends the files, runs `make_room`, and gives the files their names.
    pub(crate) fn commit(
        self,
        manifest: &Arc<Manifest>,
        overwrite: bool,
        make_room: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        let cannot_write = || cannot_write_in(&self.dir);
        for (held, writer) in self.writers {
            let manifest = Arc::clone(manifest);
            let file = writer.finish_file(&FragmentHeader { manifest, held });
            file.with_context(cannot_write)?;
        }
        self.monitor.tell(Event::Committing);
        self.monitor.check_cancelled()?;
        make_room()?;
        self.staging.commit(overwrite).with_context(cannot_write)
    }
}

fn cannot_write_in(dir: &Path) -> String {
    format!("cannot write in {dir:?}")
}
