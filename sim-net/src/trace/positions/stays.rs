//! From movement along straight lines to stays in the area.

use super::area::{Place, Region, between};
use super::tracks::Tracks;
use crate::trace::row::{Change, Row, Wording};

/// Where a device is on the region's plane, and when.
#[derive(Clone, Copy)]
pub(super) struct Point {
    pub nanos: i128,
    pub place: Place,
}

/// A device's movement at an even speed.
#[derive(Clone, Copy)]
pub(super) struct Leg {
    pub from: Point,
    pub to: Point,
}

impl Leg {
    /// The point at that `share` of the way.
    pub(super) fn at(&self, share: f64) -> Point {
        let nanos = (share * (self.to.nanos - self.from.nanos) as f64).round() as i128;
        match share < 1.0 {
            true => Point {
                nanos: self.from.nanos + nanos,
                place: between(self.from.place, self.to.place, share),
            },
            false => self.to,
        }
    }

    /// The share of the way that is done at a time. The leg must take some.
    pub(super) fn share_at(&self, nanos: i128) -> f64 {
        let done = (nanos - self.from.nanos) as f64 / (self.to.nanos - self.from.nanos) as f64;
        done.clamp(0.0, 1.0)
    }

    pub(super) fn metres(&self) -> f64 {
        let (from, to) = (self.from.place, self.to.place);
        libm::hypot(to[0] - from[0], to[1] - from[1])
    }
}

struct Stay {
    device: u64,
    start: i128,
    end: i128,
}

/// Collects stays from legs, which come by device and then in order of time.
pub(super) struct Stays {
    pub region: Region,
    pub tracks: Tracks,
    stays: Vec<Stay>,
}

impl Stays {
    pub(super) fn new(region: Region, tracks: Tracks) -> Self {
        Self {
            region,
            tracks,
            stays: Vec::new(),
        }
    }

    pub(super) fn follow(&mut self, device: u64, leg: Leg) {
        if leg.to.nanos <= leg.from.nanos {
            return;
        }
        self.tracks.follow(device, leg);
        let Some(part) = self.region.part_inside(leg.from.place, leg.to.place) else {
            return;
        };
        let [start, end] = part.map(|share| leg.at(share).nanos);
        match self.stays.last_mut() {
            Some(stay) if stay.device == device && stay.end == start => stay.end = end,
            _ if start < end => self.stays.push(Stay { device, start, end }),
            _ => {}
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.stays.is_empty()
    }

    /// The arrivals and departures. A stay that lasts to the file's `last` time has no departure.
    pub(super) fn rows(&self, last: i128) -> Vec<Row> {
        let mut rows = Vec::new();
        for stay in &self.stays {
            let row = |nanos, change| Row {
                line: 0,
                nanos,
                change,
                wording: Wording::Membership,
                node: format!("{:x}", stay.device),
            };
            rows.push(row(stay.start, Change::Add));
            rows.extend((stay.end < last).then(|| row(stay.end, Change::Remove)));
        }
        rows
    }
}
