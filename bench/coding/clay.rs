//! Exact minimum-storage repair at (14,10,13), beside the clay-codes crate.
//!
//! Both codes have 256 symbols in a block and get the same stripes. The crate is called through its
//! entry points that copy and allocate the least.

use std::cell::LazyCell;
use std::hint::black_box;

use crate::measure::cpu_rate;
use crate::table::{Row, Table, Target};
use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use clay_codes::ClayCode;
use planaria_coding::{Input, Transform};
use planaria_scheme::Scheme;

use super::sample::{Aligned, OBJECT_BYTES, Sample, code, compare};

const PEER: &str = "clay-codes";
const TARGET: Target = Target::AtLeast(1.5);
const N: usize = 14;
const K: usize = 10;

pub(super) fn rows(table: &mut Table) -> Result<()> {
    let code = code(Scheme::DMsr, (N, K, N - 1), Some(OBJECT_BYTES))?;
    let sample = LazyCell::new(|| Sample::new(code).expect("the code takes its own stripes"));
    let clay = ClayCode::new(K, N - K, N - 1)?;
    table.row("exact msr (14,10,13) encode", || {
        encode(&sample, &clay, false)
    })?;
    table.row("exact msr (14,10,13) encode, data copied", || {
        encode(&sample, &clay, true)
    })?;
    table.row("exact msr (14,10,13) repair", || repair(&sample, &clay))
}

/// The crate always copies the data into its first k blocks, where ours are views. With `copied` our
/// side makes that copy too.
fn encode(sample: &Sample, clay: &ClayCode, copied: bool) -> Result<Row> {
    let chunk_bytes = clay.chunk_size(sample.code.stripe_bytes());
    // An odd number of cache lines apart, so that the chunks do not compete for the cache's sets.
    let stride = (chunk_bytes.div_ceil(64) | 1) * 64;
    let mut chunks = Aligned::zeroed(N * stride);
    let chunks = chunks.chunks_mut(stride);
    let mut chunks: Vec<_> = chunks.map(|chunk| &mut chunk[..chunk_bytes]).collect();
    let mut theirs =
        sample.rate(|number| Ok(clay.encode_into(&sample.stripes[number], &mut chunks)?));
    let mut copy = Aligned::zeroed(sample.code.stripe_bytes());
    let mut ours = sample.rate(|number| {
        if copied {
            black_box(&mut copy).copy_from_slice(&sample.stripes[number]);
        }
        black_box(
            sample
                .encoder
                .encode_unhashed(sample.stripes[number].clone())?,
        );
        Ok(())
    });
    let target = if copied { Target::None } else { TARGET };
    compare(
        PEER,
        target,
        [&mut ours, &mut sample.encoding(true), &mut theirs],
    )
}

/// The newcomer's work, in bytes restored, for each of the n fragments in turn. Helpers do no
/// arithmetic in either code.
fn repair(sample: &Sample, clay: &ClayCode) -> Result<Row> {
    let block_bytes = sample.code.max_block_bytes();
    let cases = 0..sample.stripes.len() / N * N;
    let ours = cases.clone().map(|case| our_case(sample, case));
    let ours = ours.collect::<Result<Vec<_>>>()?;
    let theirs = cases.map(|case| their_case(clay, &sample.stripes[case], case % N));
    let theirs = theirs.collect::<Result<Vec<_>>>()?;
    let repairing = |hashed: bool| {
        let ours = &ours;
        cpu_rate(block_bytes, move |call| {
            let (transform, parts) = &ours[call % ours.len()];
            let blocks = transform.apply(parts)?;
            black_box(hashed.then(|| blake3::hash(&blocks[0])));
            Ok(())
        })
    };
    let mut theirs = cpu_rate(block_bytes, |call| {
        let parts: Vec<_> = theirs[call % theirs.len()]
            .iter()
            .map(Option::as_deref)
            .collect();
        black_box(clay.repair_rows(call % N, &parts, block_bytes)?);
        Ok(())
    });
    compare(
        PEER,
        TARGET,
        [&mut repairing(false), &mut repairing(true), &mut theirs],
    )
}

/// The newcomer's step for one stripe, and what its helpers sent.
fn our_case(sample: &Sample, stripe: usize) -> Result<(Transform, Vec<Bytes>)> {
    let lost = stripe % N;
    let (plan, blocks) = (sample.plan(lost..lost + 1)?, &sample.blocks[stripe]);
    let newcomer = plan.steps().last().context("the plan is empty")?;
    let mut parts = Vec::new();
    for input in &newcomer.inputs {
        if let Input::Output(port) = input {
            let helper = &plan.steps()[usize::from(port.step)];
            let block = std::slice::from_ref(&blocks[helper.site.get()]);
            let part = helper.op.prepare(&sample.code)?.apply(block)?.remove(0);
            parts.push(Aligned::copy_of(&part));
        }
    }
    let transform = newcomer.op.prepare(&sample.code)?;
    ensure!(
        transform.apply(&parts)?[0] == blocks[lost],
        "we repaired wrongly"
    );
    Ok((transform, parts))
}

fn their_case(clay: &ClayCode, stripe: &[u8], lost: usize) -> Result<Vec<Option<Bytes>>> {
    let chunks = clay.encode(stripe);
    let helpers: Vec<_> = (0..N).filter(|&index| index != lost).collect();
    let mut parts = vec![None; N];
    for (helper, wanted) in clay.minimum_to_repair(lost, &helpers)? {
        let symbols: Vec<_> = chunks[helper]
            .chunks(chunks[0].len() / clay.sub_chunk_no)
            .collect();
        let part: Vec<_> = wanted.iter().map(|&at| symbols[at]).collect();
        parts[helper] = Some(Aligned::copy_of(&part.concat()));
    }
    let lent: Vec<_> = parts.iter().map(Option::as_deref).collect();
    let repaired = clay.repair_rows(lost, &lent, chunks[0].len())?;
    ensure!(repaired == chunks[lost], "{PEER} repaired wrongly");
    Ok(parts)
}
