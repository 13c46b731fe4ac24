//! Buffers that come back when their blocks are dropped.
//!
//! A fresh buffer costs a page fault and a fill for every 4 KiB, which for Reed–Solomon is as much
//! as the arithmetic.

use std::sync::{Arc, Mutex, PoisonError, Weak};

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
    pub(super) bytes: Vec<u8>,
    home: Weak<Mutex<Spare>>,
}

impl AsRef<[u8]> for Buffer {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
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
        let (pool, length) = (Pool::default(), MAX_SPARE_BYTES / 2);
        let three = || [(); 3].map(|()| pool.take(length));
        three().iter_mut().for_each(|buffer| buffer.bytes[0] = 1);
        assert_eq!(three().map(|buffer| buffer.bytes[0]), [1, 1, 0]);
    }
}
