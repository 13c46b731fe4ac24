//! Axes: what range they show, and where their ticks go.

use planaria_model::units::{format_duration, format_number, parse_duration};

/// What a figure measures in one direction. Its range follows from the data.
#[derive(Clone, Debug)]
pub(crate) struct Axis {
    pub(crate) label: String,
    spacing: Spacing,
    from_zero: bool,
}

#[derive(Clone, Debug, PartialEq)]
enum Spacing {
    Linear,
    Whole,
    Log,
    Exponent,
    Rows(Vec<String>),
}

impl Axis {
    /// An even scale.
    pub(crate) fn linear(label: impl Into<String>) -> Self {
        Self::new(label, Spacing::Linear)
    }

    /// An even scale with ticks at whole numbers only, as for τ.
    pub(crate) fn whole(label: impl Into<String>) -> Self {
        Self::new(label, Spacing::Whole)
    }

    /// A logarithmic scale. Values that are not positive are left out.
    pub(crate) fn log(label: impl Into<String>) -> Self {
        Self::new(label, Spacing::Log)
    }

    /// A logarithmic scale for values given as base-10 logarithms, since an MTTDL can pass `f64`.
    pub(crate) fn exponent(label: impl Into<String>) -> Self {
        Self::new(label, Spacing::Exponent)
    }

    /// Named rows from the top down, at the values 0, 1, 2 and so on.
    pub(crate) fn rows(names: Vec<String>) -> Self {
        Self::new("", Spacing::Rows(names))
    }

    /// Makes an even scale start at zero.
    #[must_use]
    pub(crate) fn with_zero(mut self) -> Self {
        self.from_zero = true;
        self
    }

    fn new(label: impl Into<String>, spacing: Spacing) -> Self {
        Self {
            label: label.into(),
            spacing,
            from_zero: false,
        }
    }

    /// Where `value` lies on an even scale, if it can be shown.
    fn position(&self, value: f64) -> Option<f64> {
        let position = match self.spacing {
            Spacing::Log => value.log10(),
            Spacing::Rows(_) => -value,
            _ => value,
        };
        // Past this, the span between two positions could overflow.
        (position.abs() < 1e300).then_some(position)
    }

    /// The scale that shows all of `values`, with a margin.
    pub(crate) fn fit(&self, values: impl Iterator<Item = f64>) -> Scale<'_> {
        let positions = values.filter_map(|value| self.position(value));
        let ends = positions
            .map(|p| (p, p))
            .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        let (low, high) = ends.unwrap_or((0.0, 1.0));
        let margin = match high - low {
            span if span > 1e-6 * high.abs() + 1e-300 => 0.06 * span,
            _ if self.spacing == Spacing::Linear && high.abs() > 1e-290 => 0.1 * high.abs(),
            _ => (1e-6 * high.abs()).max(0.6),
        };
        let (low, high) = match &self.spacing {
            Spacing::Rows(names) => (0.5 - names.len().max(1) as f64, 0.5),
            Spacing::Linear | Spacing::Whole if self.from_zero && low >= 0.0 => {
                (0.0, (high + margin).max(1.06 * high))
            }
            _ => (low - margin, high + margin),
        };
        Scale {
            axis: self,
            low,
            high,
        }
    }
}

/// The unit in which to draw times up to `longest`, with its length. Both lengths are in seconds.
pub(crate) fn time_unit(longest: f64) -> (String, f64) {
    let longest = format_duration(longest);
    let unit = longest.rsplit(' ').next().unwrap_or("s");
    let seconds = parse_duration(&format!("1{unit}")).unwrap_or(1.0);
    (unit.into(), seconds)
}

/// An axis fitted to data.
pub(crate) struct Scale<'a> {
    axis: &'a Axis,
    low: f64,
    high: f64,
}

impl Scale<'_> {
    /// How far along the axis `value` lies, from 0 to 1.
    pub(crate) fn share(&self, value: f64) -> Option<f64> {
        self.axis.position(value).map(|p| self.share_at(p))
    }

    fn share_at(&self, position: f64) -> f64 {
        (position - self.low) / (self.high - self.low)
    }

    /// Each tick's share of the axis and its label, for an axis that is `pixels` long.
    pub(crate) fn ticks(&self, pixels: f64) -> Vec<(f64, String)> {
        let plain = |value: f64| (value, format_number(value, 8));
        let ticks: Vec<_> = match &self.axis.spacing {
            Spacing::Linear => round_values(self.low, self.high, 0.0, 7.0)
                .map(plain)
                .collect(),
            Spacing::Whole => round_values(self.low, self.high, 1.0, (pixels / 25.0).min(12.0))
                .map(plain)
                .collect(),
            Spacing::Log | Spacing::Exponent => self.log_ticks(),
            Spacing::Rows(names) => (0..)
                .map(|row| -f64::from(row))
                .zip(names.clone())
                .collect(),
        };
        (ticks.into_iter())
            .map(|(position, label)| (self.share_at(position), label))
            .filter(|(share, _)| (0.0..=1.0).contains(share))
            .collect()
    }

    /// Powers of ten; with a few digits between them over a short range, and round values over
    /// much less than a decade.
    fn log_ticks(&self) -> Vec<(f64, String)> {
        let span = self.high - self.low;
        if span > 2.5 {
            let powers = round_values(self.low, self.high, 1.0, 7.0);
            return powers
                .map(|power| (power, scientific(1.0, power)))
                .collect();
        }
        let decade = self.low.floor();
        let mantissas: Vec<f64> = if span > 1.2 {
            vec![1., 2., 5., 10., 20., 50., 100., 200., 500., 1000., 2000.]
        } else if span > 0.7 {
            vec![1., 2., 3., 5., 7., 10., 20., 30., 50., 70., 100.]
        } else {
            let [low, high] = [self.low, self.high].map(|end| 10f64.powf(end - decade));
            round_values(low, high, 0.0, 6.0).collect()
        };
        let tick = |mantissa: f64| {
            let carry = mantissa.log10().floor();
            let label = scientific(mantissa / 10f64.powf(carry), decade + carry);
            (decade + mantissa.log10(), label)
        };
        mantissas.into_iter().map(tick).collect()
    }
}

fn scientific(mantissa: f64, power: f64) -> String {
    if (-3.0..=4.0).contains(&power) {
        return format_number(mantissa * 10f64.powf(power), 8);
    }
    format!("{}e{power}", format_number(mantissa, 8))
}

/// The multiples from `low` to `high` of the finest step of 1, 2 or 5 times a power of ten that
/// is at least `least_step` and gives at most `most` intervals.
fn round_values(low: f64, high: f64, least_step: f64, most: f64) -> impl Iterator<Item = f64> {
    let finest = ((high - low) / most).max(least_step);
    let power = 10f64.powf(finest.log10().floor());
    let mut steps = [1.0, 2.0, 5.0].into_iter().map(|digit| digit * power);
    let step = steps.find(|&step| step >= finest).unwrap_or(10.0 * power);
    let first = (low / step).ceil();
    (0..=most as u32)
        .map(move |index| (first + f64::from(index)) * step)
        .take_while(move |&value| value <= high)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(axis: Axis, values: &[f64]) -> String {
        let ticks = axis.fit(values.iter().copied()).ticks(400.0);
        Vec::from_iter(ticks.into_iter().map(|(_, label)| label)).join(" ")
    }

    #[test]
    fn ticks_are_round_at_every_range() {
        for (axis, values, expected) in [
            (Axis::whole(""), [20.0, 22.0], "20 21 22"),
            (Axis::whole(""), [5.0, 5.0], "5"),
            (Axis::linear(""), [-0.1, 0.3], "-0.1 0 0.1 0.2 0.3"),
            (Axis::linear("").with_zero(), [3.0, 4.0], "0 1 2 3 4"),
            (Axis::log(""), [2.0, 50.0], "2 5 10 20 50"),
            (Axis::log(""), [2.5, 14.0], "3 5 7 10"),
            (Axis::log(""), [2.1, 2.5], "2.1 2.2 2.3 2.4 2.5"),
            (Axis::log(""), [1e-5, 0.1], "1e-5 1e-4 0.001 0.01 0.1"),
            (
                Axis::exponent(""),
                [0.0, 2e3],
                "1 1e500 1e1000 1e1500 1e2000",
            ),
        ] {
            assert_eq!(labels(axis, &values), expected);
        }
    }
}
