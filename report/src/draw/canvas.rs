//! The shapes that figures are drawn with. Places are in pixels from the top left corner.

use plotters::coord::Shift;
use plotters::element::{DashedPathElement, Drawable, PointCollection};
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::style::Style;
use crate::text::{escape, printable};

/// How a saved figure starts, so that it can be told from a user's file.
pub(crate) const SVG_SIGNATURE: &str = r#"<svg class="planaria-figure""#;
/// A figure is narrow, so that its text stays legible when a phone shrinks it.
pub(super) const WIDTH: f64 = 480.0;
pub(super) const EDGE: f64 = 10.0;
pub(super) const FONT: f64 = 13.0;
pub(super) const LINE_WIDTH: f64 = 1.5;
pub(super) const THIN_WIDTH: f64 = 0.625;
pub(super) const INK: RGBColor = RGBColor(32, 36, 40);
pub(super) const MUTED: RGBColor = RGBColor(96, 102, 110);

/// plotters rounds to whole units, which would bend lines and markers, so units are finer than
/// pixels.
const UNITS_PER_PIXEL: f64 = 8.0;
/// plotters divides a font's size by this before writing it.
const FONT_SCALE: f64 = 1.24;

pub(super) type Place = (f64, f64);

pub(super) struct Canvas<'a>(DrawingArea<SVGBackend<'a>, Shift>);

/// An SVG document of `size` pixels, named `title` for screen readers.
pub(super) fn paint(title: &str, size: Place, draw: impl FnOnce(&Canvas)) -> String {
    let (across, down) = units(size);
    let mut svg = String::new();
    {
        let backend = SVGBackend::with_string(&mut svg, (across as u32, down as u32));
        let canvas = Canvas(backend.into_drawing_area());
        canvas.rectangle((0.0, 0.0), size, WHITE);
        draw(&canvas);
    }
    let body = svg.split_once('>').map_or("</svg>", |(_, body)| body);
    format!(
        r#"{SVG_SIGNATURE} xmlns="http://www.w3.org/2000/svg" width="{}" height="{}" viewBox="0 0 {across} {down}" role="img" aria-label="{}" stroke-linejoin="round">{}"#,
        size.0,
        size.1,
        escape(title),
        body.replace(r#" opacity="1""#, "").trim_end()
    )
}

/// A little over the width of `text`, since no font is at hand to measure it.
pub(super) fn text_width(text: &str, size: f64) -> f64 {
    0.56 * size * text.chars().count() as f64
}

fn units((x, y): Place) -> (i32, i32) {
    let unit = |pixels: f64| (pixels * UNITS_PER_PIXEL).round() as i32;
    (unit(x), unit(y))
}

fn stroke(colour: RGBColor, width: f64) -> ShapeStyle {
    colour.stroke_width((width * UNITS_PER_PIXEL) as u32)
}

fn font(size: f64, weight: FontStyle) -> FontDesc<'static> {
    let family = FontFamily::Name("Helvetica, Arial, sans-serif");
    FontDesc::new(family, size * UNITS_PER_PIXEL * FONT_SCALE, weight)
}

impl<'a> Canvas<'a> {
    pub(super) fn line(&self, path: &[Place], colour: RGBColor, width: f64, dashes: Option<Place>) {
        let path: Vec<_> = path.iter().copied().map(units).collect();
        let style = stroke(colour, width);
        match dashes.map(units) {
            Some((dash, gap)) => self.draw(DashedPathElement::new(path, dash, gap, style)),
            None => self.draw(PathElement::new(path, style)),
        }
    }

    pub(super) fn rectangle(&self, from: Place, to: Place, colour: RGBColor) {
        self.draw(Rectangle::new([units(from), units(to)], colour.filled()));
    }

    pub(super) fn ring(&self, centre: Place) {
        let radius = (9.0 * UNITS_PER_PIXEL) as u32;
        self.draw(Circle::new(units(centre), radius, stroke(INK, 1.0)));
    }

    pub(super) fn marker(&self, (x, y): Place, style: Style, filled: bool) {
        let (radius, inside) = match filled {
            true => (4.2, style.colour()),
            false => (3.0, WHITE),
        };
        let corner = |(dx, dy): Place| (x + radius * dx, y + radius * dy);
        let mut corners: Vec<_> = style.outline().into_iter().map(corner).collect();
        let polygon: Vec<_> = corners.iter().copied().map(units).collect();
        self.draw(Polygon::new(polygon, inside.filled()));
        corners.extend_from_within(..2);
        self.line(&corners, style.colour(), 1.0, None);
    }

    pub(super) fn text(&self, text: &str, at: Place, size: f64, colour: RGBColor, align: HPos) {
        self.write(text, at, font(size, FontStyle::Normal), colour, align);
    }

    pub(super) fn heading(&self, text: &str, at: Place, size: f64) {
        self.write(text, at, font(size, FontStyle::Bold), INK, HPos::Left);
    }

    pub(super) fn upright_text(&self, text: &str, at: Place, size: f64) {
        let font = font(size, FontStyle::Normal).transform(FontTransform::Rotate270);
        self.write(text, at, font, INK, HPos::Center);
    }

    fn write(&self, text: &str, at: Place, font: FontDesc, colour: RGBColor, align: HPos) {
        if !text.is_empty() {
            let style = font.color(&colour).pos(Pos::new(align, VPos::Center));
            self.draw(Text::new(printable(text), units(at), style));
        }
    }

    fn draw<E>(&self, element: E)
    where
        E: Drawable<SVGBackend<'a>>,
        for<'b> &'b E: PointCollection<'b, (i32, i32)>,
    {
        self.0
            .draw(&element)
            .expect("drawing to a string cannot fail");
    }
}
