//! What a repair costs before any data moves, beside what its arithmetic then costs.

use std::hint::black_box;

use crate::measure::{SAMPLES, cpu_rate, interleave};
use crate::table::{Row, Table, Target, Unit};
use anyhow::Result;
use planaria_coding::{Method, Runner, plan};
use planaria_scheme::Scheme;

use super::sample::{OBJECT_BYTES, PAPER, Sample, code, noise};

const SMALL_BYTES: usize = 64 << 10;

pub(super) fn rows(table: &mut Table) -> Result<()> {
    use Scheme::{CMbmr, DMbcr, DMbr, DMscr, DMsr};
    for (scheme, params @ (n, k, d), size) in [
        (DMbr, PAPER, SMALL_BYTES),
        (DMbcr, PAPER, SMALL_BYTES),
        (DMsr, PAPER, SMALL_BYTES),
        (DMsr, PAPER, OBJECT_BYTES / 4),
        (DMscr, PAPER, SMALL_BYTES),
        (CMbmr, PAPER, SMALL_BYTES),
        (DMscr, (12, 6, 9), SMALL_BYTES),
    ] {
        let name = format!("setup {scheme} ({n},{k},{d}) {} KiB", size >> 10);
        table.row(&name, || {
            let mut sample = Sample::of(code(scheme, params, Some(size))?, vec![noise(size)])?;
            sample.churn()?;
            setup(&sample, d, SAMPLES)
        })?;
    }
    // The dearest plans that are allowed: the largest M, and the most newcomers with a large one.
    for (scheme, params @ (n, k, d)) in [(DMsr, (121, 104, 119)), (DMsr, (200, 38, 58))] {
        table.row(
            &format!("setup {scheme} ({n},{k},{d}) at the limit"),
            || {
                let mut sample = Sample::of(code(scheme, params, None)?, vec![noise(SMALL_BYTES)])?;
                sample.restore(k..n)?;
                sample.restore(0..k.min(n - k))?;
                setup(&sample, k, 1)
            },
        )?;
    }
    Ok(())
}

/// The plan for all but the first `live` fragments, and then every step's preparation.
fn setup(sample: &Sample, live: usize, samples: usize) -> Result<Row> {
    let (code, (live, missing)) = (&sample.code, sample.held.split_at(live));
    let missing: Vec<_> = missing.iter().map(|held| held.index).collect();
    let planned = |seed: usize| plan(code, live, &missing, Method::Scheme, seed as u64);
    let first = planned(0)?;
    let mut runner = Runner::new(code, &first)?;
    let [plan, prepare, run] = interleave(
        samples,
        [
            &mut cpu_rate(1, |seed| {
                black_box(planned(seed)?);
                Ok(())
            }),
            &mut cpu_rate(1, |_| {
                black_box(Runner::new(code, &first)?);
                Ok(())
            }),
            &mut cpu_rate(1, |_| {
                black_box(runner.run(|index| Some(sample.blocks[0][index.get()].clone()))?);
                Ok(())
            }),
        ],
    )?
    .map(f64::recip);
    Ok(Row {
        unit: Unit::Seconds,
        ours: plan + prepare,
        peer: "running the steps",
        theirs: run,
        target: Target::None,
        note: format!("{} of it to plan", Unit::Seconds.show(plan)),
    })
}
