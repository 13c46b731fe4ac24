//! The libraries that apply a GF(2^8) matrix to shards, behind one interface.

use std::io::{Write, stdout};

use crate::machine::cpu;
use anyhow::{Context, Result};
use reed_solomon_erasure::galois_8::{mul_slice, mul_slice_xor};
use rusty_erasure::compat::reed_solomon_erasure_matrix;
use tape_reed_solomon::ReedSolomon;
use tape_reed_solomon::gf::tables::RowTables;

use super::isal;

/// The most inputs, and the most outputs, of any row's matrix.
pub(super) const MAX_SHARDS: usize = 20;

/// A library, and how to prepare each of its kernels for a matrix with some number of columns.
pub(super) struct Peer {
    pub(super) name: &'static str,
    pub(super) routines: fn(&[u8], usize) -> Vec<Routine>,
}

/// ISA-L, and then the crates.
pub(super) const PEERS: [Peer; 4] = [
    Peer {
        name: "ISA-L",
        routines: isal::routines,
    },
    Peer {
        name: "tape-reed-solomon",
        routines: tape_routines,
    },
    Peer {
        name: "rusty_erasure",
        routines: rusty_erasure_routines,
    },
    Peer {
        name: "reed-solomon-erasure",
        routines: reed_solomon_erasure_routines,
    },
];

/// Writes each row's product with the inputs to an output.
type Apply = dyn Fn(&[&[u8]], &mut [&mut [u8]]);

/// One kernel of a library, prepared for one matrix.
pub(super) struct Routine {
    pub(super) kernel: &'static str,
    pub(super) apply: Box<Apply>,
}

impl Routine {
    pub(super) fn new(
        kernel: &'static str,
        apply: impl Fn(&[&[u8]], &mut [&mut [u8]]) + 'static,
    ) -> Self {
        let apply = Box::new(apply);
        Self { kernel, apply }
    }
}

/// clay-codes does its arithmetic with this crate, which chooses its own instructions. Its encoder
/// may use an FFT in place of the matrix.
fn tape_routines(matrix: &[u8], k: usize) -> Vec<Routine> {
    let rows = matrix.len() / k;
    let tables = RowTables::new(matrix.chunks(k).map(Vec::from).collect(), k);
    let mut routines = vec![Routine::new("matrix", move |inputs, outputs| {
        tables.apply(inputs, outputs);
    })];
    if reed_solomon_erasure_matrix(k, rows).is_ok_and(|code| code.parity_bytes() == matrix)
        && let Ok(coder) = ReedSolomon::new(k, rows)
    {
        routines.push(Routine::new("encoder", move |inputs, outputs| {
            let encoded = coder.encode_sep(inputs, outputs);
            encoded.expect("the shards fit the code");
        }));
    }
    routines
}

fn rusty_erasure_routines(matrix: &[u8], _: usize) -> Vec<Routine> {
    let mut kernels = Vec::from_iter(
        ["auto", "avx2"]
            .into_iter()
            .filter_map(rusty_erasure::kernels_named),
    );
    kernels.dedup_by_key(|kernels| kernels.name);
    let routine = |kernels: rusty_erasure::kernel::Kernels| {
        let tables = (kernels.init)(matrix);
        Routine::new(kernels.name, move |inputs, outputs| {
            (kernels.encode)(&tables, inputs, outputs);
        })
    };
    kernels.into_iter().map(routine).collect()
}

/// This is the loop of the crate's coder, which would look its matrix up again for every piece that
/// it decodes. The crate's kernel is chosen when it is built.
fn reed_solomon_erasure_routines(matrix: &[u8], k: usize) -> Vec<Routine> {
    let matrix = matrix.to_vec();
    vec![Routine::new("as built", move |inputs, outputs| {
        for (column, input) in inputs.iter().enumerate() {
            for (row, output) in outputs.iter_mut().enumerate() {
                match column {
                    0 => mul_slice(matrix[row * k], input, output),
                    _ => mul_slice_xor(matrix[row * k + column], input, output),
                }
            }
        }
    })]
}

/// Prints what the figures depend on.
pub(super) fn introduce() -> Result<()> {
    let mut out = stdout();
    writeln!(out, "- CPU: {}", cpu())?;
    writeln!(out, "- our kernel: {}", planaria_coding::kernel_name())?;
    writeln!(out, "- ISA-L {}", isal::version())?;
    let crates = PEERS[1..].iter().map(|peer| peer.name);
    for name in crates.chain(["clay-codes"]) {
        writeln!(out, "- {name} {}", locked_version(name)?)?;
    }
    Ok(writeln!(out)?)
}

fn locked_version(name: &str) -> Result<&'static str> {
    let entry = format!("name = \"{name}\"\nversion = \"");
    let found = include_str!("../../Cargo.lock").split_once(&entry);
    let version = found.and_then(|(_, rest)| rest.split('"').next());
    version.with_context(|| format!("{name} is not in Cargo.lock"))
}
