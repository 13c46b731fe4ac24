//! Devices that are known by their fixes. One moves in a straight line between two fixes that are
//! at most the longest gap apart, and is absent between any others.

use super::silence::Activity;
use super::sort::Fix;
use super::stays::{Leg, Point, Stays};

/// The metres a second that no device on the ground keeps up.
const TOO_FAST: f64 = 300.0;

/// Follows fixes, which come by device and then in order of time.
pub(super) struct Sampled {
    max_gap: i128,
    /// The file's last time.
    last: i128,
    /// The device, its latest fix, and how long before that it had another.
    latest: Option<(u64, Point, i128)>,
    pub activity: Activity,
    pub counts: Counts,
}

/// What shows that the fixes were misunderstood.
#[derive(Clone, Copy, Default)]
pub(super) struct Counts {
    /// Pairs of fixes that are joined by a line, and those that are too far apart in time.
    pub joined: usize,
    pub broken: usize,
    /// The lines that have some length, and those of them that are covered too fast.
    pub moving: usize,
    pub too_fast: usize,
    /// The devices in the area whose next fix was due only after the file's end.
    pub cut_off: usize,
}

impl Sampled {
    pub(super) fn new(span: [i128; 2], max_gap: i128) -> Self {
        Self {
            max_gap,
            last: span[1],
            latest: None,
            activity: Activity::new(span),
            counts: Counts::default(),
        }
    }

    pub(super) fn take(&mut self, fix: Fix, stays: &mut Stays) {
        // SUMO's export to ns-2 also has commands that set one coordinate, and a fix repeats them.
        if fix.place.iter().any(|it| it.is_nan()) {
            return;
        }
        let to = Point {
            nanos: fix.nanos,
            place: stays.region.project(fix.place),
        };
        let mut gap = 0;
        match self.latest {
            Some((device, from, _)) if device == fix.device => match to.nanos - from.nanos {
                0 => return,
                since if since <= self.max_gap => {
                    gap = since;
                    self.count(Leg { from, to });
                    stays.follow(device, Leg { from, to });
                }
                _ => {
                    self.counts.broken += 1;
                    self.fall_silent(stays);
                }
            },
            _ => self.fall_silent(stays),
        }
        self.activity.hear(to.nanos);
        self.latest = Some((fix.device, to, gap));
    }

    fn count(&mut self, leg: Leg) {
        let (metres, seconds) = (leg.metres(), (leg.to.nanos - leg.from.nanos) as f64 / 1e9);
        self.counts.joined += 1;
        self.counts.moving += usize::from(metres > 0.0);
        self.counts.too_fast += usize::from(metres > TOO_FAST * seconds);
    }

    /// Ends the latest device's track.
    pub(super) fn fall_silent(&mut self, stays: &Stays) {
        if let Some((_, Point { nanos, place }, gap)) = self.latest.take() {
            self.activity.lose(nanos);
            let is_cut_off = nanos < self.last && nanos + gap > self.last;
            self.counts.cut_off += usize::from(is_cut_off && stays.region.contains(place));
        }
    }
}
