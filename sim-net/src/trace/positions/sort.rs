//! Sorting any number of fixes by device and time in bounded memory: an external merge sort.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;

use super::area::Place;
use crate::trace::stop::Stop;

/// The fixes that are held at once, which take 12 MiB.
pub(super) const RUN_LENGTH: usize = 1 << 18;
const FIX_BYTES: usize = 48;

/// What a file says of one device at one time.
#[derive(Clone, Copy, Debug)]
pub(super) struct Fix {
    /// A hash of its name, so that devices that never stay cost no memory.
    pub device: u64,
    pub nanos: i128,
    /// In the file's own coordinates. In ns-2, one that a command leaves as it was is NaN.
    pub place: Place,
    /// In ns-2, the speed at which the device sets out for that place. Otherwise NaN.
    pub speed: f64,
}

impl Fix {
    fn key(&self) -> (u64, i128) {
        (self.device, self.nanos)
    }

    fn to_bytes(self) -> [u8; FIX_BYTES] {
        let mut bytes = [0; FIX_BYTES];
        let [a, b, speed] = [self.place[0], self.place[1], self.speed].map(f64::to_le_bytes);
        bytes[..32].copy_from_slice([self.device.to_le_bytes(), a, b, speed].as_flattened());
        bytes[32..].copy_from_slice(&self.nanos.to_le_bytes());
        bytes
    }

    fn from_bytes(bytes: &[u8; FIX_BYTES]) -> Self {
        let (words, double_words) = (bytes.as_chunks().0, bytes.as_chunks().0);
        Self {
            device: u64::from_le_bytes(words[0]),
            nanos: i128::from_le_bytes(double_words[2]),
            place: [words[1], words[2]].map(f64::from_le_bytes),
            speed: f64::from_le_bytes(words[3]),
        }
    }
}

/// Keeps the file's order among the fixes of one device at one time.
pub(super) struct Sorter {
    run_length: usize,
    run: Vec<Fix>,
    /// A nameless temporary file of sorted runs, all of `run_length` but the last.
    file: Option<File>,
    spilled: usize,
}

impl Sorter {
    pub(super) fn new(run_length: usize) -> Self {
        Self {
            run_length,
            run: Vec::new(),
            file: None,
            spilled: 0,
        }
    }

    pub(super) fn push(&mut self, fix: Fix) -> io::Result<()> {
        if self.run.len() == self.run_length {
            self.spill()?;
        }
        self.run.push(fix);
        Ok(())
    }

    fn spill(&mut self) -> io::Result<()> {
        let file = match &self.file {
            Some(file) => file,
            None => self.file.insert(tempfile::tempfile()?),
        };
        self.run.sort_by_key(Fix::key);
        self.spilled += self.run.len();
        let mut writer = BufWriter::with_capacity(1 << 16, file);
        (self.run.drain(..)).try_for_each(|fix| writer.write_all(&fix.to_bytes()))?;
        writer.flush()
    }

    /// Calls `visit` with each fix in order, and fails if it is told to `stop`.
    pub(super) fn for_each(mut self, stop: &Stop, mut visit: impl FnMut(Fix)) -> io::Result<()> {
        if self.file.is_some() {
            self.spill()?;
        }
        let Some(file) = self.file else {
            self.run.sort_by_key(Fix::key);
            self.run.into_iter().for_each(visit);
            return Ok(());
        };
        drop(self.run);
        // The runs share the memory that one run had.
        let batch = (self.run_length / self.spilled.div_ceil(self.run_length)).max(1);
        let starts = (0..self.spilled).step_by(self.run_length);
        let mut runs = Vec::from_iter(starts.map(|start| Run {
            unread: start..self.spilled.min(start + self.run_length),
            ahead: Vec::new(),
        }));
        let mut heads = BinaryHeap::new();
        for (number, run) in runs.iter_mut().enumerate() {
            heads.extend(
                run.peek(&file, batch)?
                    .map(|fix| Reverse((fix.key(), number))),
            );
        }
        while let Some(Reverse((_, number))) = heads.pop() {
            stop.check()?;
            let run = &mut runs[number];
            run.ahead.pop().into_iter().for_each(&mut visit);
            heads.extend(
                run.peek(&file, batch)?
                    .map(|fix| Reverse((fix.key(), number))),
            );
        }
        Ok(())
    }
}

/// A sorted run that is being merged.
struct Run {
    /// The places in the file of the fixes that have not been read.
    unread: Range<usize>,
    /// Those that have, with the next one last.
    ahead: Vec<Fix>,
}

impl Run {
    fn peek(&mut self, file: &File, batch: usize) -> io::Result<Option<&Fix>> {
        if self.ahead.is_empty() {
            let mut bytes = vec![[0; FIX_BYTES]; batch.min(self.unread.len())];
            let offset = self.unread.start as u64 * FIX_BYTES as u64;
            file.read_exact_at(bytes.as_flattened_mut(), offset)?;
            self.unread.start += bytes.len();
            self.ahead.extend(bytes.iter().rev().map(Fix::from_bytes));
        }
        Ok(self.ahead.last())
    }
}
