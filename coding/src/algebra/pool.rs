//! Buffers that come back when their blocks are dropped.
//!
//! A fresh buffer costs a page fault and a fill for every 4 KiB, which for Reed–Solomon is as much
//! as the arithmetic.

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use super::kernel::LINE_BYTES;

/// What an allocation has beyond its buffer, so that the buffer can start on a cache line. A vector
/// that straddles two lines takes two accesses.
const SLACK_BYTES: usize = LINE_BYTES - 1;

/// A pool never holds more than was once in use together, nor more than this.
const MAX_SPARE_BYTES: usize = 16 << 20;

#[derive(Default)]
struct Spare {
    buffers: Vec<Vec<u8>>,
    bytes: usize,
}

#[derive(Default)]
pub(super) struct Pool(Arc<Mutex<Spare>>);

impl Pool {
    /// A buffer of this length, with whatever an earlier stripe left in it.
    pub(super) fn take(&self, length: usize) -> Buffer {
        let length = length + SLACK_BYTES;
        let mut spare = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let found = (spare.buffers.iter()).rposition(|buffer| buffer.len() == length);
        let found = found.map(|at| spare.buffers.remove(at));
        spare.bytes -= found.as_ref().map_or(0, Vec::len);
        drop(spare);
        Buffer {
            bytes: found.unwrap_or_else(|| vec![0; length]),
            home: Arc::downgrade(&self.0),
        }
    }
}

pub(super) struct Buffer {
    bytes: Vec<u8>,
    home: Weak<Mutex<Spare>>,
}

impl Buffer {
    fn aligned(&self) -> Range<usize> {
        let start = self.bytes.as_ptr().addr().wrapping_neg() % LINE_BYTES;
        start..start + self.bytes.len() - SLACK_BYTES
    }
}

impl AsMut<[u8]> for Buffer {
    fn as_mut(&mut self) -> &mut [u8] {
        let aligned = self.aligned();
        &mut self.bytes[aligned]
    }
}

impl AsRef<[u8]> for Buffer {
    fn as_ref(&self) -> &[u8] {
        &self.bytes[self.aligned()]
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        let Some(home) = self.home.upgrade() else {
            return;
        };
        let mut spare = home.lock().unwrap_or_else(PoisonError::into_inner);
        if spare.bytes + self.bytes.len() <= MAX_SPARE_BYTES {
            spare.bytes += self.bytes.len();
            spare.buffers.push(std::mem::take(&mut self.bytes));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buffers_come_back_up_to_the_bound() {
        let (pool, length) = (Pool::default(), MAX_SPARE_BYTES / 2 - SLACK_BYTES);
        let three = || [(); 3].map(|()| pool.take(length));
        three().iter_mut().for_each(|buffer| buffer.as_mut()[0] = 1);
        assert_eq!(three().map(|buffer| buffer.as_ref()[0]), [1, 1, 0]);
    }

    #[test]
    fn a_buffer_starts_on_a_cache_line() {
        for length in [1, 63, 64, 1000, 1 << 20] {
            let buffer = Pool::default().take(length);
            assert_eq!(buffer.as_ref().len(), length);
            assert_eq!(buffer.as_ref().as_ptr().addr() % LINE_BYTES, 0);
        }
    }
}
