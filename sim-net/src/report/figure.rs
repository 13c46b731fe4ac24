//! A figure as data.

use super::{Axis, Style, draw};
use crate::statistics::Estimate;

/// A place in a figure, with an interval on y if it was measured.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Point {
    pub(super) x: f64,
    pub(super) y: f64,
    pub(super) interval: Option<[f64; 2]>,
}

impl From<(f64, f64)> for Point {
    fn from((x, y): (f64, f64)) -> Self {
        let interval = None;
        Self { x, y, interval }
    }
}

impl From<(f64, Estimate)> for Point {
    fn from((x, estimate): (f64, Estimate)) -> Self {
        let (y, interval) = (estimate.value, estimate.ci95);
        Self { x, y, interval }
    }
}

/// How a series is drawn. Later kinds lie on top of earlier ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    Level,
    Bars,
    Steps,
    Line,
    Rings,
    Points,
}

/// Points that are drawn alike. Series with the same label share one entry of the legend, and
/// those with an empty label have none.
#[derive(Clone, Debug)]
pub(crate) struct Series {
    pub(super) kind: Kind,
    pub(super) label: String,
    pub(super) style: Style,
    pub(super) points: Vec<Point>,
}

impl Series {
    /// A line with small hollow markers, for what the model says.
    pub(crate) fn line(
        label: impl Into<String>,
        style: Style,
        points: impl IntoIterator<Item: Into<Point>>,
    ) -> Self {
        Self::new(Kind::Line, label, style, points)
    }

    /// Filled markers with their intervals, for what was measured.
    pub(crate) fn points(
        label: impl Into<String>,
        style: Style,
        points: impl IntoIterator<Item: Into<Point>>,
    ) -> Self {
        Self::new(Kind::Points, label, style, points)
    }

    /// Rings around places that matter, such as τ*.
    pub(crate) fn rings(
        label: impl Into<String>,
        points: impl IntoIterator<Item: Into<Point>>,
    ) -> Self {
        Self::new(Kind::Rings, label, Style::nth(0), points)
    }

    /// A grey line across the figure at `y`, with its label beside it.
    pub(crate) fn level(label: impl Into<String>, y: f64) -> Self {
        Self::new(Kind::Level, label, Style::nth(0), [(f64::NAN, y)])
    }

    pub(super) fn new(
        kind: Kind,
        label: impl Into<String>,
        style: Style,
        points: impl IntoIterator<Item: Into<Point>>,
    ) -> Self {
        Self {
            kind,
            label: label.into(),
            style,
            points: points.into_iter().map(Into::into).collect(),
        }
    }
}

/// A plot that makes sense alone: its title and legend are part of the picture.
#[derive(Clone, Debug)]
pub(crate) struct Figure {
    pub(super) title: String,
    pub(super) subtitle: String,
    pub(super) caption: String,
    pub(super) file_stem: Option<String>,
    pub(super) x: Axis,
    pub(super) y: Axis,
    /// Of the plotting area, in pixels.
    pub(super) height: f64,
    pub(super) series: Vec<Series>,
}

impl Figure {
    /// A figure with no series yet.
    pub(crate) fn new(title: impl Into<String>, x: Axis, y: Axis) -> Self {
        Self {
            title: title.into(),
            subtitle: String::new(),
            caption: String::new(),
            file_stem: None,
            x,
            y,
            height: 270.0,
            series: Vec::new(),
        }
    }

    /// Sets the line under the title, which is the place for parameters.
    #[must_use]
    pub(crate) fn subtitle(mut self, subtitle: impl Into<String>) -> Self {
        self.subtitle = subtitle.into();
        self
    }

    /// Sets the text that a page shows under the picture.
    #[must_use]
    pub(crate) fn caption(mut self, caption: impl Into<String>) -> Self {
        self.caption = caption.into();
        self
    }

    /// Names its file, which is otherwise named after its place on the page and its title.
    #[must_use]
    pub(crate) fn file_stem(mut self, stem: String) -> Self {
        self.file_stem = Some(stem);
        self
    }

    /// Adds series. Points that an axis cannot show, such as NaN, are left out.
    #[must_use]
    pub(crate) fn with(mut self, series: impl IntoIterator<Item = Series>) -> Self {
        let filled = series.into_iter().filter(|s| !s.points.is_empty());
        self.series.extend(filled);
        self
    }

    #[must_use]
    pub(super) fn height(mut self, height: f64) -> Self {
        self.height = height;
        self
    }

    /// The picture, as a whole SVG document.
    pub(crate) fn to_svg(&self) -> String {
        draw::svg(self)
    }
}
