//! A salvage: new fragments for an object that has too few whole ones for a repair.

use std::sync::Arc;

use futures::future::BoxFuture;
use planaria_coding::{Encoder, FragmentIndex, Manifest};
use planaria_protocol::Contact;
use planaria_wire::{Meter, blocking};

use crate::admission::RESUME_TIMEOUT;
use crate::read::Reader;
use crate::write::Writer;
use crate::{Gateway, NodeSession, ReadError, WriteOutcome};

impl Gateway {
    /// Reads a version stripe by stripe from whatever good blocks its sources have, encodes it
    /// again, and writes the original fragment of each target's index to that target.
    ///
    /// Dropping the future cancels it. Coded bytes count in `progress` as they are read and
    /// written. Four salvages run at once, beside the users' turns, and the others wait.
    pub fn salvage(
        &self,
        manifest: Arc<Manifest>,
        targets: Vec<(FragmentIndex, Contact)>,
        progress: Meter,
    ) -> BoxFuture<'_, Result<Vec<WriteOutcome>, ReadError>> {
        Box::pin(async move {
            let turn = self.admissions.salvages.take(RESUME_TIMEOUT).await;
            let turn = Arc::new(turn.map_err(ReadError::Failed)?);
            let (id, code) = (manifest.id(), manifest.code().clone());
            let targets = targets
                .into_iter()
                .map(|target| (target, NodeSession::unknown()));
            let mut writer = Writer::new(self, id, &code, false, targets, &progress);
            let encoder = Arc::new(blocking(move || Encoder::new(&code, id)).await);
            let mut reader =
                Reader::new(self, &manifest, 0..manifest.stripes(), progress).expecting_damage();
            while let Some(stripe) = reader.next().await? {
                let encoder = encoder.clone();
                let blocks = blocking(move || encoder.encode_unhashed(stripe)).await;
                let blocks = blocks.map_err(|error| ReadError::Failed(error.into()))?;
                if writer.push(&blocks, &turn).await == 0 {
                    break;
                }
            }
            Ok(writer.finish(&manifest).await)
        })
    }
}
