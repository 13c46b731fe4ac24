//! Cutting a job into groups of rows whose sums fit in the registers.

use std::ops::Range;

use super::{Job, LINE_BYTES};

/// Every group of rows reads the same inputs, so they are taken this much at a time, which stays
/// in the first-level cache.
const INPUT_BYTES: usize = 16 << 10;

/// Does a range of the bytes of a job with one particular number of rows.
///
/// # Safety
///
/// As for [`Simd::run`].
pub(super) type Group = unsafe fn(&Job, Range<usize>);

/// One instruction set's loops at one vector width. There is one only if this CPU can run it.
#[derive(Clone, Copy)]
pub(super) struct Simd {
    pub(super) vector_bytes: usize,
    /// The loops for one row, two rows, and so on.
    pub(super) groups: &'static [Group],
    /// The loops for two balanced rows, three, and so on, as far as they are the quicker ones.
    pub(super) balanced_groups: &'static [Group],
    /// `sum += factor × row`, as far as both have whole vectors.
    pub(super) add_multiple: unsafe fn(&mut [u8], u8, &[u8]),
}

impl Simd {
    /// The part of `length` that is whole vectors.
    #[inline]
    pub(super) fn whole(&self, length: usize) -> usize {
        length & !(self.vector_bytes - 1)
    }

    /// Does `bytes` of a job.
    ///
    /// # Safety
    ///
    /// As for [`super::Kernel::run`], with a length of `bytes.end`. `bytes` is whole vectors.
    #[inline]
    pub(super) unsafe fn run(&self, job: &Job, bytes: Range<usize>) {
        let rows = job.rows.len();
        let balanced = (self.balanced_groups.get(rows.wrapping_sub(2))).filter(|_| job.balanced);
        // SAFETY: the caller's promise, and each loop gets its own number of rows.
        unsafe {
            match balanced.or(self.groups.get(rows.wrapping_sub(1))) {
                Some(group) => group(job, bytes),
                None => self.run_in_groups(job, bytes),
            }
        }
    }

    /// As [`Self::run`], for any number of rows.
    unsafe fn run_in_groups(&self, job: &Job, bytes: Range<usize>) {
        // The groups are of about one size, since loading the inputs for a row or two left over
        // would cost as much as their arithmetic.
        let groups = job.rows.len().div_ceil(self.groups.len());
        let step = (INPUT_BYTES / job.inputs.len() + 1).next_multiple_of(2 * LINE_BYTES);
        for start in bytes.clone().step_by(step) {
            let mut rest = job.rows;
            for left in (1..=groups).rev() {
                let rows;
                (rows, rest) = rest.split_at(rest.len().div_ceil(left));
                // A copy may be of any row's output, so the last group makes them all.
                let copies = if rest.is_empty() { job.copies } else { &[] };
                let part = Job {
                    rows,
                    copies,
                    ..*job
                };
                // SAFETY: the caller's promise covers every row, and a step is whole vectors.
                unsafe { self.groups[rows.len() - 1](&part, start..bytes.end.min(start + step)) }
            }
        }
    }
}
