//! Times when every device falls silent together, which say more about the recorder than about them.

use planaria_model::units::format_duration;

/// A file's time is cut into this many slots, and a silence within one of them is not seen.
const SLOTS: i128 = 1 << 14;

/// When there are fixes. Times are nanoseconds from the file's first.
pub(super) struct Activity {
    first: i128,
    slot_length: i128,
    slots: Vec<Slot>,
}

#[derive(Clone, Copy, Default)]
struct Slot {
    /// The times of its first and last fix.
    heard: Option<[i128; 2]>,
    /// How many tracks end in it.
    lost: usize,
}

impl Activity {
    pub(super) fn new([first, last]: [i128; 2]) -> Self {
        Self {
            first,
            slot_length: (last - first) / SLOTS + 1,
            slots: vec![Slot::default(); SLOTS as usize],
        }
    }

    fn slot(&self, time: i128) -> usize {
        (time / self.slot_length).clamp(0, SLOTS - 1) as usize
    }

    /// Notes a fix.
    pub(super) fn hear(&mut self, nanos: i128) {
        let (time, slot) = (nanos - self.first, self.slot(nanos - self.first));
        let [first, last] = self.slots[slot].heard.unwrap_or([time; 2]);
        self.slots[slot].heard = Some([first.min(time), last.max(time)]);
    }

    /// Notes the last fix of a track.
    pub(super) fn lose(&mut self, nanos: i128) {
        let slot = self.slot(nanos - self.first);
        self.slots[slot].lost += 1;
    }

    /// The warning for the longest silence within `range`, with a range that has none.
    pub(super) fn warning(&self, max_gap: i128, [from, to]: [i128; 2]) -> Option<String> {
        let heard = Vec::from_iter(self.slots.iter().filter_map(|slot| slot.heard));
        let gaps = heard.windows(2).map(|pair| [pair[0][1], pair[1][0]]);
        let lost_before = |time: i128| {
            let slots = &self.slots[self.slot(time - max_gap)..=self.slot(time)];
            slots.iter().map(|slot| slot.lost).sum::<usize>()
        };
        let silences = Vec::from_iter(gaps.filter(|&[start, end]| {
            end - start > max_gap && start < to && end > from && lost_before(start) > 1
        }));
        let [start, end] = *silences.iter().max_by_key(|[start, end]| end - start)?;

        // Devices fall silent and are heard again one by one, so a range keeps a gap's distance.
        let starts = [from]
            .into_iter()
            .chain(silences.iter().map(|it| it[1] + max_gap));
        let ends = silences.iter().map(|it| it[0] - max_gap).chain([to]);
        let longest = starts.zip(ends).max_by_key(|(start, end)| end - start);
        let advice = match longest.and_then(|(start, end)| round_range(start, end)) {
            Some(range) => format!("leave it out, as with --trace-range {range}"),
            None => "raise --max-gap if they stayed".into(),
        };
        let others = match silences.len() {
            1 => String::new(),
            count => format!(" (the longest of {count} such times)"),
        };
        let [length, start] = [end - start, start].map(|it| format_duration(it as f64 / 1e9));
        Some(format!(
            "every device falls silent for {length}, from {start} into the trace{others}. That \
             counts as all of them departing, but the recorder probably stopped: {advice}"
        ))
    }
}

/// A range within two times, in the longest unit that loses no more than a tenth of it.
fn round_range(start: i128, end: i128) -> Option<String> {
    let units = [(3_600_000, "h"), (60_000, "min"), (1000, "s"), (1, "ms")];
    units.into_iter().find_map(|(milliseconds, name)| {
        let unit = milliseconds * 1_000_000;
        let (from, to) = ((start + unit - 1) / unit, end / unit);
        let is_close = from < to && (to - from) * unit >= (end - start) / 10 * 9;
        is_close.then(|| format!("{from}{name}..{to}{name}"))
    })
}
