//! Lays a figure out and draws it.

use plotters::style::RGBColor;
use plotters::style::text_anchor::HPos;

use crate::axis::Scale;
use crate::figure::{Figure, Mark, Point, Series};
use crate::text::number;

mod canvas;
mod legend;

pub(crate) use canvas::SVG_SIGNATURE;
use canvas::{Canvas, EDGE, FONT, INK, LINE_WIDTH, MUTED, Place, THIN_WIDTH, WIDTH, text_width};
use legend::Legend;

const LEADING: f64 = 18.0;
/// The space between the end of a level and its label.
const LEVEL_GAP: f64 = 5.0;
const GRID: RGBColor = RGBColor(228, 231, 235);

/// The picture, as a whole SVG document.
pub(crate) fn svg(figure: &Figure) -> String {
    let title = wrap(&figure.title, FONT + 3.0);
    let subtitle = wrap(&figure.subtitle, FONT - 1.0);
    let baseline = |line: usize| EDGE + (line as f64 + 0.5) * LEADING;
    let plot = Plot::fit(figure, baseline(title.len() + subtitle.len()));
    let legend = Legend::of(&figure.series);
    let legend_top = plot.bottom + 48.0;
    let size = (WIDTH, legend_top + legend.height() + EDGE / 2.0);
    let name = format!("{}. {}", figure.title, figure.subtitle);

    canvas::paint(&name, size, |canvas| {
        for (line, text) in title.iter().enumerate() {
            canvas.heading(text, (EDGE, baseline(line)), FONT + 2.0);
        }
        for (line, text) in (title.len()..).zip(&subtitle) {
            canvas.text(text, (EDGE, baseline(line)), FONT, MUTED, HPos::Left);
        }
        plot.draw_axes(canvas, figure);
        let mut layers: Vec<_> = figure.series.iter().collect();
        layers.sort_by_key(|series| series.mark);
        let mut taken = Vec::new();
        for series in layers {
            plot.draw_series(canvas, series, &mut taken);
        }
        legend.draw(canvas, legend_top);
    })
}

/// Breaks text into lines that fit the figure, after a comma where it can.
fn wrap(text: &str, size: f64) -> Vec<String> {
    let fits = |text: &str| text_width(text.trim_end(), size) <= WIDTH - 2.0 * EDGE;
    let pieces = text
        .split_inclusive(", ")
        .flat_map(|clause| match fits(clause) {
            true => vec![clause],
            false => clause.split_inclusive(' ').collect(),
        });
    let mut lines: Vec<String> = Vec::new();
    for piece in pieces {
        match lines.last_mut() {
            Some(line) if fits(&format!("{line}{piece}")) => line.push_str(piece),
            _ => lines.push(piece.into()),
        }
    }
    lines
}

/// Where to draw a measured point so that it hides none at the same x: a little to one side.
fn dodge((x, y): Place, taken: &mut Vec<Place>) -> f64 {
    let is_free = |x: &f64| !taken.iter().any(|t| t.0 == *x && (t.1 - y).abs() < 10.0);
    let mut choices = [0.0, 7.0, -7.0, 14.0, -14.0].into_iter().map(|by| x + by);
    let x = choices.find(is_free).unwrap_or(x);
    taken.push((x, y));
    x
}

/// The plotting area, and the scales that map data into it.
struct Plot<'a> {
    x: Scale<'a>,
    y: Scale<'a>,
    left: f64,
    right: f64,
    top: f64,
    bottom: f64,
}

impl<'a> Plot<'a> {
    fn fit(figure: &'a Figure, top: f64) -> Self {
        let points = || figure.series.iter().flat_map(|series| &series.points);
        let heights = points().flat_map(|p| p.interval.into_iter().flatten().chain([p.y]));
        let x = figure.x.fit(points().map(|point| point.x));
        let y = figure.y.fit(heights);
        let widest = |label: &str, widest: f64| text_width(label, FONT).clamp(widest, WIDTH / 3.0);
        let ticks = y
            .ticks(figure.height)
            .iter()
            .fold(0.0, |w, (_, label)| widest(label, w));
        let name = if figure.y.label.is_empty() { 0.0 } else { 22.0 };
        let beside = figure
            .series
            .iter()
            .fold(10.0, |w, series| match series.mark {
                Mark::Level => (LEVEL_GAP + widest(&series.label, 0.0)).max(w),
                Mark::Bars => widest("0.00", w),
                _ => w,
            });
        let (left, right) = (EDGE + name + ticks + 6.0, WIDTH - EDGE - beside);
        Self {
            x,
            y,
            left,
            right: if figure.is_square {
                right.min(left + figure.height)
            } else {
                right
            },
            top,
            bottom: top + figure.height,
        }
    }

    fn across(&self, share: f64) -> f64 {
        self.left + share * (self.right - self.left)
    }

    fn down(&self, share: f64) -> f64 {
        self.bottom - share * (self.bottom - self.top)
    }

    /// The points that the axes can show, each with its place.
    fn placed(&self, series: &Series) -> impl Iterator<Item = (Point, Place)> {
        series.points.iter().filter_map(|&point| {
            let (x, y) = (self.x.share(point.x)?, self.y.share(point.y)?);
            Some((point, (self.across(x), self.down(y))))
        })
    }

    fn draw_axes(&self, canvas: &Canvas, figure: &Figure) {
        let (left, right, top, bottom) = (self.left, self.right, self.top, self.bottom);
        let mut free_from = 0.0;
        for (share, label) in self.x.ticks(right - left) {
            let (x, half) = (self.across(share), text_width(&label, FONT) / 2.0);
            canvas.line(&[(x, top), (x, bottom)], GRID, 1.0, None);
            if x - half >= free_from && x + half <= WIDTH {
                canvas.text(&label, (x, bottom + 13.0), FONT, MUTED, HPos::Center);
                free_from = x + half + 4.0;
            }
        }
        let has_bars = figure.series.iter().any(|s| s.mark == Mark::Bars);
        for (share, label) in self.y.ticks(figure.height) {
            let y = self.down(share);
            if !has_bars {
                canvas.line(&[(left, y), (right, y)], GRID, 1.0, None);
            }
            canvas.text(&label, (left - 6.0, y), FONT, MUTED, HPos::Right);
        }
        let frame = [(left, top), (left, bottom), (right, bottom)];
        canvas.line(&frame, MUTED, 1.0, None);
        let below = (self.across(0.5), bottom + 33.0);
        canvas.text(&figure.x.label, below, FONT, INK, HPos::Center);
        canvas.upright_text(&figure.y.label, (EDGE + 7.0, self.down(0.5)), FONT);
    }

    fn draw_series(&self, canvas: &Canvas, series: &Series, taken: &mut Vec<Place>) {
        let (style, colour) = (series.style, series.style.colour());
        let places: Vec<_> = self.placed(series).map(|(_, place)| place).collect();
        match series.mark {
            Mark::Level => self.draw_level(canvas, series),
            Mark::Points => self.draw_points(canvas, series, taken),
            Mark::Rings => places.into_iter().for_each(|place| canvas.ring(place)),
            Mark::Bars => {
                for (point, (x, y)) in self.placed(series) {
                    canvas.rectangle((self.left, y - 5.0), (x, y + 5.0), colour);
                    canvas.text(&number(point.x), (x + 4.0, y), FONT - 2.0, INK, HPos::Left);
                }
            }
            Mark::Steps => {
                let step = |pair: &[Place]| [pair[0], (pair[1].0, pair[0].1), pair[1]];
                let path: Vec<_> = places.windows(2).flat_map(step).collect();
                canvas.line(&path, colour, LINE_WIDTH, None);
            }
            Mark::Thin => canvas.line(&places, colour, THIN_WIDTH, None),
            Mark::Outline => canvas.line(&places, colour, 2.0 * LINE_WIDTH, None),
            Mark::Line => {
                canvas.line(&places, colour, LINE_WIDTH, style.dashes());
                let stride = places.len().div_ceil(5).max(1);
                for &place in places.iter().skip(style.offset() % stride).step_by(stride) {
                    canvas.marker(place, style, false);
                }
            }
        }
    }

    fn draw_level(&self, canvas: &Canvas, series: &Series) {
        for share in series.points.iter().filter_map(|p| self.y.share(p.y)) {
            let y = self.down(share);
            let path = [(self.left, y), (self.right, y)];
            canvas.line(&path, MUTED, 1.0, Some((5.0, 3.0)));
            canvas.text(
                &series.label,
                (self.right + LEVEL_GAP, y),
                FONT,
                INK,
                HPos::Left,
            );
        }
    }

    fn draw_points(&self, canvas: &Canvas, series: &Series, taken: &mut Vec<Place>) {
        let colour = series.style.colour();
        for (point, (x, y)) in self.placed(series) {
            let x = dodge((x, y), taken);
            if let Some(interval) = point.interval {
                // An end at zero lies below any logarithmic axis: run to its foot, with no cap.
                let ends = interval.map(|end| self.y.share(end).map(|share| self.down(share)));
                let (low, high) = (ends[0].unwrap_or(self.bottom), ends[1].unwrap_or(self.top));
                canvas.line(&[(x, low), (x, high)], colour, LINE_WIDTH, None);
                for end in ends.into_iter().flatten() {
                    canvas.line(&[(x - 4.0, end), (x + 4.0, end)], colour, LINE_WIDTH, None);
                }
            }
            canvas.marker((x, y), series.style, true);
        }
    }
}
