//! The buffers of one pass of a circuit, in which the kernel finds symbols by number.

use std::marker::PhantomData;

use super::{CHOSEN, Job, Kernel, PREFETCH_BYTES, Row, RunCopy, prefetch};
use crate::algebra::Matrix;

/// A symbol's home: a buffer, and a position in it. Circuits hold millions, so it is one word.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Place(u32);

impl Place {
    const POSITION_BITS: u32 = 22;

    pub(crate) fn new(buffer: usize, position: usize) -> Self {
        assert!(position >> Self::POSITION_BITS == 0 && buffer >> (32 - Self::POSITION_BITS) == 0);
        Self((buffer << Self::POSITION_BITS | position) as u32)
    }

    pub(crate) fn buffer(self) -> usize {
        (self.0 >> Self::POSITION_BITS) as usize
    }

    fn position(self) -> usize {
        (self.0 & ((1 << Self::POSITION_BITS) - 1)) as usize
    }
}

struct BorrowedBuffer {
    start: *mut u8,
    stride: usize,
    /// How many runs lie wholly inside it, and how many of those may be written: all or none.
    readable: usize,
    writable: usize,
}

/// Borrowed buffers, each with a run of `length` bytes at every multiple of its stride.
pub(crate) struct Memory<'a> {
    kernel: &'a Kernel,
    length: usize,
    buffers: Vec<BorrowedBuffer>,
    inputs: Vec<*const u8>,
    rows: Vec<Row>,
    copies: Vec<RunCopy>,
    borrowed: PhantomData<&'a mut [u8]>,
}

impl<'a> Memory<'a> {
    pub(crate) fn new(length: usize) -> Self {
        Self::with_kernel(&CHOSEN, length)
    }

    pub(super) fn with_kernel(kernel: &'a Kernel, length: usize) -> Self {
        Self {
            kernel,
            length,
            buffers: Vec::new(),
            inputs: Vec::new(),
            rows: Vec::new(),
            copies: Vec::new(),
            borrowed: PhantomData,
        }
    }

    /// Adds the next buffer, for reading.
    pub(crate) fn share(&mut self, bytes: &'a [u8], stride: usize) {
        self.push(bytes.as_ptr().cast_mut(), bytes.len(), stride, false);
    }

    /// Adds the next buffer, for reading and writing.
    pub(crate) fn lend(&mut self, bytes: &'a mut [u8], stride: usize) {
        self.push(bytes.as_mut_ptr(), bytes.len(), stride, true);
    }

    /// Writes the product of each of the matrix's `rows` and `inputs` to the output in its
    /// position. With `balanced`, they are all the rows of a matrix that [`Matrix::is_balanced`].
    /// Each of `copies` then takes an input or an output to a second place.
    pub(crate) fn multiply(
        &mut self,
        matrix: &Matrix,
        rows: &[u32],
        balanced: bool,
        inputs: &[Place],
        outputs: &[Place],
        copies: &[[Place; 2]],
    ) {
        assert_eq!(inputs.len(), matrix.columns());
        assert!(!rows.is_empty() && rows.len() == outputs.len());
        let buffers = &self.buffers[..];
        self.inputs.clear();
        self.inputs
            .extend(inputs.iter().map(|&input| source(buffers, input)));
        self.rows.clear();
        self.rows
            .extend(rows.iter().zip(outputs).map(|(&row, &output)| Row {
                factors: matrix.row(row as usize).as_ptr(),
                output: target(buffers, output),
            }));
        self.copies.clear();
        self.copies.extend(copies.iter().map(|&[from, to]| RunCopy {
            from: source(buffers, from),
            to: target(buffers, to),
        }));
        let job = Job {
            inputs: &self.inputs,
            rows: &self.rows,
            copies: &self.copies,
            add: false,
            balanced,
        };
        // SAFETY: each run was checked to lie in a borrowed buffer, and each output in an exclusive
        // one. Runs of a buffer are a stride apart, which is at least their length.
        unsafe { self.kernel.run(&job, self.length) }
    }

    #[inline]
    pub(crate) fn copy(&mut self, from: Place, to: Place) {
        let (from, to) = (source(&self.buffers, from), target(&self.buffers, to));
        prefetch(from.wrapping_add(PREFETCH_BYTES));
        prefetch(to.wrapping_add(PREFETCH_BYTES));
        // SAFETY: as in `multiply`.
        unsafe {
            // The largest codes copy a cache line at a time, for which a call is too slow.
            match self.length {
                64 => std::ptr::copy(from, to, 64),
                length => std::ptr::copy(from, to, length),
            }
        }
    }

    fn push(&mut self, start: *mut u8, bytes: usize, stride: usize, writable: bool) {
        assert!(stride >= self.length);
        let readable = (bytes.checked_sub(self.length)).map_or(0, |spare| spare / stride + 1);
        self.buffers.push(BorrowedBuffer {
            start,
            stride,
            readable,
            writable: if writable { readable } else { 0 },
        });
    }
}

#[inline]
fn source(buffers: &[BorrowedBuffer], place: Place) -> *const u8 {
    let buffer = &buffers[place.buffer()];
    assert!(place.position() < buffer.readable);
    buffer.start.wrapping_add(place.position() * buffer.stride)
}

#[inline]
fn target(buffers: &[BorrowedBuffer], place: Place) -> *mut u8 {
    let buffer = &buffers[place.buffer()];
    assert!(place.position() < buffer.writable);
    buffer.start.wrapping_add(place.position() * buffer.stride)
}
