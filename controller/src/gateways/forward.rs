//! Carrying a gateway's read or write to a node of 0.1 or 0.2, which serves only the controller.
//!
//! Only the openings of protocol 1 are taken. Their stream ends with its one transfer, so nothing
//! that no grant allows can follow on it.

use std::io;
use std::pin::pin;
use std::time::Duration;

use planaria_protocol::internal::{Allowance, BadGrant};
use planaria_protocol::{MAX_MESSAGE_BYTES, MAX_OPENING_BYTES, Opening};
use planaria_wire::{Endpoint, Stream};

use super::issuer::KeyedNode;

/// The gateway decides when a transfer has stalled, so this is only a backstop, as it is on a node.
const PATIENCE: Duration = Duration::from_secs(600);

pub(super) async fn forward(
    endpoint: &Endpoint,
    node: &KeyedNode,
    opening: Opening,
    allowance: Allowance,
    gateway: Stream,
) -> io::Result<()> {
    if opening.reuses_stream() {
        return Err(BadGrant::Operation.into());
    }
    let transfer = async {
        let opened = endpoint.open_stream(node.contact, &opening, None).await;
        let node = opened.map_err(io::Error::other)?.patience(PATIENCE);
        let gateway = gateway.patience(PATIENCE);
        match &opening {
            Opening::Read(_, stripes) => {
                let blocks = stripes.end.saturating_sub(stripes.start);
                read(node, gateway, blocks, allowance).await
            }
            Opening::Write(.., code) => {
                write(node, gateway, code.max_block_bytes(), allowance).await
            }
            _ => Err(BadGrant::Operation.into()),
        }
    };
    let done = node.ended.run_until_cancelled(transfer).await;
    done.unwrap_or_else(|| Err(io::Error::other("the node's session ended")))
}

async fn read(
    mut node: Stream,
    mut gateway: Stream,
    blocks: u64,
    mut allowance: Allowance,
) -> io::Result<()> {
    node.finish().await?;
    let mut block = Vec::new();
    for _ in 0..blocks {
        node.receive_into(MAX_MESSAGE_BYTES, &mut block).await?;
        allowance.spend(block.len())?;
        gateway.send_block(&block).await?;
    }
    gateway.finish().await
}

async fn write(
    node: Stream,
    gateway: Stream,
    block_bytes: usize,
    mut allowance: Allowance,
) -> io::Result<()> {
    let ((from_node, mut to_node), (mut from_gateway, mut to_gateway)) =
        (node.split(), gateway.split());
    let send = async {
        let mut frame = Vec::new();
        loop {
            from_gateway.receive_into(block_bytes, &mut frame).await?;
            allowance.spend(frame.len())?;
            to_node.send_block(&frame).await?;
            if frame.is_empty() {
                break;
            }
        }
        let manifest = from_gateway.receive_block(MAX_MESSAGE_BYTES).await?;
        to_node.send_block(&manifest).await?;
        to_node.finish().await
    };
    // A node whose disk fails answers at once, long before the data ends.
    let mut from_node = from_node.patience(Duration::MAX);
    let mut answer = pin!(from_node.receive_block(MAX_OPENING_BYTES));
    let answer = tokio::select! {
        biased;
        answer = &mut answer => answer?,
        sent = send => sent.and(Ok(tokio::time::timeout(PATIENCE, answer)))?.await??,
    };
    to_gateway.send_block(&answer).await?;
    to_gateway.finish().await
}
