//! What a large catalog costs a real controller: `bench/run scale [GROUP…]`.
//!
//! The groups are `failover`, with 100,000 objects on real nodes, and `million`, with nodes that
//! hold no data. Both need PostgreSQL. `packed` has five million objects in packs, and `packed-tenth`
//! a tenth as many. All need Linux.

#![allow(
    dead_code,
    unused_imports,
    reason = "it uses only part of the tests' cluster"
)]

#[path = "../../tests/cli/binary.rs"]
mod binary;
mod catalog;
#[path = "../../tests/cli/cluster/mod.rs"]
mod cluster;
#[cfg(target_os = "linux")]
mod failover;
#[path = "../harness.rs"]
mod harness;
#[cfg(target_os = "linux")]
mod million;
#[path = "../../tests/cli/optional.rs"]
mod optional;
#[cfg(target_os = "linux")]
mod packed;
mod stand_in;

use std::time::Instant;

fn main() {
    harness::run_groups(&[
        #[cfg(target_os = "linux")]
        ("failover", failover::run),
        #[cfg(target_os = "linux")]
        ("million", million::run),
        #[cfg(target_os = "linux")]
        ("packed-tenth", packed::run_a_tenth),
        #[cfg(target_os = "linux")]
        ("packed", packed::run),
    ]);
}

/// The seconds that `work` takes.
fn timed(work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64()
}

/// The median and the highest of some figures.
fn summarize(mut figures: Vec<f64>) -> String {
    figures.sort_by(f64::total_cmp);
    let (median, most) = (figures[figures.len() / 2], figures[figures.len() - 1]);
    format!(
        "median {median:.1}, at most {most:.1}, of {}",
        figures.len()
    )
}
