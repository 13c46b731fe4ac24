//! The blocks of one fragment, as they come from its node.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use planaria_coding::{Manifest, Portion};
use planaria_protocol::{Opening, Source};
use planaria_wire::{Meter, Stream};

use crate::{Gateway, NodeSession};

/// One item for each stripe. An empty block is one that the node has found to be damaged.
pub(super) type Blocks = BoxStream<'static, io::Result<Bytes>>;

impl Gateway {
    /// Asks for this portion of these stripes' blocks when it is first polled.
    pub(super) fn blocks(
        &self,
        manifest: &Arc<Manifest>,
        (source, session): (Source, NodeSession),
        stripes: Range<u64>,
        portion: Portion,
        progress: Meter,
    ) -> Blocks {
        let (endpoint, manifest) = (self.endpoint.clone(), manifest.clone());
        let open = async move {
            let (node, holding, asked) = (source.contact, source.holding, stripes.clone());
            let open = async {
                let opening = match session.reuses_streams() {
                    true => Opening::ReadPortion(holding, stripes, portion),
                    false => Opening::Read(holding, stripes),
                };
                let mut stream = session.open(&endpoint, node, &opening).await?;
                if !stream.is_reusable() {
                    // The end of this direction then leaves in the same packet as the opening.
                    stream.finish().await?;
                }
                Ok(stream)
            };
            let rest = Rest {
                stream: Some(session.while_present(open).await?.count(progress)),
                session,
                manifest,
                portion,
                stripes: asked,
                bytes: 0,
            };
            io::Result::Ok(stream::try_unfold(rest, Rest::next))
        };
        stream::once(open).try_flatten().boxed()
    }
}

/// What is still to come of a node's answer.
struct Rest {
    /// The session has it back as soon as the last block is in.
    stream: Option<Stream>,
    session: NodeSession,
    manifest: Arc<Manifest>,
    portion: Portion,
    stripes: Range<u64>,
    bytes: u64,
}

impl Rest {
    async fn next(mut self) -> io::Result<Option<(Bytes, Self)>> {
        let Some((stripe, stream)) = self.stripes.next().zip(self.stream.as_mut()) else {
            return Ok(None);
        };
        let whole = (self.manifest.code()).block_bytes(self.manifest.size(), stripe);
        let length = self.portion.bytes(whole);
        let block = self
            .session
            .while_present(stream.receive_block(length))
            .await?;
        if !block.is_empty() && block.len() != length {
            return Err(io::Error::other("it sent a block of the wrong length"));
        }
        self.bytes += block.len() as u64;
        if let Some(stream) = self.stream.take_if(|_| self.stripes.is_empty()) {
            self.session.keep(stream, self.bytes);
        }
        Ok(Some((block, self)))
    }
}
