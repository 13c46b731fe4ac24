//! More cores and larger objects, with hashing.

use std::hint::black_box;
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{env, fs, thread};

use crate::measure::{SAMPLES, interleave, median, wall_seconds};
use crate::table::{Row, Table, Target, Unit};
use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use cpu_time::ThreadTime;
use planaria_coding::ManifestBuilder;
use planaria_scheme::Scheme;

use super::sample::{ID, OBJECT_BYTES, PAPER, Sample, code, noise};

/// Makes this program run [`stream`], so that the peak memory is that object's alone.
pub(super) const STREAM_FLAG: &str = "--stream";

const SCHEMES: [Scheme; 3] = [Scheme::DRs, Scheme::DMbr, Scheme::DMsr];

pub(super) fn rows(table: &mut Table) -> Result<()> {
    for scheme in SCHEMES {
        let sample = || Sample::new(code(scheme, PAPER, Some(OBJECT_BYTES))?);
        table.row(&format!("two cores {scheme} encode"), || {
            let sample = sample()?;
            two_cores(&sample, &|number| {
                black_box(
                    sample
                        .encoder
                        .encode(number as u64, sample.stripes[number].clone())?,
                );
                Ok(())
            })
        })?;
        table.row(&format!("two cores {scheme} decode"), || {
            let sample = sample()?;
            let decoder = sample.decoder()?;
            two_cores(&sample, &|number| {
                black_box(decoder.decode(number as u64, sample.last_k(&sample.blocks[number]))?);
                Ok(())
            })
        })?;
    }
    SCHEMES
        .into_iter()
        .try_for_each(|scheme| ten_times(table, scheme))
}

fn two_cores(sample: &Sample, work: &(dyn Fn(usize) -> Result<()> + Sync)) -> Result<Row> {
    let stripes = sample.stripes.len();
    let rate = |threads: usize| {
        let next = AtomicUsize::new(0);
        let worker = || {
            let calls = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
            calls.take_while(|&call| call < stripes).try_for_each(work)
        };
        let seconds = wall_seconds(|| {
            thread::scope(|scope| {
                let workers: Vec<_> = (0..threads).map(|_| scope.spawn(worker)).collect();
                workers
                    .into_iter()
                    .try_for_each(|worker| worker.join().ok().context("a worker panicked")?)
            })
        })?;
        Ok((stripes * sample.code.stripe_bytes()) as f64 / seconds)
    };
    let [ours, theirs] = interleave(SAMPLES / 2, [&mut || rate(2), &mut || rate(1)])?;
    Ok(Row {
        unit: Unit::Bytes,
        ours,
        peer: "one core",
        theirs,
        target: Target::AtLeast(1.7),
        note: String::new(),
    })
}

fn ten_times(table: &mut Table, scheme: Scheme) -> Result<()> {
    let names = ["time", "memory"].map(|what| format!("ten times the size {scheme} {what}"));
    if !names.iter().any(|name| table.wants(name)) {
        return Ok(());
    }
    let (mut large, mut small) = (Vec::new(), Vec::new());
    let times = interleave(
        SAMPLES / 3,
        [
            &mut || streamed(scheme, 10 * OBJECT_BYTES, &mut large),
            &mut || streamed(scheme, OBJECT_BYTES, &mut small),
        ],
    )?;
    let figures = [
        (Unit::Seconds, times, 11.0),
        (Unit::Memory, [large, small].map(median), 1.1),
    ];
    for (name, (unit, [ours, theirs], most)) in names.iter().zip(figures) {
        table.row(name, || {
            Ok(Row {
                unit,
                ours,
                peer: "32 MiB",
                theirs,
                target: Target::AtMost(most),
                note: String::new(),
            })
        })?;
    }
    Ok(())
}

/// The seconds that a child takes. Its peak memory joins `peaks`.
fn streamed(scheme: Scheme, size: usize, peaks: &mut Vec<f64>) -> Result<f64> {
    let arguments = [STREAM_FLAG, scheme.name(), &size.to_string()];
    let child = Command::new(env::current_exe()?).args(arguments).output()?;
    ensure!(
        child.status.success(),
        "{}",
        String::from_utf8_lossy(&child.stderr)
    );
    let report = String::from_utf8(child.stdout)?;
    let (seconds, peak) = report
        .trim()
        .split_once(' ')
        .context("the child said nothing")?;
    peaks.push(peak.parse()?);
    Ok(seconds.parse()?)
}

/// Encodes an object with its manifest, a stripe at a time, and decodes each stripe from the last k
/// blocks. Prints the CPU seconds and the peak resident bytes.
pub(super) fn stream(scheme: Scheme, size: usize) -> Result<()> {
    let code = code(scheme, PAPER, Some(size))?;
    let (data, start) = (noise(code.stripe_bytes()), ThreadTime::try_now()?);
    let empty = Sample::of(code.clone(), Vec::new())?;
    let (encoder, decoder) = (&empty.encoder, empty.decoder()?);
    let mut manifest = ManifestBuilder::new(&code, ID);
    for number in 0..code.stripes(size as u64) {
        let stripe = Bytes::copy_from_slice(&data[..code.data_bytes(size as u64, number)]);
        let encoded = encoder.encode(number, stripe.clone())?;
        manifest.push(&encoded);
        let decoded = decoder.decode_unverified(empty.last_k(encoded.blocks()))?;
        ensure!(decoded.starts_with(&stripe), "we decoded wrongly");
    }
    black_box(manifest.finish("sample", 0, Vec::new())?);
    let seconds = start.try_elapsed()?.as_secs_f64();
    let status = fs::read_to_string("/proc/self/status")?;
    let mut peak = status
        .split_whitespace()
        .skip_while(|word| *word != "VmHWM:");
    let kibibytes: u64 = peak.nth(1).context("the peak memory is unknown")?.parse()?;
    println!("{seconds} {}", kibibytes << 10);
    Ok(())
}
