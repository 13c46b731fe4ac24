//! The key under a figure.

use plotters::style::text_anchor::HPos;

use super::canvas::{Canvas, EDGE, FONT, INK, LINE_WIDTH, THIN_WIDTH, WIDTH, text_width};
use crate::figure::{Mark, Series};
use crate::text::grouped;

const ROW: f64 = 20.0;
const SAMPLE: f64 = 30.0;

/// Entries in columns of equal width, as many as fit.
pub(super) struct Legend<'a> {
    entries: Vec<(&'a str, Vec<&'a Series>)>,
    columns: usize,
}

impl<'a> Legend<'a> {
    pub(super) fn of(series: &'a [Series]) -> Self {
        let listed = |series: &&Series| !series.label.is_empty() && series.mark != Mark::Level;
        let entries = grouped(series.iter().filter(listed), |s| s.label.as_str());
        let widths = entries.iter().map(|(label, _)| text_width(label, FONT));
        let column = widths.fold(0.0, f64::max) + SAMPLE + 14.0;
        let columns = (((WIDTH - 2.0 * EDGE) / column) as usize).clamp(1, 5);
        Self { entries, columns }
    }

    pub(super) fn height(&self) -> f64 {
        self.entries.len().div_ceil(self.columns) as f64 * ROW
    }

    pub(super) fn draw(&self, canvas: &Canvas, top: f64) {
        let column = (WIDTH - 2.0 * EDGE) / self.columns as f64;
        for (index, (label, members)) in self.entries.iter().enumerate() {
            let x = EDGE + (index % self.columns) as f64 * column;
            let y = top + ((index / self.columns) as f64 + 0.5) * ROW;
            let (sample, middle) = ([(x, y), (x + SAMPLE, y)], (x + SAMPLE / 2.0, y));
            for Series { mark, style, .. } in members {
                let colour = style.colour();
                match mark {
                    Mark::Line | Mark::Steps => {
                        canvas.line(&sample, colour, LINE_WIDTH, style.dashes());
                        canvas.marker(middle, *style, false);
                    }
                    Mark::Thin => canvas.line(&sample, INK, THIN_WIDTH, None),
                    Mark::Outline => canvas.line(&sample, colour, 2.0 * LINE_WIDTH, None),
                    Mark::Points => canvas.marker(middle, *style, true),
                    Mark::Rings => canvas.ring(middle),
                    Mark::Bars => {
                        canvas.rectangle((x + 8.0, y - 5.0), (x + SAMPLE, y + 5.0), colour)
                    }
                    Mark::Level => {}
                }
            }
            canvas.text(label, (x + SAMPLE + 5.0, y), FONT, INK, HPos::Left);
        }
    }
}
