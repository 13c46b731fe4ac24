//! Reed–Solomon beside the fastest of its peers, each at its best.
//!
//! Every side reads the same aligned shards, applies the same matrix, prepared beforehand, and
//! reuses its aligned output. Encoding writes the parity shards. Decoding gives the whole stripe in
//! one buffer, from the last k shards. A peer's kernel and piece size are found by trial.

use std::array;
use std::cell::{Cell, LazyCell, RefCell};
use std::time::Duration;

use crate::measure::{SAMPLES, Side, cpu_rate_over, interleave_all};
use crate::table::{Row, Table, Target, Unit};
use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use planaria_scheme::Scheme;
use rusty_erasure::compat::reed_solomon_erasure_matrix;

use super::peers::{MAX_SHARDS, PEERS, Peer, Routine};
use super::sample::{Aligned, Sample, code, noise};

const TARGET: Target = Target::AtLeast(1.3);

/// How much of each shard a peer may be given in one call. It is also tried on whole shards.
const PIECES: [usize; 8] = [128, 256, 512, 1 << 10, 2 << 10, 4 << 10, 8 << 10, 16 << 10];

/// Each way to call a peer gets this many short samples.
const TRIALS: usize = 3;
const TRIAL_TIME: Duration = Duration::from_millis(4);

/// Trials are noisy, so this many of a peer's best ways are measured in full, and the best counts.
const FINALISTS: usize = 3;

#[derive(Clone, Copy, PartialEq)]
enum Work {
    Encode,
    Decode,
}

pub(super) fn rows(table: &mut Table) -> Result<()> {
    for cached in [false, true] {
        for (n, k) in [(14, 10), (30, 20)] {
            let code = code(Scheme::DRs, (n, k, k), None)?;
            let sample = LazyCell::new(|| {
                let sample = match cached {
                    true => Sample::of(code.clone(), vec![noise(code.stripe_bytes())]),
                    false => Sample::new(code),
                };
                sample.expect("the code takes its own stripes")
            });
            let (place, target) = match cached {
                true => (", in cache", Target::None),
                false => ("", TARGET),
            };
            for (work, verb) in [(Work::Encode, "encode"), (Work::Decode, "decode")] {
                let name = format!("reed-solomon {k}+{} {verb}{place}", n - k);
                table.row(&name, || race(&Task::new(&sample, work)?, target))?;
            }
        }
    }
    Ok(())
}

/// One way to call a peer.
#[derive(Clone, Copy)]
struct Way<'a> {
    peer: &'static str,
    routine: &'a Routine,
    piece: usize,
    /// Whether decoding copies a piece's surviving data before its arithmetic, or after.
    copy_first: bool,
}

/// What a peer has to do to each stripe.
struct Task<'a> {
    sample: &'a Sample,
    work: Work,
    k: usize,
    shard: usize,
    /// n − k rows of k elements.
    matrix: Vec<u8>,
    output: RefCell<Aligned>,
}

impl<'a> Task<'a> {
    fn new(sample: &'a Sample, work: Work) -> Result<Self> {
        let (params, shard) = (sample.code.design().params(), sample.code.symbol_bytes());
        let (n, k) = (params.n(), params.k());
        let generator = reed_solomon_erasure_matrix(k, n - k)?;
        let (matrix, shards) = match work {
            Work::Encode => (generator.parity_bytes().to_vec(), n - k),
            Work::Decode => {
                let inverse = generator.select_rows(&Vec::from_iter(n - k..n))?.invert()?;
                (inverse.as_bytes()[..(n - k) * k].to_vec(), k)
            }
        };
        Ok(Self {
            sample,
            work,
            k,
            shard,
            matrix,
            output: RefCell::new(Aligned::zeroed(shards * shard)),
        })
    }

    fn ways<'r>(&self, peer: &'static str, routines: &'r [Routine]) -> Vec<Way<'r>> {
        let orders = match self.work {
            Work::Encode => &[false][..],
            Work::Decode => &[false, true],
        };
        let mut ways = Vec::new();
        for routine in routines {
            for piece in PIECES.into_iter().chain([self.shard]) {
                ways.extend(orders.iter().map(|&copy_first| Way {
                    peer,
                    routine,
                    piece,
                    copy_first,
                }));
            }
        }
        ways
    }

    /// Does one stripe, a piece of every shard at a time, and allocates nothing.
    fn run(&self, way: Way, stripe: usize) {
        let blocks = &self.sample.blocks[stripe];
        let sources: &[Bytes] = match self.work {
            Work::Encode => &blocks[..self.k],
            Work::Decode => self.sample.last_k(blocks),
        };
        let (rows, mut output) = (self.matrix.len() / self.k, self.output.borrow_mut());
        let mut shards = output.chunks_exact_mut(self.shard);
        let count = shards.len();
        let mut shards: [_; MAX_SHARDS] = array::from_fn(|_| shards.next().unwrap_or_default());
        let mut inputs = [&[][..]; MAX_SHARDS];
        let mut outputs: [&mut [u8]; MAX_SHARDS] = Default::default();
        for start in (0..self.shard).step_by(way.piece) {
            let length = way.piece.min(self.shard - start);
            for (input, source) in inputs.iter_mut().zip(sources) {
                *input = &source[start..start + length];
            }
            for (output, rest) in outputs.iter_mut().zip(&mut shards[..count]) {
                (*output, *rest) = std::mem::take(rest).split_at_mut(length);
            }
            let (computed, kept) = outputs[..count].split_at_mut(rows);
            let mut copy = || {
                let pieces = kept.iter_mut().zip(&inputs);
                pieces.for_each(|(output, input)| output.copy_from_slice(input));
            };
            if way.copy_first {
                copy();
            }
            (way.routine.apply)(&inputs[..self.k], computed);
            if !way.copy_first {
                copy();
            }
        }
    }

    /// Checks that a way gives the same bytes as we do.
    fn check(&self, way: Way) -> Result<()> {
        self.output.borrow_mut().fill(0);
        self.run(way, 0);
        let expected = match self.work {
            Work::Encode => &self.sample.blocks[0][self.k..],
            Work::Decode => &self.sample.blocks[0][..self.k],
        };
        let same = self.output.borrow().chunks(self.shard).eq(expected);
        ensure!(
            same,
            "{} ({}) gave other bytes",
            way.peer,
            way.routine.kernel
        );
        Ok(())
    }

    /// The ways that did best in short trials.
    fn finalists<'r>(&self, ways: Vec<Way<'r>>) -> Result<Vec<Way<'r>>> {
        ways.iter().try_for_each(|&way| self.check(way))?;
        // The trials share one turn, so that none finds in the cache what the one before it read.
        let calls = &Cell::new(0);
        let trial = |&way| {
            cpu_rate_over(TRIAL_TIME, 1, move |_| {
                self.run(way, self.sample.turn(calls.replace(calls.get() + 1)));
                Ok(())
            })
        };
        let mut trials: Vec<_> = ways.iter().map(trial).collect();
        let mut sides: Vec<_> = trials.iter_mut().map(|side| side as Side).collect();
        let rates = interleave_all(TRIALS, &mut sides)?;
        let ranked = fastest_first(&ways, &rates).into_iter();
        Ok(ranked.take(FINALISTS).map(|(way, _)| way).collect())
    }

    fn our_side(&self, hashed: bool) -> Result<Box<dyn FnMut() -> Result<f64> + 'a>> {
        Ok(match self.work {
            Work::Encode => Box::new(self.sample.encoding(hashed)),
            Work::Decode => Box::new(self.sample.decoding(hashed)?),
        })
    }
}

fn fastest_first<'r>(ways: &[Way<'r>], rates: &[f64]) -> Vec<(Way<'r>, f64)> {
    let mut ranked = Vec::from_iter(ways.iter().copied().zip(rates.iter().copied()));
    ranked.sort_by(|a, b| b.1.total_cmp(&a.1));
    ranked
}

/// Our side beside the fastest peer. The note has each peer's best rate, and how it got it.
fn race(task: &Task, target: Target) -> Result<Row> {
    let routines = PEERS.map(|peer| (peer.name, (peer.routines)(&task.matrix, task.k)));
    let mut ways = Vec::new();
    for (peer, routines) in &routines {
        ways.extend(task.finalists(task.ways(peer, routines))?);
    }
    let mut sides = vec![task.our_side(false)?, task.our_side(true)?];
    for &way in &ways {
        sides.push(Box::new(task.sample.rate(move |stripe| {
            task.run(way, stripe);
            Ok(())
        })));
    }
    let mut sides: Vec<_> = sides.iter_mut().map(|side| side as Side).collect();
    let rates = interleave_all(SAMPLES, &mut sides)?;
    let (ours, hashed, ranked) = (rates[0], rates[1], fastest_first(&ways, &rates[2..]));

    let mut note = format!("{} with hashing", Unit::Bytes.show(hashed));
    for Peer { name, .. } in PEERS {
        let best = ranked.iter().find(|(way, _)| way.peer == name);
        let (way, rate) = best.context("a peer has no kernel")?;
        let (rate, kernel, piece) = (Unit::Bytes.show(*rate), way.routine.kernel, way.piece);
        note += &format!("; {name} {rate} ({kernel}, pieces of {piece})");
    }
    let (fastest, theirs) = ranked[0];
    Ok(Row {
        unit: Unit::Bytes,
        ours,
        peer: fastest.peer,
        theirs,
        target,
        note,
    })
}
