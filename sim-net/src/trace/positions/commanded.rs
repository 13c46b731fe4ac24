//! Devices that move as ns-2 moves them. One is always somewhere from its first command on, and
//! rests until a command sends it off. A new command takes over from one that is not done.

use super::sort::Fix;
use super::stays::{Leg, Point, Stays};

/// A time after all that a file can name.
const NEVER: i128 = i128::MAX / 2;
/// The most nanoseconds that a leg is taken to last, which is a thousand years.
const LONGEST_LEG: f64 = 3e19;

/// Follows commands, which come by device and then in order of time.
pub(super) struct Commanded {
    /// The device, and what it does until its next command.
    latest: Option<(u64, Leg)>,
    /// The last time at which any device gets a command or arrives where it was sent.
    pub last: i128,
}

impl Commanded {
    pub(super) fn new(last: i128) -> Self {
        Self { latest: None, last }
    }

    pub(super) fn take(&mut self, command: Fix, stays: &mut Stays) {
        if self
            .latest
            .is_some_and(|(device, _)| device != command.device)
        {
            self.come_to_rest(stays);
        }
        let here = self.advance(command.nanos, stays);
        let here = here.unwrap_or(stays.region.project([0.0; 2]));
        let named = stays.region.project(command.place);
        let there = [0, 1].map(|axis| {
            if named[axis].is_nan() {
                here[axis]
            } else {
                named[axis]
            }
        });
        let [from, to] = [here, there].map(|place| Point {
            nanos: command.nanos,
            place,
        });
        let mut leg = Leg { from, to };
        if command.speed > 0.0 {
            leg.to.nanos += (1e9 * leg.metres() / command.speed)
                .min(LONGEST_LEG)
                .round() as i128;
        } else if command.speed == 0.0 {
            leg.to = from;
        }
        self.latest = Some((command.device, leg));
    }

    /// Lets the latest device finish its leg, and stay there for good.
    pub(super) fn come_to_rest(&mut self, stays: &mut Stays) {
        self.last = (self.latest).map_or(self.last, |(_, leg)| self.last.max(leg.to.nanos));
        self.advance(NEVER, stays);
    }

    /// Moves the latest device up to a time, and gives its place then.
    fn advance(&mut self, nanos: i128, stays: &mut Stays) -> Option<[f64; 2]> {
        let (device, leg @ Leg { from, to }) = self.latest.take()?;
        if nanos < to.nanos {
            let place = leg.at(leg.share_at(nanos)).place;
            let to = Point { nanos, place };
            stays.follow(device, Leg { from, to });
            return Some(place);
        }
        stays.follow(device, leg);
        let (from, to) = (to, Point { nanos, ..to });
        stays.follow(device, Leg { from, to });
        Some(to.place)
    }
}
