//! A figure as data.

use crate::axis::Axis;
use crate::statistics::Estimate;
use crate::style::Style;

/// A place in a figure, with an interval on y if it was measured.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Point {
    pub(crate) x: f64,
    pub(crate) y: f64,
    pub(crate) interval: Option<[f64; 2]>,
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

/// How a series is drawn. Later marks lie on top of earlier ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Mark {
    Level,
    Bars,
    Steps,
    /// A thin line with no markers.
    Thin,
    /// A bold line with no markers.
    Outline,
    /// A line with small hollow markers, for what the model says.
    Line,
    /// Rings around places that matter, such as τ*.
    Rings,
    /// Filled markers with their intervals, for what was measured.
    Points,
}

/// Points that are drawn alike. Series with the same label share one entry of the legend, and
/// those with an empty label have none.
#[derive(Clone, Debug)]
pub(crate) struct Series {
    pub(crate) mark: Mark,
    pub(crate) label: String,
    pub(crate) style: Style,
    pub(crate) points: Vec<Point>,
}

impl Series {
    /// A grey line across the figure at `y`, with its label beside it.
    pub(crate) fn level(label: impl Into<String>, y: f64) -> Self {
        Self::new(Mark::Level, label, Style::nth(0), [(f64::NAN, y)])
    }

    pub(crate) fn new(
        mark: Mark,
        label: impl Into<String>,
        style: Style,
        points: impl IntoIterator<Item: Into<Point>>,
    ) -> Self {
        Self {
            mark,
            label: label.into(),
            style,
            points: points.into_iter().map(Into::into).collect(),
        }
    }
}

/// A plot that makes sense alone: its title and legend are part of the picture.
#[derive(Clone, Debug)]
#[must_use]
pub(crate) struct Figure {
    pub(crate) title: String,
    pub(crate) subtitle: String,
    pub(crate) caption: String,
    pub(crate) file_stem: Option<String>,
    pub(crate) x: Axis,
    pub(crate) y: Axis,
    /// The height of the plotting area, in pixels.
    pub(crate) height: f64,
    /// Whether the plotting area is no wider than it is high.
    pub(crate) is_square: bool,
    pub(crate) series: Vec<Series>,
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
            is_square: false,
            series: Vec::new(),
        }
    }

    /// Sets the line under the title, which is the place for parameters.
    pub(crate) fn subtitle(mut self, subtitle: impl Into<String>) -> Self {
        self.subtitle = subtitle.into();
        self
    }

    /// Sets the text that a page shows under the picture.
    pub(crate) fn caption(mut self, caption: impl Into<String>) -> Self {
        self.caption = caption.into();
        self
    }

    /// Names its file, which is otherwise named after its place on the page and its title.
    pub(crate) fn file_stem(mut self, stem: String) -> Self {
        self.file_stem = Some(stem);
        self
    }

    /// Adds series. Points that an axis cannot show, such as NaN, are left out.
    pub(crate) fn with(mut self, series: impl IntoIterator<Item = Series>) -> Self {
        let filled = series.into_iter().filter(|s| !s.points.is_empty());
        self.series.extend(filled);
        self
    }

    /// Whether it has only the marks that stand for the model.
    pub(crate) fn is_model_alone(&self) -> bool {
        let of_model = |mark| matches!(mark, Mark::Level | Mark::Thin | Mark::Line | Mark::Rings);
        self.series.iter().all(|series| of_model(series.mark))
    }

    /// Makes it a map, on which a unit is as long along x as along y. Call it after adding series.
    pub(crate) fn square(mut self) -> Self {
        let points = || self.series.iter().flat_map(|series| &series.points);
        let ends = |of: fn(&Point) -> f64| {
            [f64::min, f64::max].map(|pick| points().map(of).fold(f64::NAN, pick))
        };
        let ([left, right], [bottom, top]) = (ends(|it| it.x), ends(|it| it.y));
        let side = (right - left).max(top - bottom);
        // A line of one point draws nothing, but the axes reach it.
        let corners = [-side, side].map(|side| {
            let corner = ((left + right + side) / 2.0, (bottom + top + side) / 2.0);
            Series::new(Mark::Thin, "", Style::nth(0), [corner])
        });
        (self.height, self.is_square) = (350.0, true);
        self.with(corners)
    }

    pub(crate) fn height(mut self, height: f64) -> Self {
        self.height = height;
        self
    }
}
