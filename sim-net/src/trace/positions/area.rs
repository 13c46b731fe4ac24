//! The area in which a device counts as present, and where a straight line crosses its edge.

use std::f64::consts::{PI, TAU};
use std::fmt;
use std::str::FromStr;

use planaria_model::units::format_number;

/// The earth's mean radius, in metres.
const EARTH_RADIUS: f64 = 6_371_008.8;
/// No coordinate or radius is larger, so that their squares stay exact enough.
pub(super) const MAX_COORDINATE: f64 = 1e9;

/// Latitude and longitude, or x and y.
pub(super) type Place = [f64; 2];

/// Where a device must be to count as present. It is written `circle:A,B,RADIUS` or
/// `box:A1,B1,A2,B2`, where A and B are latitude and longitude, or x and y in metres, as the trace
/// has them. A radius is like `800m` or `5km`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Area(Outline);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Outline {
    Circle(Place, f64),
    Box(Place, Place),
}

fn number(text: &str) -> Option<f64> {
    let number = text.trim().parse().ok();
    number.filter(|number: &f64| number.abs() <= MAX_COORDINATE)
}

/// Metres, from `800m`, `5km` or a bare number.
pub fn parse_length(text: &str) -> Option<f64> {
    match text.trim().strip_suffix("km") {
        Some(kilometres) => Some(1000.0 * number(kilometres)?),
        None => number(text.trim().strip_suffix('m').unwrap_or(text)),
    }
}

impl FromStr for Area {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let outline = || {
            let text = text.to_ascii_lowercase();
            let (kind, numbers) = text.split_once(':')?;
            match (kind.trim(), &Vec::from_iter(numbers.split(','))[..]) {
                ("circle", [a, b, radius]) => {
                    let radius = parse_length(radius).filter(|radius| *radius > 0.0)?;
                    Some(Outline::Circle([number(a)?, number(b)?], radius))
                }
                ("box", [a, b, c, d]) => {
                    let (one, other) = ([number(a)?, number(b)?], [number(c)?, number(d)?]);
                    (one[0] != other[0] && one[1] != other[1]).then_some(Outline::Box(one, other))
                }
                _ => None,
            }
        };
        outline().map(Self).ok_or_else(|| {
            format!(
                "{text:?} is not an area: write circle:A,B,RADIUS, or box:A1,B1,A2,B2 with opposite \
                 corners. A and B are latitude and longitude, or x and y in metres, and a radius is \
                 like 800m or 5km"
            )
        })
    }
}

impl fmt::Display for Area {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.0 {
            Outline::Circle([a, b], radius @ 1000.0..) => {
                write!(f, "circle:{a},{b},{}km", format_number(radius / 1000.0, 9))
            }
            Outline::Circle([a, b], radius) => write!(f, "circle:{a},{b},{radius}m"),
            Outline::Box([a, b], [c, d]) => write!(f, "box:{a},{b},{c},{d}"),
        }
    }
}

impl Area {
    /// The area on a plane around its centre. There is none if its places should be `in_degrees`
    /// and cannot be.
    pub(super) fn region(self, in_degrees: bool) -> Option<Region> {
        let (Outline::Circle(first, _) | Outline::Box(first, _)) = self.0;
        let mut region = Region {
            centre: first,
            in_degrees,
            reach: [0.0; 2],
            is_round: true,
        };
        let is_valid = |place| !in_degrees || is_on_earth(place);
        match self.0 {
            Outline::Circle(_, radius) => region.reach = [radius; 2],
            Outline::Box(_, other) => {
                let across = region.offset(other);
                region.centre = [0, 1].map(|axis| first[axis] + across[axis] / 2.0);
                region.reach = region.project(first).map(f64::abs);
                region.is_round = false;
                is_valid(other).then_some(())?;
            }
        }
        is_valid(first).then_some(region)
    }
}

/// Whether a place can be a latitude and a longitude. Some files count longitude up to 360°.
pub(super) fn is_on_earth([latitude, longitude]: Place) -> bool {
    latitude.abs() <= 90.0 && (-180.0..=360.0).contains(&longitude)
}

/// An area on a plane, in metres from its centre.
#[derive(Clone, Copy)]
pub(super) struct Region {
    /// In the trace's own coordinates.
    pub centre: Place,
    pub in_degrees: bool,
    /// How far the edge is along each axis.
    pub reach: [f64; 2],
    is_round: bool,
}

impl Region {
    /// The square around the same centre that reaches so many `times` as far.
    pub(super) fn surroundings(self, times: f64) -> Self {
        Self {
            reach: [times * self.reach[0].max(self.reach[1]); 2],
            is_round: false,
            ..self
        }
    }

    /// From the centre to a place of the trace, the short way round the earth.
    fn offset(&self, [a, b]: Place) -> Place {
        let [a, b] = [a - self.centre[0], b - self.centre[1]];
        match self.in_degrees {
            true => [a, b - 360.0 * (b / 360.0).round()],
            false => [a, b],
        }
    }

    /// A place of the trace on the plane. Degrees become metres east and north, by the
    /// equirectangular projection.
    pub(super) fn project(&self, place: Place) -> Place {
        let [a, b] = self.offset(place);
        match self.in_degrees {
            true => [
                b.to_radians() * self.parallel_radius(),
                a.to_radians() * EARTH_RADIUS,
            ],
            false => [a, b],
        }
    }

    fn parallel_radius(&self) -> f64 {
        EARTH_RADIUS * libm::cos(self.centre[0].to_radians())
    }

    pub(super) fn contains(&self, [x, y]: Place) -> bool {
        match self.is_round {
            true => x * x + y * y <= self.reach[0] * self.reach[0],
            false => x.abs() <= self.reach[0] && y.abs() <= self.reach[1],
        }
    }

    /// The part of a line that is inside, as the shares of its length at which that starts and ends.
    pub(super) fn part_inside(&self, from: Place, to: Place) -> Option<[f64; 2]> {
        let (starts_inside, ends_inside) = (self.contains(from), self.contains(to));
        let step = [to[0] - from[0], to[1] - from[1]];
        if starts_inside && ends_inside {
            return Some([0.0, 1.0]);
        }
        // The plane is cut open on the far side of the earth, and no line goes across it from there.
        if step == [0.0; 2] || self.in_degrees && step[0].abs() > PI * self.parallel_radius() {
            return None;
        }
        let [enters, leaves] = match self.is_round {
            true => through_circle(from, step, self.reach[0])?,
            false => through_box(from, step, self.reach)?,
        };
        // Rounding must not break a stay at a fix that is inside.
        let enters = if starts_inside { 0.0 } else { enters.max(0.0) };
        let leaves = if ends_inside { 1.0 } else { leaves.min(1.0) };
        (enters < leaves).then_some([enters, leaves])
    }

    /// The edge as a closed line.
    pub(super) fn outline(&self) -> Vec<Place> {
        let [x, y] = self.reach;
        let around = |step: u32| {
            let (sine, cosine) = libm::sincos(TAU * f64::from(step) / 72.0);
            [x * cosine, y * sine]
        };
        match self.is_round {
            true => (0..=72).map(around).collect(),
            false => vec![[x, y], [-x, y], [-x, -y], [x, -y], [x, y]],
        }
    }
}

/// The place at that `share` of the way.
pub(super) fn between(from: Place, to: Place, share: f64) -> Place {
    [0, 1].map(|axis| from[axis] + share * (to[axis] - from[axis]))
}

/// After how many steps an endless line enters and leaves a circle around the origin.
fn through_circle(from: Place, step: Place, radius: f64) -> Option<[f64; 2]> {
    let dot = |a: Place, b: Place| a[0] * b[0] + a[1] * b[1];
    let nearest = -dot(from, step) / dot(step, step);
    let miss = [0, 1].map(|axis| from[axis] + nearest * step[axis]);
    let half_chord = ((radius * radius - dot(miss, miss)) / dot(step, step)).sqrt();
    (half_chord > 0.0).then_some([nearest - half_chord, nearest + half_chord])
}

/// The same for a box, by Liang and Barsky's method.
fn through_box(from: Place, step: Place, reach: [f64; 2]) -> Option<[f64; 2]> {
    let (mut enters, mut leaves) = (f64::NEG_INFINITY, f64::INFINITY);
    for axis in [0, 1] {
        if step[axis] == 0.0 {
            (from[axis].abs() <= reach[axis]).then_some(())?;
            continue;
        }
        let [a, b] = [-reach[axis], reach[axis]].map(|edge| (edge - from[axis]) / step[axis]);
        (enters, leaves) = (enters.max(a.min(b)), leaves.min(a.max(b)));
    }
    Some([enters, leaves])
}
