//! Reed–Solomon beside ISA-L and the reed-solomon-erasure crate.
//!
//! Every side has the same shards, prepares its matrix beforehand, and reuses its output buffers.
//! Encoding writes the parity shards. Decoding gives the whole stripe in one buffer, from the last k.

use std::cell::LazyCell;

use anyhow::{Result, ensure};
use planaria_bench::measure::Side;
use planaria_bench::table::{Row, Table, Target};
use planaria_scheme::Scheme;
use reed_solomon_erasure::galois_8::ReedSolomon;

use super::isal::Isal;
use super::sample::{Sample, code, compare};

const ISAL: (&str, Target) = ("ISA-L", Target::AtLeast(1.0));
const CRATE: (&str, Target) = ("reed-solomon-erasure", Target::None);

pub(super) fn rows(table: &mut Table) -> Result<()> {
    for (n, k) in [(14, 10), (30, 20)] {
        let code = code(Scheme::DRs, (n, k, k), None)?;
        let sample = LazyCell::new(|| Sample::new(code).expect("the code takes its own stripes"));
        let name = |work| format!("reed-solomon {k}+{} {work}", n - k);
        table.row(&name("encode"), || isal_encode(&sample, n, k))?;
        table.row(&name("decode"), || isal_decode(&sample, n, k))?;
        table.row(&name("encode"), || crate_encode(&sample, n, k))?;
        table.row(&name("decode"), || crate_decode(&sample, n, k))?;
    }
    Ok(())
}

fn encode_beside(
    sample: &Sample,
    (peer, target): (&'static str, Target),
    theirs: Side,
) -> Result<Row> {
    compare(
        peer,
        target,
        [
            &mut sample.encoding(false),
            &mut sample.encoding(true),
            theirs,
        ],
    )
}

fn decode_beside(
    sample: &Sample,
    (peer, target): (&'static str, Target),
    theirs: Side,
) -> Result<Row> {
    compare(
        peer,
        target,
        [
            &mut sample.decoding(false)?,
            &mut sample.decoding(true)?,
            theirs,
        ],
    )
}

fn isal_encode(sample: &Sample, n: usize, k: usize) -> Result<Row> {
    let (encoder, shard) = (Isal::encoder(n, k), sample.code.symbol_bytes());
    let mut parity = vec![0; (n - k) * shard];
    let mut theirs = sample.rate(|number| {
        encoder.apply(sample.stripes[number].chunks(shard), &mut parity);
        Ok(())
    });
    encode_beside(sample, ISAL, &mut theirs)
}

fn isal_decode(sample: &Sample, n: usize, k: usize) -> Result<Row> {
    let (encoder, decoder) = (Isal::encoder(n, k), Isal::decoder(n, k)?);
    let shard = sample.code.symbol_bytes();
    let lost = (n - k) * shard;
    let mut parities = vec![vec![0; lost]; sample.stripes.len()];
    for (stripe, parity) in sample.stripes.iter().zip(&mut parities) {
        encoder.apply(stripe.chunks(shard), parity);
    }
    let decode = |number: usize, stripe: &mut [u8]| {
        let kept = &sample.stripes[number][lost..];
        let inputs = kept.chunks(shard).chain(parities[number].chunks(shard));
        decoder.apply(inputs, &mut stripe[..lost]);
        stripe[lost..].copy_from_slice(kept);
        Ok(())
    };
    decode_with(sample, ISAL, decode)
}

fn crate_encode(sample: &Sample, n: usize, k: usize) -> Result<Row> {
    let (coder, shard) = (ReedSolomon::new(k, n - k)?, sample.code.symbol_bytes());
    let mut parity = vec![vec![0; shard]; n - k];
    let mut theirs =
        sample.rate(|number| Ok(coder.encode_sep(&sample.blocks[number][..k], &mut parity)?));
    encode_beside(sample, CRATE, &mut theirs)
}

fn crate_decode(sample: &Sample, n: usize, k: usize) -> Result<Row> {
    let (coder, shard) = (ReedSolomon::new(k, n - k)?, sample.code.symbol_bytes());
    let lost = (n - k) * shard;
    let mut parities: Vec<_> = sample
        .blocks
        .iter()
        .map(|blocks| blocks[k..].concat())
        .collect();
    decode_with(sample, CRATE, |number, stripe| {
        stripe[lost..].copy_from_slice(&sample.stripes[number][lost..]);
        let shards = stripe
            .chunks_mut(shard)
            .chain(parities[number].chunks_mut(shard));
        let mut shards: Vec<_> = shards.zip((0..n).map(|index| index >= n - k)).collect();
        Ok(coder.reconstruct_data(&mut shards)?)
    })
}

fn decode_with(
    sample: &Sample,
    peer: (&'static str, Target),
    mut decode: impl FnMut(usize, &mut [u8]) -> Result<()>,
) -> Result<Row> {
    let mut stripe = vec![0; sample.code.stripe_bytes()];
    decode(0, &mut stripe)?;
    ensure!(stripe == sample.stripes[0], "{} decoded wrongly", peer.0);
    decode_beside(
        sample,
        peer,
        &mut sample.rate(|number| decode(number, &mut stripe)),
    )
}
