//! A few devices' tracks around the area, thinned for a report.

use planaria_report::trace::AreaRecord;

use super::area::{Area, Place, Region};
use super::stays::Leg;

/// Devices come in the order of a hash, so the first of them are a fair sample.
const MAX_DEVICES: usize = 30;
const MAX_POINTS_OF_A_DEVICE: usize = 60;
/// How far the view reaches, where the area's edge is at 1.
const VIEW: f64 = 1.3;
/// The least distance between two points that are kept, where the view reaches 1.
const SPACING: f64 = 0.03;

pub(super) struct Tracks {
    view: Region,
    /// The times between which tracks are kept.
    range: [i128; 2],
    tracks: Vec<Vec<Place>>,
    /// The latest device with a track, how many points it has, and when its track ends.
    latest: Option<(u64, usize, i128)>,
    devices: usize,
}

impl Tracks {
    pub(super) fn new(region: Region, range: [i128; 2]) -> Self {
        Self {
            view: region.surroundings(VIEW),
            range,
            tracks: Vec::new(),
            latest: None,
            devices: 0,
        }
    }

    pub(super) fn follow(&mut self, device: u64, leg: Leg) {
        let known = self.latest.filter(|latest| latest.0 == device);
        let has_room = match known {
            Some((_, points, _)) => points + 2 <= MAX_POINTS_OF_A_DEVICE,
            None => self.devices < MAX_DEVICES,
        };
        let in_view = || self.view.part_inside(leg.from.place, leg.to.place);
        let Some([enters, leaves]) = has_room.then(in_view).flatten() else {
            return;
        };
        let [opens, closes] = self.range.map(|nanos| leg.share_at(nanos));
        let [from, to] = [enters.max(opens), leaves.min(closes)].map(|share| leg.at(share));
        if from.nanos >= to.nanos {
            return;
        }
        let mut points = known.map_or(0, |(_, points, _)| points);
        if known.is_none_or(|(_, _, end)| end != from.nanos) {
            self.tracks.push(Vec::new());
        }
        let (spacing, last) = (SPACING * self.view.reach[0], self.tracks.len() - 1);
        let track = &mut self.tracks[last];
        points -= track.len();
        match track[..] {
            [] => track.push(from.place),
            // The last point follows the device until it is far enough from the one before it.
            [.., [a, b], [c, d]] if libm::hypot(a - c, b - d) < spacing => drop(track.pop()),
            _ => {}
        }
        track.push(to.place);
        self.devices += usize::from(known.is_none());
        self.latest = Some((device, points + track.len(), to.nanos));
    }

    pub(super) fn record(&self, area: Area, region: Region) -> AreaRecord {
        let origin = if region.in_degrees {
            [0.0; 2]
        } else {
            region.centre
        };
        let line = |places: &[Place]| {
            let coordinate =
                |place: &Place, axis: usize| (10.0 * (place[axis] + origin[axis])).round() / 10.0;
            Vec::from_iter(
                places
                    .iter()
                    .map(|it| (coordinate(it, 0), coordinate(it, 1))),
            )
        };
        let mut record = AreaRecord::default();
        (record.name, record.in_degrees) = (area.to_string(), region.in_degrees);
        (record.outline, record.devices) = (line(&region.outline()), self.devices);
        record.tracks = self.tracks.iter().map(|track| line(track)).collect();
        record
    }
}
