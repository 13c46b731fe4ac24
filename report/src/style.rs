//! Ten styles of line and marker, which can be told apart even without colour.

use std::f64::consts::TAU;

use planaria_scheme::Scheme;
use plotters::style::RGBColor;

/// A colour, a marker and a dash pattern. No two schemes share a colour or a marker.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Style {
    index: usize,
    variant: usize,
}

#[derive(Clone, Copy)]
enum Marker {
    /// A polygon with this many corners, the first at this share of a turn from the top.
    Polygon(u32, f64),
    /// A cross with its first arm at this share of a turn.
    Cross(f64),
    Star,
}

/// The lengths of a dash and of a gap, or none for a solid line.
type Dashes = Option<(f64, f64)>;

const SOLID: Dashes = None;
const DASHED: Dashes = Some((8.0, 4.0));
const DOTTED: Dashes = Some((2.5, 2.5));

/// The styles, in the order of [`Scheme::ALL`]. The colours are from the palettes for colour-blind
/// readers of Okabe and Ito and of Paul Tol. Distributed schemes are solid, centralized ones dashed
/// and cooperative ones dotted.
const STYLES: [(RGBColor, Marker, Dashes); 10] = [
    (RGBColor(0, 0, 0), Marker::Polygon(4, 0.125), SOLID),
    (RGBColor(230, 159, 0), Marker::Polygon(3, 0.5), SOLID),
    (RGBColor(0, 114, 178), Marker::Polygon(16, 0.0), SOLID),
    (RGBColor(86, 180, 233), Marker::Polygon(3, 0.75), DASHED),
    (RGBColor(213, 94, 0), Marker::Polygon(3, 0.0), DASHED),
    (RGBColor(204, 121, 167), Marker::Cross(0.0), DASHED),
    (RGBColor(136, 34, 85), Marker::Cross(0.125), DOTTED),
    (RGBColor(0, 158, 115), Marker::Polygon(4, 0.0), DOTTED),
    (RGBColor(51, 34, 136), Marker::Polygon(3, 0.25), DASHED),
    (RGBColor(153, 153, 51), Marker::Star, DASHED),
];
const REPLICAS: (RGBColor, Marker, Dashes) =
    (RGBColor(125, 125, 125), Marker::Polygon(5, 0.0), SOLID);

impl Style {
    /// The style that `scheme` has in every figure.
    pub(crate) fn of(scheme: Scheme) -> Self {
        let index = Scheme::ALL.iter().take_while(|&&s| s != scheme).count();
        Self { index, variant: 0 }
    }

    /// A style for series that are not schemes, the most distinct first. They repeat after ten.
    pub(crate) fn nth(index: usize) -> Self {
        let index = [2, 4, 7, 0, 5, 1, 8, 6, 3, 9][index % STYLES.len()];
        Self { index, variant: 0 }
    }

    /// The style of whole copies. It is grey, which no scheme is.
    pub(crate) fn replicas() -> Self {
        let index = STYLES.len();
        Self { index, variant: 0 }
    }

    /// The same colour with another marker and other dashes, for one scheme under several timings.
    /// Variant 0 is the style itself.
    pub(crate) fn variant(self, variant: usize) -> Self {
        Self { variant, ..self }
    }

    /// Where its markers start along a line, so that lines that coincide show them all.
    pub(crate) fn offset(self) -> usize {
        self.index + self.variant
    }

    pub(crate) fn colour(self) -> RGBColor {
        STYLES.get(self.index).unwrap_or(&REPLICAS).0
    }

    pub(crate) fn dashes(self) -> Dashes {
        self.shapes().1
    }

    fn shapes(self) -> (Marker, Dashes) {
        let (_, marker, dashes) = *STYLES.get(self.index).unwrap_or(&REPLICAS);
        match self.variant {
            0 => (marker, dashes),
            1 => (Marker::Polygon(4, 0.0), DOTTED),
            _ => (Marker::Star, DASHED),
        }
    }

    /// The corners of the marker around (0, 0), with about the area of a circle of radius 1.
    pub(crate) fn outline(self) -> Vec<(f64, f64)> {
        let at =
            |radius: f64, turn: f64| (radius * (turn * TAU).sin(), -radius * (turn * TAU).cos());
        match self.shapes().0 {
            Marker::Polygon(corners, first) => {
                let radius = 1.0 + 3.5 / f64::from(corners * corners);
                let corner = |i| at(radius, first + f64::from(i) / f64::from(corners));
                (0..corners).map(corner).collect()
            }
            Marker::Cross(first) => (0..4)
                .map(|arm| first + f64::from(arm) / 4.0)
                .flat_map(|t| {
                    [
                        at(1.35, t - 0.045),
                        at(1.35, t + 0.045),
                        at(0.54, t + 0.125),
                    ]
                })
                .collect(),
            Marker::Star => (0..10)
                .map(|i| at([1.5, 0.65][i % 2], i as f64 / 10.0))
                .collect(),
        }
    }
}
