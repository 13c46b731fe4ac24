//! Every code at (30,20,25), against the kernel's rate for the multiply-adds that it needs.
//!
//! The counts come from each construction's mathematics, and never from the circuits that we run. A
//! matrix counts rows × columns, less the rows that only copy a symbol. Copies count nothing.

use std::cell::LazyCell;

use crate::measure::{SAMPLES, Side, interleave};
use crate::table::{Row, Table, Target, Unit};
use anyhow::Result;
use planaria_scheme::Scheme;

use super::sample::{OBJECT_BYTES, PAPER, Sample, code};

const N: f64 = PAPER.0 as f64;
const K: f64 = PAPER.1 as f64;
const D: f64 = PAPER.2 as f64;
/// The parity fragments, and the data fragments that a decode lacks.
const R: f64 = N - K;
/// The newcomers of a repair, which are the last fragments.
const T: f64 = N - D;

/// A multiplication in GF(2^16) is four on half-symbols, or three in a matrix so large that the sums
/// of Karatsuba's method are as nothing.
const SMALL: f64 = 4.0 / 2.0;
const LARGE: f64 = 3.0 / 2.0;

/// Multiply-adds of one symbol for one stripe. None where another scheme's row is the same work.
struct Needs {
    encode: Option<f64>,
    decode: Option<f64>,
    repair: f64,
}

impl Needs {
    fn new(encode: f64, decode: f64, repair: f64) -> Self {
        Self {
            encode: Some(encode),
            decode: Some(decode),
            repair,
        }
    }

    fn repair(repair: f64) -> Self {
        Self {
            encode: None,
            decode: None,
            repair,
        }
    }
}

/// What one fragment of the MBR code takes: k columns of height d, and d − k of height k.
const MBR_FRAGMENT: f64 = K * D + (D - K) * K;

fn product_matrix_mbr() -> Needs {
    // By symmetry, only entries whose row and column are both missing need solving.
    let decode = R * K * (D - K) + R * (R + 1.0) / 2.0 * D;
    Needs::new(R * MBR_FRAGMENT, decode, T * D * D + T * (D - K) * D)
}

fn wang_zhang() -> Needs {
    let (width, alpha) = (D + T, 2.0 * D + T - 1.0);
    let row = K * D + (width - K) * K;
    let column = (K - 1.0) * width + (D - K) * K;
    let decode = R * K * (D - K) + R * K * (width - K) + R * R * D;
    let help = alpha + T * (width + D);
    let newcomer = (D - K) * D + T * D + (width - K) * width;
    Needs::new(R * (row + column), decode, D * help + T * newcomer)
}

/// Each layer finds its unknowns from the other symbols of its checks. The systems of tied layers
/// are left out.
fn li_wang_hu_ye() -> Needs {
    let s = D - K + 1.0;
    let groups = N / s;
    let (layers, others) = (s.powf(groups), N + groups * (s - 1.0) - R);
    // An absent fragment's symbol is only needed if another layer borrows it.
    let unknowns = s + (R - s) * (s - 1.0) / s;
    Needs::new(
        layers * R * others,
        layers * R * others,
        T * layers / s * unknowns * others,
    )
}

/// Storing is Reed–Solomon in α layers. Decoding is timed once every fragment has been repaired.
fn network(alpha: f64, stripe: f64, repair: f64) -> Needs {
    let dimension = stripe / alpha;
    Needs::new((N - dimension) * stripe, LARGE * stripe * stripe, repair)
}

fn cases() -> [(&'static str, Scheme, Option<usize>, Needs); 9] {
    let (single, multi) = (D - K + 1.0, D - K + T);
    let kept = multi + T - 1.0;
    let cooperative = SMALL * T * (D * multi + kept * D + multi * kept);
    let led = |alpha: f64| SMALL * D * T * alpha + LARGE * T * alpha * D * T;
    let distributed = SMALL * T * 2.0 * D * single;
    [
        ("d-rs", Scheme::DRs, None, Needs::repair(T * K)),
        ("c-mbr", Scheme::CMbr, None, Needs::repair(T * MBR_FRAGMENT)),
        ("d-mbr", Scheme::DMbr, None, product_matrix_mbr()),
        ("d-mbcr", Scheme::DMbcr, None, wang_zhang()),
        (
            "d-msr exact",
            Scheme::DMsr,
            Some(OBJECT_BYTES),
            li_wang_hu_ye(),
        ),
        (
            "d-msr network",
            Scheme::DMsr,
            None,
            network(single, K * single, distributed),
        ),
        (
            "d-mscr",
            Scheme::DMscr,
            None,
            network(multi, K * multi, cooperative),
        ),
        (
            "c-msmr",
            Scheme::CMsmr,
            None,
            network(multi, K * multi, led(multi)),
        ),
        (
            "c-mbmr",
            Scheme::CMbmr,
            None,
            network(D, K * (2.0 * D - K + T) / 2.0, led(D)),
        ),
    ]
}

pub(super) fn rows(table: &mut Table) -> Result<()> {
    let plain = code(Scheme::DRs, PAPER, None)?;
    let kernel = LazyCell::new(|| Sample::new(plain).expect("the code takes its own stripes"));
    for (name, scheme, size, needs) in cases() {
        let names =
            ["encode", "decode", "repair"].map(|work| format!("kernel share {name} {work}"));
        if !names.iter().any(|name| table.wants(name)) {
            continue;
        }
        let mut sample = Sample::new(code(scheme, PAPER, size)?)?;
        if let Some(needed) = needs.encode {
            table.row(&names[0], || {
                share(
                    &kernel,
                    &sample,
                    needed,
                    &mut sample.encoding(false),
                    &mut sample.encoding(true),
                )
            })?;
        }
        if !sample.code.is_exact() {
            sample.churn()?;
        }
        if let Some(needed) = needs.decode {
            table.row(&names[1], || {
                share(
                    &kernel,
                    &sample,
                    needed,
                    &mut sample.decoding(false)?,
                    &mut sample.decoding(true)?,
                )
            })?;
        }
        table.row(&names[2], || {
            share(
                &kernel,
                &sample,
                needs.repair,
                &mut sample.repairing(false)?,
                &mut sample.repairing(true)?,
            )
        })?;
    }
    Ok(())
}

/// The kernel's rate is that of one dense 10×20 matrix on as much data: Reed–Solomon's encoding.
fn share(kernel: &Sample, sample: &Sample, needed: f64, bare: Side, hashed: Side) -> Result<Row> {
    let [bare, hashed, plain] = interleave(SAMPLES, [bare, hashed, &mut kernel.encoding(false)])?;
    let per_byte = needed * sample.code.symbol_bytes() as f64 / sample.code.stripe_bytes() as f64;
    let [shown, hashed] = [bare, hashed].map(|rate| Unit::Bytes.show(rate));
    Ok(Row {
        unit: Unit::MultiplyAdds,
        ours: bare * per_byte,
        peer: "the kernel",
        theirs: plain * R,
        target: Target::AtLeast(0.7),
        note: format!("{per_byte:.1} a byte: {shown}, {hashed} with hashing"),
    })
}
