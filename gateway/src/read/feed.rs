//! The blocks of one fragment, as they come from its node.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use planaria_coding::{Manifest, Portion};
use planaria_wire::Meter;
use planaria_wire::message::Opening;
use planaria_wire::message::v2::Request;

use crate::gateway::while_present;
use crate::{Gateway, SessionEnd, Source};

/// One item for each stripe. An empty block is one that the node has found to be damaged.
pub(super) type Blocks = BoxStream<'static, io::Result<Bytes>>;

impl Gateway {
    /// Asks for this portion of these stripes' blocks when it is first polled.
    pub(super) fn blocks(
        &self,
        manifest: &Arc<Manifest>,
        (source, session_end): (Source, SessionEnd),
        stripes: Range<u64>,
        portion: Portion,
        progress: Meter,
    ) -> Blocks {
        let (endpoint, manifest) = (self.endpoint.clone(), manifest.clone());
        let first = stripes.start;
        let open = async move {
            let (node, holding) = (source.contact, source.holding);
            let open = async {
                let opened = if portion == Portion::WHOLE {
                    endpoint
                        .open(node, &Opening::Read { holding, stripes })
                        .await
                } else {
                    let request = Request::ReadPortion {
                        holding,
                        stripes,
                        portion,
                    };
                    endpoint.request(node, &request).await
                };
                // The end of this direction then leaves in the same packet as the request.
                let mut stream = opened.map_err(io::Error::other)?;
                stream.finish().await.map(|()| stream)
            };
            let stream = while_present(&session_end, open).await?.count(progress);
            let state = (stream, first, manifest, session_end);
            io::Result::Ok(stream::try_unfold(
                state,
                move |(mut stream, stripe, manifest, session_end)| async move {
                    let length =
                        portion.bytes(manifest.code().block_bytes(manifest.size(), stripe));
                    let block = while_present(&session_end, stream.receive_block(length)).await?;
                    if !block.is_empty() && block.len() != length {
                        return Err(io::Error::other("it sent a block of the wrong length"));
                    }
                    Ok(Some((block, (stream, stripe + 1, manifest, session_end))))
                },
            ))
        };
        stream::once(open).try_flatten().boxed()
    }
}
