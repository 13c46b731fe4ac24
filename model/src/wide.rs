//! Numbers far beyond the range of `f64`, for chances of loss.

use std::ops::{Add, AddAssign, Mul};

/// 2^498. Two mantissas within this factor of 1 can be multiplied without leaving `f64`.
const SCALE: f64 = f64::from_bits((1023 + 498) << 52);

/// A number that is not negative: `mantissa` × [`SCALE`] ^ `exponent`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Wide {
    mantissa: f64,
    exponent: i32,
}

impl Wide {
    /// Its exponent is below any other, so a sum keeps the exponent of its other term.
    pub(crate) const ZERO: Self = Self {
        mantissa: 0.0,
        exponent: i32::MIN / 4,
    };
    pub(crate) const ONE: Self = Self {
        mantissa: 1.0,
        exponent: 0,
    };

    fn new(mantissa: f64, exponent: i32) -> Self {
        let (mantissa, exponent) = match mantissa {
            0.0 => return Self::ZERO,
            _ if mantissa < 1.0 / SCALE => (mantissa * SCALE, exponent - 1),
            _ if mantissa >= SCALE => (mantissa / SCALE, exponent + 1),
            _ => (mantissa, exponent),
        };
        Self { mantissa, exponent }
    }

    /// The nearest `f64`, which may be 0.
    pub(crate) fn value(self) -> f64 {
        self.mantissa_at(0)
    }

    /// The logarithm of a chance, which rounding must not lift above 0.
    pub(crate) fn ln_chance(self) -> f64 {
        (self.mantissa.ln() + f64::from(self.exponent) * SCALE.ln()).min(0.0)
    }

    fn mantissa_at(self, exponent: i32) -> f64 {
        match self.exponent - exponent {
            0 => self.mantissa,
            ..-2 => 0.0,
            gap => self.mantissa * SCALE.powi(gap),
        }
    }
}

impl Add for Wide {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let exponent = self.exponent.max(other.exponent);
        let sum = self.mantissa_at(exponent) + other.mantissa_at(exponent);
        Self::new(sum, exponent)
    }
}

impl AddAssign for Wide {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Mul for Wide {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        let exponent = self.exponent + other.exponent;
        Self::new(self.mantissa * other.mantissa, exponent)
    }
}

impl Mul<f64> for Wide {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        self * Self::new(factor, 0)
    }
}
