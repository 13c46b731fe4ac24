//! Writing and reading packs, the hidden objects that hold many small ones.
//!
//! - `lanes`: which small puts go out together. `batch`: storing those as one pack.
//! - `merge`: making a pack of what is stored already. `cursor`: reading a pack from front to back.

mod batch;
mod cursor;
mod lanes;
mod merge;

use std::sync::Arc;

use futures::future::BoxFuture;
use planaria_coding::Manifest;
use planaria_protocol::internal::{Pack, PackIndex};
use planaria_protocol::{Label, LabelError};
use planaria_wire::{Meter, blocking};

use self::cursor::Cursor;
pub(crate) use self::lanes::{Arrival, Flight, Lane, Lanes, Outcome};
pub use self::merge::Merged;
use crate::put::Streamed;
use crate::{Gateway, GatewayError, WriteOutcome};

impl Gateway {
    /// Reads a pack's index from its nodes. Coded bytes count in `progress` as they are read.
    #[doc(hidden)]
    pub fn read_pack_index(
        &self,
        manifest: Arc<Manifest>,
        progress: Meter,
    ) -> BoxFuture<'_, Result<PackIndex, GatewayError>> {
        Box::pin(async move {
            let label = Label::read(&manifest, self.keys.as_ref())?;
            let pack = label.pack.ok_or(LabelError::Malformed)?;
            let range = pack.index_offset..manifest.size();
            let mut cursor = Cursor::new(self, &manifest, range.clone(), progress);
            let stored = cursor.read(range).await?;
            Ok(blocking(move || PackIndex::open(stored.into(), &pack)).await?)
        })
    }

    /// Sends the manifest of a pack whose content the nodes have.
    async fn finish_pack(
        &self,
        streamed: Streamed,
        version: u64,
        pack: Pack,
    ) -> Result<(Arc<Manifest>, Vec<WriteOutcome>), GatewayError> {
        let label = Label::of_pack(streamed.id(), pack);
        (streamed.finish(&label, 2, version, self.keys.as_ref())).await
    }
}
