//! The area that a trace of positions was cut by, with some of the devices' tracks.

use serde::{Deserialize, Serialize};

use crate::axis::Axis;
use crate::figure::{Figure, Mark, Series};
use crate::style::Style;

/// An area and a few thinned tracks around it. Places are x and y in metres.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct AreaRecord {
    /// The area as `--area` takes it.
    pub name: String,
    /// Whether the trace has latitude and longitude. Places are then east and north of the centre.
    pub in_degrees: bool,
    /// The area's edge, as a closed line.
    pub outline: Vec<(f64, f64)>,
    /// Unbroken pieces of the first part of some devices' tracks.
    pub tracks: Vec<Vec<(f64, f64)>>,
    /// How many devices those are of.
    pub devices: usize,
}

impl AreaRecord {
    pub(super) fn figure(&self) -> Figure {
        let places = || self.tracks.iter().flatten().chain(&self.outline);
        let reach = places().fold(0.0, |most: f64, (x, y)| most.max(x.abs()).max(y.abs()));
        let (unit, metres) = if reach < 2000.0 {
            ("m", 1.0)
        } else {
            ("km", 1000.0)
        };
        let line = |mark, label, style, places: &[(f64, f64)]| {
            let scaled = places.iter().map(|(x, y)| (x / metres, y / metres));
            Series::new(mark, label, Style::nth(style), scaled)
        };
        let tracks = (self.tracks.iter()).map(|track| line(Mark::Thin, "", 0, track));
        let [x, y] = match self.in_degrees {
            true => ["east of the centre", "north of the centre"],
            false => ["x", "y"],
        }
        .map(|name| Axis::linear(format!("{name} ({unit})")));
        Figure::new("The area and the devices' tracks", x, y)
            .subtitle(&self.name)
            .with(tracks.chain([line(Mark::Outline, "the area's edge", 1, &self.outline)]))
            .square()
            .caption(format!(
                "A device is a node while it is inside the edge. The thin lines are the first \
                 part of the tracks of {} of the devices.",
                self.devices
            ))
    }
}
