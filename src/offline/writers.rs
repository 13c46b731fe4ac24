//! Writing several fragment files of one object side by side.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use planaria_coding::{
    Code, FragmentError, FragmentHeader, FragmentWriter, Held, Manifest, ObjectId,
};

use super::{Staging, file_name};

/// New fragment files. None appears in the folder until all are whole and verified.
pub(crate) struct Writers {
    staging: Staging,
    writers: Vec<(Held, FragmentWriter<File>)>,
}

impl Writers {
    pub(crate) fn new(
        dir: &Path,
        code: &Code,
        id: ObjectId,
        fragments: impl Iterator<Item = Held>,
    ) -> Result<Self> {
        let staging = Staging::new(dir)?;
        let start = |held: Held| {
            let name = file_name(held.index);
            let writer = FragmentWriter::new(staging.create(&name)?, code, id, held.index);
            Ok((held, writer.with_context(|| staging.cannot_write(&name))?))
        };
        let writers = fragments.map(start).collect::<Result<_>>()?;
        Ok(Self { staging, writers })
    }

    /// Calls `write` for each fragment, with its position in the order given.
    pub(crate) fn each(
        &mut self,
        mut write: impl FnMut(usize, &mut FragmentWriter<File>) -> Result<(), FragmentError>,
    ) -> Result<()> {
        for (position, (held, writer)) in self.writers.iter_mut().enumerate() {
            write(position, writer)
                .with_context(|| self.staging.cannot_write(&file_name(held.index)))?;
        }
        Ok(())
    }

    /// Ends the files, and then does as [`Staging::commit`] does.
    pub(crate) fn commit(
        self,
        manifest: &Arc<Manifest>,
        overwrite: bool,
        make_room: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        let finish = |(held, writer): (Held, FragmentWriter<File>)| -> Result<(PathBuf, File)> {
            let name = file_name(held.index);
            let file = writer.finish(&FragmentHeader {
                manifest: Arc::clone(manifest),
                held,
            });
            let file = file.with_context(|| self.staging.cannot_write(&name))?;
            Ok((name, file))
        };
        let files = self
            .writers
            .into_iter()
            .map(finish)
            .collect::<Result<_>>()?;
        self.staging.commit(files, overwrite, make_room)
    }
}
