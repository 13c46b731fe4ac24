//! The blocks of one fragment, as they come from its node.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use planaria_coding::{Manifest, Portion};
use planaria_wire::message::Opening;
use planaria_wire::message::v2::Request;
use planaria_wire::{Meter, Protocol, Stream};

use crate::{Gateway, NodeSession, Source};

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
                if session.protocol() == Protocol::V1 {
                    let opening = Opening::Read { holding, stripes };
                    let opened = Box::pin(endpoint.open(node, &opening)).await;
                    // The end of this direction then leaves in the same packet as the request.
                    let mut stream = opened.map_err(io::Error::other)?;
                    return stream.finish().await.map(|()| stream);
                }
                let request = Request::ReadPortion {
                    holding,
                    stripes,
                    portion,
                };
                session.request(&endpoint, node, &request).await
            };
            let answer = Answer {
                stream: Some(session.while_present(open).await?.count(progress)),
                session,
                manifest,
                portion,
                stripes: asked,
                bytes: 0,
            };
            io::Result::Ok(stream::try_unfold(answer, Answer::next))
        };
        stream::once(open).try_flatten().boxed()
    }
}

/// What is still to come of a node's answer.
struct Answer {
    /// The session has it back as soon as the last block is in.
    stream: Option<Stream>,
    session: NodeSession,
    manifest: Arc<Manifest>,
    portion: Portion,
    stripes: Range<u64>,
    bytes: u64,
}

impl Answer {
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
